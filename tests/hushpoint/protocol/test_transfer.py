"""Two endpoints, joined in memory by a network that loses, repeats and reorders."""

import itertools
import random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushpoint.protocol import receiver, sender
from hushpoint.protocol.endpoint import Delivery, Refused, Settled
from hushpoint.protocol.envelope import MAX_BYTES, sign_frame
from hushpoint.protocol.frames import CHUNK_BYTES, Chunk, Poll, Refusal
from hushpoint.protocol.replies import MAX_REPLIES
from hushpoint.protocol.topics import Topic
from tests.support.network.endpoints import SITE, endpoint, pad, signer

EDGES = [0, 1, CHUNK_BYTES - 200, CHUNK_BYTES - 100, CHUNK_BYTES, 3 * CHUNK_BYTES, 13 * CHUNK_BYTES]


@settings(max_examples=40)
@given(
    sizes=st.lists(st.sampled_from(EDGES) | st.integers(0, 2 * CHUNK_BYTES), min_size=1, max_size=5),
    loss=st.floats(0, 0.4),
    repeats=st.floats(0, 0.3),
    restarts=st.integers(0, 3),
    seed=st.integers(0, 1000),
)
def test_every_message_arrives_whole_and_is_settled_once_and_only_after_it_arrived(
    sizes, loss, repeats, restarts, seed
):
    rng, ends = random.Random(seed), {"owner": endpoint("owner"), "curator": endpoint("curator")}
    messages = {number: pad(number, size) for number, size in enumerate(sizes)}
    for number, message in messages.items():
        ends["owner"].send("curator", number, message)
    on_the_way, delivered, settled = [], [], []
    for now in range(20_000):
        for topic, payload in (item for end in ends.values() for item in end.outgoing(now)):
            assert len(payload) <= MAX_BYTES
            on_the_way += [(topic, payload)] * (rng.random() >= loss) * (1 + (rng.random() < repeats))
        rng.shuffle(on_the_way)
        for topic, payload in [on_the_way.pop() for _ in range(rng.randint(len(on_the_way) // 2, len(on_the_way)))]:
            event = (end := ends[topic.split("/")[2]]).receive(topic, payload, now)
            if isinstance(event, Delivery):
                delivered.append(event.message)
                end.accept(event)
            elif isinstance(event, Settled):
                assert messages[event.token] in delivered
                settled.append(event.token)
        if restarts and rng.random() < 0.2:
            ends["curator"], restarts = endpoint("curator"), restarts - 1
        if len(settled) >= len(messages):
            break
    assert sorted(settled) == list(messages)
    assert all(message == messages[message.matrix] for message in delivered)


def test_no_more_than_a_window_is_ever_unanswered():
    owner = endpoint("owner")
    owner.send("curator", 1, pad(1, 50 * CHUNK_BYTES))
    sent = sum(len(payload) for now in range(600) for _, payload in owner.outgoing(now))
    assert sender.WINDOW_BYTES <= sent < sender.WINDOW_BYTES + CHUNK_BYTES


def test_polls_back_off_with_a_jitter_that_follows_from_the_seed_alone():
    def polls(seed, content):
        (pi := endpoint("pi", seed=seed)).send("curator", "token", pad(content, 10))
        return [tenth / 10 for tenth in range(3000) if pi.outgoing(tenth / 10)]

    assert polls(1, content=1) == polls(1, content=2) != polls(2, content=1)
    assert polls(None, content=1) != polls(None, content=1)
    gaps = [later - earlier for earlier, later in itertools.pairwise(polls(1, content=1))]
    assert gaps[0] <= 4 < 20 <= min(gaps[4:]) < max(gaps[4:]) <= 40


def test_a_silent_peer_gets_one_poll_for_all_transfers_and_the_others_once_it_answers():
    pi, curator = endpoint("pi"), endpoint("curator")
    for number in range(50):
        pi.send("curator", number, pad(number, 1))
    assert len(pi.outgoing(0)) == 50
    polls = [poll for now in range(1, 600) for poll in pi.outgoing(now)]
    assert 15 < len(polls) < 60
    curator.receive(*polls[-1], 700)
    pi.receive(*curator.outgoing(700)[0], 700)
    assert len(pi.outgoing(700)) == 50


def test_a_poll_right_behind_a_message_adds_no_answer():
    """A second answer would say that nothing has come, and the whole message would cross a slow line again."""
    owner, curator = endpoint("owner"), endpoint("curator")
    owner.send("curator", "token", pad(1, 10))
    [chunk], [poll] = owner.outgoing(0), owner.outgoing(10)
    delivery = curator.receive(*chunk, 10)
    curator.receive(*poll, 10)
    curator.refuse(delivery, "full")
    curator.receive(*poll, 10)
    assert [owner.receive(*reply, 10) for reply in curator.outgoing(10)] == [Refused("token", "full")]


def test_a_scarce_budget_is_shared_among_peers_and_own_messages():
    curator = endpoint("curator")
    for peer, polls in {"greedy": 1000, "pi": 1}.items():
        topic = Topic(SITE, "curator", peer)
        for number in range(polls):
            curator.receive(str(topic), sign_frame(Poll(number.to_bytes(16, "big"), 1, 1), topic, signer(peer)), 0)
    for number in range(10):
        curator.send("owner", number, pad(number, 1))
    assert [Topic.parse(topic).recipient for topic, _ in curator.outgoing(0, 4)] == ["greedy", "pi", "owner", "owner"]
    assert sum("/greedy/" in topic for topic, _ in curator.outgoing(0)) == MAX_REPLIES - 1


def test_a_refused_message_is_kept_and_tried_again_later():
    owner, curator = endpoint("owner"), endpoint("curator")
    owner.send("curator", "token", pad(1, 10))
    curator.refuse(curator.receive(*owner.outgoing(0)[0], 0), "the disk is full")
    assert owner.receive(*curator.outgoing(0)[0], 0) == Refused("token", "the disk is full")
    assert not owner.outgoing(1)
    assert isinstance(curator.receive(*owner.outgoing(100)[0], 100), Delivery)


def test_a_lost_receipt_costs_a_poll_and_no_second_delivery():
    owner, curator = endpoint("owner"), endpoint("curator")
    owner.send("curator", "token", pad(1, 50_000))
    curator.accept(curator.receive(*owner.outgoing(0)[0], 0), "kept")
    curator.outgoing(0)
    [(topic, poll)] = owner.outgoing(10)
    assert len(poll) < 200
    assert curator.receive(topic, poll, 10) is None
    assert owner.receive(*curator.outgoing(10)[0], 10) == Settled("token", b"\xa4kept")


@pytest.mark.parametrize(("peers", "size"), [(1, 2 * CHUNK_BYTES), (100, 100_000_000)])
def test_transfers_that_never_finish_are_bounded_and_expire(peers, size):
    receiving = receiver.Receiver()
    for number in range(500):
        receiving.take(str(number % peers), Chunk(number.to_bytes(16, "big"), "pad", size, 0, bytes(CHUNK_BYTES)), 0)
    assert len(receiving._partials) == min(receiver.MAX_PARTIALS, receiver.MAX_PARTIAL_BYTES // size)
    receiving.expire(receiver.PARTIAL_SECONDS)
    assert not receiving._partials


@pytest.mark.parametrize(("wait", "earliest", "latest"), [(0, 4, 8), (60, 40, 80)])
def test_a_refused_sender_waits_as_long_as_it_is_asked(wait, earliest, latest):
    owner, curator = endpoint("owner"), endpoint("curator")
    owner.send("curator", "token", pad(0, 10))
    curator.refuse(curator.receive(*owner.outgoing(0)[0], 0), "busy", wait)
    assert owner.receive(*curator.outgoing(0)[0], 0) == Refused("token", "busy")
    assert earliest <= next(now for now in range(100) if owner.outgoing(now)) <= latest


def test_a_refusal_with_a_wait_is_still_one_to_the_first_release():
    class Released(msgspec.Struct, array_like=True, tag=5):
        transfer: bytes
        reason: str

    ours, theirs = Refusal(bytes(16), "busy", 60), Released(bytes(16), "busy")
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(ours), type=Released) == theirs
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(theirs), type=Refusal) == Refusal(bytes(16), "busy")
