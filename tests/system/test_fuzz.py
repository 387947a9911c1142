"""Whatever an enrolled device signs, the curator goes on, and another device's stream gets its result."""

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hushpoint.fhe import jobs
from hushpoint.fhe.keys import KeySet
from hushpoint.protocol.endpoint import Refused, Settled
from hushpoint.protocol.messages import (
    EARLIEST_TIME,
    LATEST_TIME,
    MAX_ROW_NUMBER,
    RowHeader,
    Rows,
    Upload,
    Waiting,
    WaitingRows,
)
from hushpoint.streams.reading_ids import IdRange
from hushpoint.streams.settings import LiveSettings
from owner.site.enrolment import Extras
from owner.status import read_status
from tests.support.data import block_means, noise
from tests.system.test_access import speak_as

pytestmark = pytest.mark.usefixtures("_impatient")

NUMBERS = st.one_of(st.integers(0, 600), st.sampled_from([2**31, MAX_ROW_NUMBER - 40, MAX_ROW_NUMBER, 2**48 - 40]))
TIMES = st.one_of(st.floats(EARLIEST_TIME, LATEST_TIME), st.sampled_from([0.0, 1e-300, 1.7e9, LATEST_TIME]))
ORIGINS = st.sampled_from([b"", bytes(8), b"1" * 8, b"2" * 16])
INDEXES = st.one_of(st.integers(0, 40), st.just(2**49))
ID_RANGES = st.lists(st.builds(IdRange, ORIGINS, INDEXES, INDEXES), max_size=2)
JUNK = st.recursive(
    st.one_of(st.none(), st.booleans(), st.integers(-(2**63), 2**64 - 1), st.floats(), st.binary(max_size=20)),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
)


class Signed(dict):
    KIND = "rows"


@st.composite
def messages(draw, stream, ciphertext):
    """Mostly well formed, so that they get past the first check and into the store."""
    first, rows = draw(NUMBERS), []
    for number in range(first, first + draw(st.sampled_from([1, 2, 17]))):
        count, closes = draw(st.sampled_from([(10, False)] * 12 + [(10, True), (4, True), (2, True), (0, True)]))
        name = draw(
            st.one_of(st.binary(min_size=8, max_size=16), st.just(bytes(8) + (number % 2**40).to_bytes(6, "big")))
        )
        rows.append(RowHeader(number, name, count, draw(TIMES), draw(TIMES), closes))
    readings = sum(row.count for row in rows if row.count >= 3)
    nonce = draw(st.sampled_from([bytes(16), b"n" * 16])) if stream.seed else None
    data = bytes(4 * readings if stream.seed else 0)
    floor, run = draw(st.sampled_from([0, first])), draw(st.sampled_from([bytes(8), b"r" * 8]))
    stated = draw(st.dictionaries(st.just(first), ID_RANGES)) if draw(st.integers(0, 3)) == 0 else {}
    message = Rows(stream.id, stream.key_set, run, floor, rows, data, nonce, draw(NUMBERS), stated)
    fields = Signed(msgspec.msgpack.decode(msgspec.msgpack.encode(message)))
    if draw(st.integers(0, 5)) == 0:
        fields[draw(st.sampled_from(Rows.__struct_fields__))] = draw(JUNK)
    if stream.seed:
        return fields
    if draw(st.integers(0, 2)):
        return Upload([fields], ciphertext * bool(readings))
    waiting = WaitingRows(stream.id, floor, draw(TIMES), draw(st.sampled_from([None, *rows])))
    return Waiting(run, draw(NUMBERS), [waiting])


@pytest.mark.parametrize("live", [None, LiveSettings(check_every=60)], ids=["windowed", "live"])
def test_signed_rows_of_any_shape_harm_only_their_own_stream(world, begin, uplink, live):
    world.enrol("odd", [f"s{at}" for at in range(8)], Extras(rows_of_pads_ahead=0), uplink=uplink, live=live)
    begin()
    site, answers = world.home.site(), []
    ciphertext = jobs.encrypt_rows(KeySet("", site.key_sets[site.streams[0].key_set].plan, {}), {0: noise(10)})

    @settings(max_examples=150, suppress_health_check=list(HealthCheck))
    @given(st.sampled_from(site.streams[:8]).flatmap(lambda stream: messages(stream, ciphertext)))
    def send(message):
        answers.append(type(speak_as(world, "odd", message)))
        world.published.clear()
        assert not world.services["curator"].link.rejected["fault"]
        assert answers[-1] in (Settled, Refused)

    send()
    assert (
        min(answers.count(Settled), answers.count(Refused), world.store.value("SELECT count(*) FROM seen_readings"))
        > 10
    )
    world.send(values := noise(160))
    world.run_until(lambda: len(world.means()) == 16)
    world.rest()
    assert (world.means(), dict(+world.services["owner"].link.rejected).get("malformed")) == (block_means(values), None)
    assert read_status(world.home)["streams"]["pi/level"]["rows"] == 17
    assert all(alert.line() for alert in world.history.alerts())


def test_a_row_number_that_no_report_could_carry_is_refused(world, begin):
    begin()
    stream = world.home.site().streams[0]
    rows = Rows(
        stream.id, stream.key_set, bytes(8), 2**48, [RowHeader(2**48, bytes(8), 10, 0, 9)], bytes(40), bytes(16)
    )
    assert "too high" in speak_as(world, "pi", rows).reason


@pytest.mark.parametrize("ids", [[IdRange(bytes(8), 0, 9)], [IdRange(bytes(8), 0, 20), IdRange(bytes(8), 30, 20)]])
def test_the_ids_of_a_row_s_readings_must_fit_it(world, begin, ids):
    begin()
    stream, header = world.home.site().streams[0], RowHeader(0, bytes(8), 10, 0, 9)
    rows = Rows(stream.id, stream.key_set, bytes(8), 0, [header], bytes(40), bytes(16), readings={0: ids})
    assert "do not fit it" in speak_as(world, "pi", rows).reason


def test_such_a_number_in_an_older_store_costs_no_other_stream_its_pads(world, begin):
    world.enrol("odd")
    begin()
    world.send(noise(10), "odd", "odd")
    world.store.run("UPDATE streams SET next_row = ?1, start = ?1", 2**48 + 1)
    world.store.run("INSERT INTO pads SELECT id, ?, nonce, 0, 0 FROM streams", 2**48 + 1)
    world.send(values := noise(160))
    world.run_until(lambda: world.means())
    assert world.means() == block_means(values)


def test_a_message_that_the_curator_fails_on_is_refused_and_ends_nothing(world, begin, monkeypatch):
    begin()
    with monkeypatch.context() as patch:
        patch.setattr("curator.ingest.check_rows", lambda stream, message: 1 / 0)
        agent = world.start_agent({"level": world.stream_file(noise(160))})
        world.run_until(lambda: "the curator failed on this message" in str(agent.problems()))
    assert world.windows(1)[0].status == "no-change"
