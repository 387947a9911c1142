"""A forged, replayed or re-addressed message changes nothing, and is counted."""

import random

import msgspec
import pytest
from msgspec.structs import replace

from hushpoint.crypto.ed25519 import Signer, new_secret
from hushpoint.crypto.pad_cipher import Keystream
from hushpoint.protocol.endpoint import Endpoint, Identity, Refused, Settled
from hushpoint.protocol.envelope import sign_frame, verify_frame
from hushpoint.protocol.frames import Chunk, Poll, Presence, Progress, Receipt, Refusal
from hushpoint.protocol.messages import KINDS, LookBack, Probe, RowHeader, Rows, Upload
from hushpoint.protocol.topics import Topic
from hushpoint.runtime.progress import ProgressBar as NoBars
from hushpoint.streams.settings import LiveSettings
from owner.site.enrolment import Registrar
from tests.support.data import block_means, noise
from tests.support.network.endpoints import Everyone


def signer_of(world, party):
    site = world.home.site()
    return Signer({"owner": site.owner_secret, "curator": site.curator_secret, **site.devices}[party])


def speak_as(world, party, message):
    """What the curator answers to a message that `party` has really signed."""

    class Curator(Everyone):
        def public_key(self, peer):
            return signer_of(world, "curator").public_key

    end, heard = (
        Endpoint(Identity(world.home.site().id, party, signer_of(world, party)), Curator()),
        len(world.published),
    )
    end.send("curator", "token", message)
    for _ in range(200):
        for topic, payload in end.outgoing(0):
            world.publish(topic, payload)
        world.step()
        answers, heard = world.published[heard:], len(world.published)
        for event in (end.receive(*answer, 0) for answer in answers if answer[0].endswith(f"/{party}/curator")):
            if isinstance(event, Settled | Refused):
                return event
    return None


def snapshot(world):
    tables = {
        world.store: ("streams", "rows", "matrices", "pads", "files", "windows", "checks"),
        world.history: ("inbox", "windows", "blocks", "detectors"),
    }
    return [list(map(tuple, base.run(f"SELECT * FROM {name}"))) for base, names in tables.items() for name in names]


def rejected(world):
    return sum(sum(service.link.rejected.values()) for service in world.services.values())


@pytest.fixture
def traffic(world, begin):
    """A site at rest, after every kind of message and frame has crossed its broker."""
    world.enrol("gateway", uplink="ckks")
    world.enrol("live", uplink="ckks", live=LiveSettings(check_every=1))
    begin()
    world.send(noise(160))
    world.start_agent({"level": world.stream_file(noise(100), "gateway", follow=True)}, "gateway", "gateway")
    world.run_until(lambda: world.store.value("SELECT max(waiting_until) FROM streams") == 10)
    world.stream_file(noise(60), "gateway", start=1.7e9 + 100)
    world.send(noise(30), "live", "live")
    world.enrol("late")
    stream = world.home.site().streams[0]
    speak_as(world, "pi", Probe(bytes(8), {}))
    request = LookBack("a" * 16, [stream.id], 0, 2e9)
    world.history.run("INSERT INTO look_backs (id, request) VALUES (?, ?)", request.id, msgspec.msgpack.encode(request))
    world.windows(3)
    world.step(50)
    site, messages = world.home.site(), list(world.published)
    for frame in (Poll(bytes(16), 1, 1), Refusal(bytes(16), "no"), Progress(bytes(16), 1)):
        topic = Topic(site.id, "curator", "owner")
        messages.append((str(topic), sign_frame(frame, topic, signer_of(world, "owner"))))
    probe = Endpoint(Identity(site.id, "pi", signer_of(world, "pi")), Everyone())
    probe.send("curator", "probe", Probe(bytes(8), {}))
    world.start_agent({"level": world.stream_file(noise(5), "idle", rate=0.001)}, "idle")
    world.step(5)
    return messages + probe.outgoing(0)


def kind_of(world, topic, payload):
    frame = verify_frame(payload, parsed := Topic.parse(topic), signer_of(world, parsed.sender).public_key)
    return frame.kind if isinstance(frame, Chunk) else type(frame)


def test_no_flipped_byte_in_any_kind_of_message_reaches_a_library(world, traffic):
    heard = [(topic, payload) for topic, payload in traffic if payload and "/live/" not in topic]
    samples = {(kind_of(world, topic, payload), topic): payload for topic, payload in heard}
    assert {kind for kind, _ in samples} == {
        *(at.KIND for at in KINDS.values()),
        Poll,
        Progress,
        Receipt,
        Refusal,
        Presence,
    }
    before, rng = snapshot(world), random.Random(0)
    world.parsed.clear()
    for (_, topic), payload in samples.items():
        places = {*range(min(len(payload), 110)), *rng.choices(range(len(payload)), k=30), len(payload) - 1}
        wanted = rejected(world) + len(places)
        for at in places:
            world.publish(topic, payload[:at] + bytes([payload[at] ^ 1 << rng.randrange(8)]) + payload[at + 1 :])
        world.run_until(lambda wanted=wanted: rejected(world) >= wanted)
    assert not world.parsed
    assert snapshot(world) == before


def test_a_replay_changes_nothing_even_after_a_restart(world, traffic):
    for name in ("curator", "owner"):
        world.stop(name)
    world.start_curator()
    world.start_owner()
    world.step(20)
    before = snapshot(world)
    world.parsed.clear()
    for topic, payload in traffic:
        world.publish(topic, payload)
        world.step()
    world.step(20)
    assert snapshot(world) == before
    assert not world.parsed
    assert all(world.services[name].link.rejected["repeat"] >= 3 for name in ("curator", "owner"))


