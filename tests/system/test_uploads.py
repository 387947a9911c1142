"""The uplink `ckks` sends a ciphertext when it is needed, and its sensors share it."""

import json
import shutil

import msgspec
import pytest
from msgspec.structs import replace

from curator.ingest import DOWNGRADED
from hushpoint.fhe import jobs
from hushpoint.fhe.engines import openfhe_format
from hushpoint.fhe.pieces import decode_piece
from hushpoint.protocol import messages
from hushpoint.protocol.endpoint import Settled
from hushpoint.protocol.messages import Pad, RowHeader, Rows, RowsAnswer, Upload, Waiting, WaitingRows
from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.settings import Bounds
from hushpoint.text import iso_time
from owner import curator_requests
from owner.site.enrolment import Extras
from owner.status import read_status
from tests.support.data import block_means, noise, stepping_at
from tests.support.network.traffic import messages_on_the_wire, rows_on_the_wire
from tests.system.test_access import speak_as
from tests.system.test_alerts import say
from tests.system.test_generations import follow, receipts_are_lost

START = 1.7e9


class Sensors:
    """One device's, each with a log that its agent follows."""

    def __init__(self, world, values, **keys):
        self._world, self._values, self._read, self._keys = world, values, dict.fromkeys(values, 0), keys
        self.start()

    def start(self):
        tables = {name: self._world.stream_file([], name, follow=True, **self._keys) for name in self._values}
        self.agent = self._world.start_agent(tables)

    def begin_anew(self):
        """With no logs, a wiped device and a wiped curator, and nothing overheard."""
        for party in ("pi", "curator"):
            self._world.stop(party)
            shutil.rmtree(self._world.folder / f"{party}.state")
        for path in self._world.folder.glob("*.csv"):
            path.unlink()
        self._world.published.clear()
        self._world.start_curator()

    def read(self, end, *names):
        """Until the curator has these rows, or knows of them."""
        world = self._world
        for name in names or self._values:
            world.stream_file(self._values[name][self._read[name] : end], name, START + self._read[name])
            self._read[name] = end
        query = "SELECT sum(max(next_row, waiting_until)) FROM streams"
        world.run_until(lambda: world.store.value(query) == sum(count // 10 for count in self._read.values()))
        world.step(10)


def uploads(world):
    """For each ciphertext, how many rows of each stream it has."""
    return [[len(part["rows"]) for part in at["parts"]] for at in messages_on_the_wire(world.published, "upload")]


def test_a_window_costs_one_ciphertext_and_status_shows_the_rows_that_wait(world, begin):
    begin(uplink="ckks")
    sensors = Sensors(world, {"level": (values := noise(330))})
    for end in range(10, 160, 10):
        sensors.read(end)
    world.rest()
    status = read_status(world.home)["streams"]["pi/level"]
    assert (uploads(world), status["rows"], status["rows_on_device"], status["rows_until_window"]) == ([], 0, 15, 1)
    for end in range(160, 331, 10):
        sensors.read(end)
    world.windows(2)
    assert (uploads(world), world.means()) == ([[16], [16]], block_means(values[:320]))
    assert max(len(msgspec.msgpack.encode(at)) for at in messages_on_the_wire(world.published, "waiting")) < 100


def test_sensors_share_a_ciphertext_even_at_different_paces(world, begin):
    begin(uplink="ckks", names=["a", "b", "c"])
    sensors = Sensors(world, values := {name: noise(160, seed) + seed for seed, name in enumerate("abc")})
    sensors.read(50, "c")
    sensors.read(150, "b")
    sensors.read(160, "a")
    sensors.read(160, "b", "c")
    world.windows(3)
    assert sorted(uploads(world)[0]) == [5, 15, 16]
    assert sum(map(sum, uploads(world))) == 48
    assert [world.means(f"pi/{name}") for name in values] == [block_means(each) for each in values.values()]


def test_a_full_ciphertext_leaves_before_its_window_and_the_rest_when_the_source_ends(world, begin):
    begin(uplink="ckks", block_size=10, window_rows=600)
    room = world.home.site().key_sets[world.home.site().streams[0].key_set].plan.layout.rows
    sensors = Sensors(world, {"level": noise(10 * room + 30)})
    sensors.read(10 * room - 10)
    assert uploads(world) == []
    sensors.read(10 * room)
    sensors.read(10 * room + 30)
    assert uploads(world) == [[room]]
    world.stop("pi")
    world.start_agent({"level": world.stream_file([], "level")})
    world.run_until(lambda: "pi" not in world.services)
    assert world.stored_rows() == room + 3


@pytest.mark.parametrize(("rows", "sent"), [(1, [[1]] * 24), (12, [[12], [12]])])
def test_rows_per_message_holds_whatever_a_window_needs(world, begin, rows, sent):
    begin(uplink="ckks")
    sensors = Sensors(world, {"level": noise(240)}, rows_per_message=rows)
    for end in range(10, 241, 10):
        sensors.read(end)
    world.run_until(lambda: world.stored_rows() == 24)
    assert uploads(world) == sent


def test_a_schedule_fetches_the_rows_at_its_turn_and_not_before(world, begin):
    begin(uplink="ckks", curator={"schedule": {"every": "1h"}})
    Sensors(world, {"level": noise(500)}).read(500)
    assert uploads(world) == []
    timer = world.services["curator"]._scheduler._timer
    timer.has_rung = iter([True, *[False] * 10**6]).__next__
    assert (len(world.windows(3)), uploads(world)) == (3, [[50]])


@pytest.mark.parametrize("party", ["pi", "curator"])
def test_a_restart_loses_no_request_and_costs_no_ciphertext(world, begin, party):
    begin(uplink="ckks")
    sensors = Sensors(world, {"level": (values := noise(160))})
    sensors.read(100)
    world.stop(party)
    sensors.start() if party == "pi" else world.start_curator()
    sensors.read(160)
    world.windows(1)
    assert (uploads(world), world.means()) == ([[16]], block_means(values))


def test_a_stream_whose_rows_wait_is_alive_until_its_sensor_stops(world, begin):
    begin(uplink="ckks", window_rows=200, extras=Extras(silent_after=1.5), curator={"heartbeat": 0.05})
    sensors, end = Sensors(world, {"level": noise(2000)}), 10
    sensors.read(end)
    first = world.store.value("SELECT last_heard FROM streams")
    while world.store.value("SELECT last_heard FROM streams") < first + 2.5:
        sensors.read(end := end + 10)
    assert (world.history.alerts(), uploads(world)) == ([], [])
    assert world.told("silent")[0].stream == "pi/level"


def test_a_replayed_notice_does_not_pass_for_a_sign_of_life(world, begin):
    begin(uplink="ckks")
    sensors = Sensors(world, {"level": noise(50)})
    for end in (10, 30, 50):
        sensors.read(end)
    world.stop("pi")
    world.stop("curator")
    world.start_curator()
    before = world.store.stream(stream := world.home.site().streams[0].id)
    for topic, payload in list(world.published):
        world.publish(topic, payload)
        world.step()
    assert (world.store.stream(stream), before.waiting) == (before, range(5))


def test_what_is_sent_and_when_does_not_depend_on_the_readings(world, begin):
    begin(uplink="ckks", names=["a", "b"])
    seen = []
    for values in (stepping_at(330, 100) * 9, [0.0] * 330):
        sensors = Sensors(world, {"a": values, "b": values})
        for end in (30, 150, 160, 200, 330):
            sensors.read(end, "a")
            sensors.read(end, "b")
        world.rest()
        seen.append(rows_on_the_wire(world.published))
        sensors.begin_anew()
    assert seen[0] == seen[1] != []


@pytest.fixture
def waiting(world, begin, monkeypatch):
    """One window is done, and ten rows with a step in them wait on the device."""
    begin(uplink="ckks")
    sensors = Sensors(world, {"level": stepping_at(260, 210)})
    for end in (160, 260):
        sensors.read(end)
    world.windows(1)
    monkeypatch.setattr(curator_requests.time, "sleep", lambda seconds: world.step())


@pytest.mark.usefixtures("waiting")
def test_a_look_back_fetches_the_rows_that_it_needs_and_no_others(world):
    say(world, "look-back", "level", "--until", iso_time(START + 150))
    assert uploads(world) == [[16]]
    found = json.loads(say(world, "look-back", "level", "--since", iso_time(START + 100), "--json"))
    assert ([alert["change"]["index"] for alert in found["alerts"]], found["lacking"]) == ([210], [])


@pytest.mark.usefixtures("waiting")
@pytest.mark.parametrize("says_goodbye", [False, True])
def test_a_look_back_names_the_rows_of_a_device_that_is_away(world, monkeypatch, says_goodbye):
    if not says_goodbye:
        monkeypatch.setattr(messages, "LOOK_BACK_WAIT_SECONDS", 0.2)
        world.tamper = lambda topic, payload: [] if topic.endswith("/pi") else [(topic, payload)]
    world.stop("pi")
    [lacking] = json.loads(say(world, "look-back", "level", "--json"))["lacking"]
    assert (lacking["first_row"], lacking["end_row"], lacking["first_time"]) == (16, 26, iso_time(START + 160))
    assert "Not analysed: rows 16 to 25" in say(world, "look-back", "level")
    with pytest.raises(curator_requests.HushpointError, match=r"rows 16 to 25, .* wait on the device"):
        curator_requests.look_back(world.home, world.home.site().streams[0], START + 200, 2e9, ProgressBar(False))


def part_of(stream, number=0):
    header = RowHeader(number, stream.id.encode()[:8] + number.to_bytes(8, "big"), 10, 0, 9)
    return Rows(stream.id, stream.key_set, bytes(8), 0, [header], b"")


def ciphertext_for(world, stream):
    return jobs.encrypt_rows(world.services["curator"].registry.key_sets[stream.key_set], {0: noise(10)})


def test_a_ciphertext_that_does_not_fit_is_refused_in_one_line_and_its_rows_stay(world, begin, monkeypatch):
    begin(uplink="ckks")
    encrypt = jobs.encrypt_rows
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "encrypt_rows", lambda *arguments: encrypt(*arguments)[:-8] + b"\xff" * 8)
        agent = world.start_agent({"level": world.stream_file(values := noise(160))})
        world.run_until(agent.problems)
    assert agent.problems() == [
        "level: the curator keeps it waiting: a ciphertext has a residue that is not below its prime"
    ]
    assert (world.parsed, world.stored_rows(), agent.outbox.first_number("level")) == ([], 0, 0)
    world.stop("pi")
    world.send([])
    world.windows(1)
    assert world.means() == block_means(values)


def test_a_part_that_is_refused_holds_up_no_other(world, begin):
    world.enrol("other", uplink="ckks")
    begin(uplink="ckks")
    other, own = world.home.site().streams
    answer = speak_as(world, "pi", Upload([part_of(other), part_of(own)], ciphertext_for(world, own))).answer
    refused, taken = msgspec.msgpack.decode(answer, type=list[RowsAnswer])
    assert ("no such stream of this device" in refused.refusal, len(taken.stored), world.stored_rows()) == (True, 1, 1)
    for message in (Upload([part_of(own, 1)] * 2, b"x"), Waiting(bytes(8), 0, [WaitingRows(other.id, 0)])):
        assert not isinstance(speak_as(world, "pi", message), Settled)


def test_the_release_s_format_is_taken_from_a_device_until_it_has_sent_the_new_one(world, begin, monkeypatch):
    begin(uplink="ckks")
    stream = world.home.site().streams[0]
    [sheet], _ = decode_piece(data := ciphertext_for(world, stream), world.home.site().key_sets[stream.key_set].plan)
    monkeypatch.setattr(openfhe_format, "read_ciphertext", lambda data, chain: sheet)
    released = [replace(part_of(stream, at), data=msgspec.msgpack.encode([b"version 1"])) for at in (0, 2)]
    assert isinstance(speak_as(world, "pi", released[0]), Settled)
    assert isinstance(speak_as(world, "pi", Upload([part_of(stream, 1)], data)), Settled)
    world.stop("curator")
    world.start_curator()
    assert (speak_as(world, "pi", released[1]).reason, world.stored_rows()) == (DOWNGRADED, 2)


def test_a_pad_of_the_release_s_owner_is_refused_with_the_cure(world, begin, monkeypatch):
    begin()
    stream = world.home.site().streams[0]
    world.stop("owner")
    monkeypatch.setattr(Pad, "KIND", Pad.RELEASED_KIND)
    half = msgspec.msgpack.encode([b"version 1"])
    assert (
        "upgrade the owner" in speak_as(world, "owner", Pad(stream.id, stream.key_set, bytes(16), 0, half, half)).reason
    )


def test_rows_that_were_told_of_and_turn_out_to_be_known_are_not_missing(world, begin):
    begin(uplink="ckks")
    world.tamper = receipts_are_lost
    follow(world, (values := noise(210))[:50], 5)
    world.tamper = lambda topic, payload: [(topic, payload)]
    world.enrol(uplink="ckks", bounds=Bounds(-20, 20))
    world.export()
    world.start_agent({"level": world.stream_file([], follow=True)})
    world.run_until(lambda: world.store.value("SELECT count(*) FROM streams") == 2)
    world.stream_file(values[50:], start=START + 50)
    assert [(window.report.readings, window.missing_rows) for window in world.windows(2)] == [(50, []), (160, [])]