def test_a_message_on_another_topic_or_from_a_stranger_is_rejected(world, traffic):
    before, site, link = snapshot(world), world.home.site().id, world.services["curator"].link
    from_pi = [payload for topic, payload in traffic if topic.endswith("/curator/pi")]
    for payload in from_pi:
        for sender in ("gateway", "owner", "stranger"):
            world.publish(f"hushpoint/{site}/curator/{sender}", payload)
    topic = Topic(site, "curator", "pi")
    world.publish(str(topic), sign_frame(Poll(bytes(16), 1, 1), topic, Signer(new_secret())))
    world.publish(str(topic), b"HP\x02" + bytes(100))
    world.publish(str(topic), bytes(5_000_000))
    world.step(5)
    counts = {reason: link.rejected[reason] for reason in ("signature", "sender", "version", "size")}
    assert counts == {"signature": 2 * len(from_pi) + 1, "sender": len(from_pi), "version": 1, "size": 1}
    assert snapshot(world) == before


@pytest.mark.parametrize(
    ("party", "changes", "cause"),
    [
        ("pi", {}, None),
        ("gateway", {}, "no such stream of this device"),
        ("owner", {}, "may not send"),
        ("pi", {"key_set": "f" * 16}, "keys are not the stream's"),
        ("pi", {"data": bytes(41)}, "does not fit"),
        ("pi", {"nonce": None}, "does not fit"),
        ("pi", {"data": bytes(3_000_000)}, "over the limit"),
        ("pi", {"floor": 1}, "floor"),
        ("pi", {"rows": [RowHeader(0, bytes(8), 5, 0, 1), RowHeader(1, b"1" * 8, 5, 0, 1)]}, "wrong length"),
        ("pi", {"rows": [RowHeader(0, bytes(8), 10, float("nan"), 1)]}, "cannot be read"),
        ("pi", {"rows": [RowHeader(at, at.to_bytes(8, "big"), 0, 0, 1, True) for at in range(9000)]}, "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_signed_row_is_taken_only_from_its_device_and_only_if_it_fits(world, begin, party, changes, cause):
    world.enrol("gateway")
    begin()
    world.stop("owner")
    stream = world.home.site().find("pi/level")
    rows = Rows(stream.id, stream.key_set, bytes(8), 0, [RowHeader(0, bytes(8), 10, 0, 9)], bytes(40), bytes(16))
    answer = speak_as(world, party, replace(rows, **changes))
    assert cause in answer.reason if cause else isinstance(answer, Settled)
    assert (world.store.value("SELECT count(*) FROM rows"), bool(rejected(world))) == (not cause, bool(cause))


def test_a_device_cannot_send_what_only_the_owner_may(world, begin):
    begin()
    for message in (replace(world.home.site().roster(), serial=2**40), LookBack("a" * 16, [], 0, 1)):
        assert "may not send" in speak_as(world, "pi", message).reason


def test_rows_that_come_out_of_order_make_a_whole_window(world, begin):
    begin()
    stream, values = world.home.site().streams[0], noise(160).reshape(16, 10)
    keystream = Keystream(stream.seed, stream.id, bytes(16))
    for number in random.Random(0).sample(range(16), 16):
        header = RowHeader(number, number.to_bytes(8, "big"), 10, 10 * number, 10 * number + 9)
        words = keystream.encrypt(number, stream.settings.bounds.scale(values[number]))
        speak_as(world, "pi", Rows(stream.id, stream.key_set, bytes(8), 0, [header], words, bytes(16)))
    assert world.windows(1)[0].missing_rows == []
    assert world.means() == block_means(values.ravel())


def test_a_revoked_device_is_shut_out_for_good_and_its_alerts_stay(world, begin):
    begin()
    world.send(noise(160))
    world.windows(1)
    with world.home.editing() as site:
        Registrar(world.home, site, NoBars(False)).revoke("pi")
    world.run_until(lambda: world.services["owner"].health.roster_serial == site.serial)
    world.stop("curator")
    curator = world.start_curator()  # with the old bundle
    world.start_agent({"level": world.stream_file(noise(160), start=1.71e9)})
    world.run_until(lambda: curator.link.rejected["sender"] >= 2)
    assert (world.store.value("SELECT count(*) FROM rows WHERE count"), len(world.windows(1))) == (16, 1)


@pytest.mark.parametrize("identities", [False, True])
def test_rotation_loses_no_row_and_no_alert(world, begin, uplink, identities):
    begin(uplink=uplink)
    values = noise(400)
    world.start_agent({"level": world.stream_file(values[:215], follow=True)})
    world.run_until(lambda: world.store.value("SELECT count(*) FROM rows") == 21)
    world.close()
    table = world.stream_file(values[215:], start=1.7e9 + 215)
    with world.home.editing() as site:
        Registrar(world.home, site, NoBars(False)).rotate(identities=identities)
    world.export()
    world.start_owner()
    world.start_curator()
    world.start_agent({"level": table})
    world.run_until(lambda: len(world.means()) == 40)
    assert world.means() == block_means(values)
    old, new = world.home.site().streams
    assert (old.key_set != new.key_set, old.seed != new.seed) == (True, uplink == "pad")
    nonce = bytes(16) if uplink == "pad" else None
    stale = Rows(old.id, old.key_set, bytes(8), 99, [RowHeader(99, bytes(8), 0, 0, 0, True)], b"", nonce)
    assert "newer keys" in speak_as(world, "pi", stale if nonce else Upload([stale], b"")).reason
