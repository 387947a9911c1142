"""Every store has its cap, and a file that is damaged is made again or told of."""

import errno
import shutil
import sqlite3
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

import curator.status
import device_agent.service
import owner.config
from curator.scheduling import retention
from curator.store.store import StoreLimits
from device_agent.outbox import Outbox
from device_agent.status import read_status as agent_status
from hushpoint.fhe import jobs
from hushpoint.fhe.cost import cost_of
from hushpoint.protocol.messages import LookBack, RowHeader, Rows
from owner.site.enrolment import Extras
from owner.status import read_status
from tests.support.data import block_means, noise
from tests.support.mischief import failing
from tests.system.test_access import speak_as
from tests.system.test_generations import follow

pytestmark = pytest.mark.usefixtures("_impatient")


def file_of(world, kind):
    query = "SELECT name FROM files WHERE kind = ? ORDER BY matrix"
    world.run_until(lambda: world.store.value(query, kind))
    return world.folder / "curator.state" / "files" / world.store.value(query, kind)


def pad_bytes(world):
    return cost_of(next(iter(world.home.site().key_sets.values())).plan).pad_bytes


def pads_on_disk(world):
    return world.store.value("SELECT count(*) FROM files WHERE kind = 'cosines'")


@pytest.mark.parametrize("damage", ["missing", "changed"])
@pytest.mark.parametrize("kind", ["cosines", "sines", "opened", "mean"])
def test_a_file_that_can_be_made_again_fails_no_window(world, begin, kind, damage):
    begin(step_rows=8, min_shift=2)
    values = noise(480)
    follow(world, values[:120], 12)
    follow(world, values[120:160], 16, start=1.7e9 + 120)
    world.rest()
    file = file_of(world, kind)
    file.unlink() if damage == "missing" else file.write_bytes(b"x" * file.stat().st_size)
    if kind == "mean":  # only a look-back reads totals that have gained no row
        request = LookBack("a" * 16, [world.home.site().streams[0].id], 0, 2e9)
        speak_as(world, "owner", request)
        assert world.windows(2)[1].status == "no-change"
    world.start_agent({"level": world.stream_file(values[160:], start=1.7e9 + 160)})
    world.run_until(lambda: "pi" not in world.services)
    world.rest()
    assert (world.means(), world.history.alerts()) == (block_means(values), [])


def test_a_pad_that_cannot_be_read_is_made_again_and_a_piece_is_waited_for(world, begin, uplink):
    begin(uplink=uplink)
    world.start_agent({"level": world.stream_file((values := noise(160))[:50], follow=True, rows_per_message=1)})
    file = file_of(world, "cosines" if uplink == "pad" else "piece")
    unreadable = OSError(errno.EIO, "Input/output error", str(file))
    world.before_job = failing(
        jobs.summarise_matrix, unreadable, times=3 if uplink == "ckks" else 10**6, where=lambda keys: file.exists()
    )
    world.stream_file(values[50:], start=1.7e9 + 50)
    assert (world.windows(1)[0].status, world.means()) == ("no-change", block_means(values))


def test_a_damaged_piece_costs_its_own_rows_and_the_owner_is_told(world, begin):
    begin(uplink="ckks")
    follow(world, noise(50), 5)
    file_of(world, "piece").unlink()
    follow(world, noise(110, 1), 16, start=1.7e9 + 50)
    world.windows(1)
    world.send(values := noise(160, 2), start=1.71e9)
    assert [window.status for window in world.windows(2)] == ["failed", "no-change"]
    assert world.alerts("missing-rows")[0].text.endswith("16 rows: 0 to 15 (damaged on the curator's disk)")
    assert world.means() == block_means(values)


def test_an_alert_that_is_damaged_at_the_curator_is_made_again_in_its_place(world, begin):
    begin(uplink="ckks")
    world.stop("owner")
    world.send(values := noise(480))
    world.run_until(lambda: world.store.results.count() == 3)
    world.stop("curator")
    world.start_curator()
    (world.folder / "curator.state" / "files" / world.store.value("SELECT file FROM alerts ORDER BY rowid")).unlink()
    world.start_owner()
    assert [window.first_row for window in world.windows(3)] == [0, 16, 32]
    assert (world.means(), world.history.alerts()) == (block_means(values), [])


def test_an_alert_that_is_damaged_in_the_inbox_reaches_no_decryption(world, begin):
    begin(uplink="ckks")
    [key] = world.home.keys.glob("*/secret")
    key.rename(away := key.with_name("away"))
    world.send(noise(160))
    world.run_until(lambda: world.history.value("SELECT 1 FROM inbox"))
    body = bytearray(world.history.value("SELECT body FROM inbox"))
    body[len(body) // 2] ^= 1
    world.history.run("UPDATE inbox SET body = ?", bytes(body))
    world.parsed.clear()
    away.rename(key)
    [window] = world.windows(1)
    assert (window.status, window.end_row, world.parsed) == ("failed", 16, [])
    assert "damaged on the owner's disk" in world.alerts("inconclusive")[0].text


def test_restarts_leave_no_pads_behind(world, begin):
    begin(extras=Extras(rows_of_pads_ahead=0))
    values = noise(160)
    for at in range(0, 120, 10):
        follow(world, values[at : at + 10], at // 10 + 1, start=1.7e9 + at)
        world.run_until(
            lambda: not world.store.value("SELECT 1 FROM pads WHERE NOT stocked") and pads_on_disk(world) == 1
        )
    world.send(values[120:], start=1.7e9 + 120)
    world.rest()
    assert world.means() == block_means(values)


def test_the_stock_for_an_old_nonce_is_given_up(world, begin):
    begin(extras=Extras(rows_of_pads_ahead=600))
    for turn in range(2):
        follow(world, noise(10, turn), turn + 1, start=1.7e9 + 10 * turn)
        world.run_until(lambda: not world.store.value("SELECT 1 FROM pads WHERE NOT stocked"))
    assert world.store.value("SELECT count(DISTINCT nonce) FROM pads WHERE NOT needed") == 1


@pytest.mark.parametrize(("pads", "kept"), [(3.5, 3), (0.1, 2)])
def test_pads_stay_under_their_cap_and_every_stream_gets_its_result(world, pads, kept):
    names = [f"s{number}" for number in range(6)]
    world.enrol(names=names, extras=Extras(rows_of_pads_ahead=600))
    world.export()
    world.start_owner()
    world.start_curator(storage={"max_pad_size": (cap := int(pads * pad_bytes(world)))})
    world.start_agent({name: world.stream_file(noise(50), name, follow=True) for name in names})
    world.run_until(lambda: pads_on_disk(world) == kept)
    world.stop("pi")
    world.start_agent({name: world.stream_file(noise(110, 1), name, 1.71e9, follow=True) for name in names})

    def is_done():
        assert pads_on_disk(world) <= kept
        return len(list(world.history.windows())) == 6

    world.run_until(is_done)
    world.rest()
    assert all(world.means(f"pi/{name}") == block_means([*noise(50), *noise(110, 1)]) for name in names)
    status = curator.status.read_status(world.folder / "curator.bundle", world.folder / "curator.state", StoreLimits())
    assert 0 < status["pad_bytes"] == world.store.pad_size()
    assert read_status(world.home)["max_pad_bytes"] == cap


def test_a_full_inbox_delays_no_receipt_and_tells_what_it_gave_up(world, monkeypatch):
    world.enrol(uplink="ckks")
    world.export()
    world.start_curator()
    watcher = world.start_owner(storage=owner.config.InboxLimits(max_inbox_size=1))
    with monkeypatch.context() as stuck:
        stuck.setattr(watcher.keyring, "keyless", list)
        world.send(noise(480))
        world.run_until(lambda: world.history.value("SELECT count(*) FROM inbox") == 3)
        world.run_until(lambda: not world.store.results.count())
        status = read_status(world.home)
        assert (status["alerts_waiting"], status["max_inbox_bytes"], status["inbox_bytes"] > 1) == (1, 1, True)
        assert any("the inbox is full" in problem for problem in status["problems"])
    assert [window.status for window in world.windows(3)] == ["no-change", "failed", "failed"]
    assert "inbox was full" in world.alerts("inconclusive")[0].text


def test_a_long_analysis_holds_up_no_receipt_no_pad_and_no_metric(world, begin, monkeypatch):
    begin()
    watcher = world.services["owner"]
    monkeypatch.setattr(watcher.decryptor._analysts, "submit", lambda *arguments: Future())
    for turn in range(12):
        world.send(noise(160, turn), start=1.7e9 + 1000 * turn)
    world.run_until(lambda: world.history.value("SELECT count(*) FROM inbox") == 12 and not world.store.results.count())
    world.run_until(lambda: [each.values for each in watcher.vitals().metrics if each.name == "alerts_waiting"] == [0])
    assert not list(world.history.windows())


def test_rows_are_refused_at_max_size_while_all_are_needed(world, begin):
    begin(block_size=500, curator={"storage": {"max_size": "400kB"}})
    world.stop("owner")
    agent = world.start_agent({"level": world.stream_file(noise(500 * 480))})
    world.run_until(lambda: "store is full" in str(agent.problems()))
    assert world.store.size() < 650_000  # one message more
    assert world.stored_rows() < 480
    assert agent_status(world.folder / "pi.state")["streams"]["level"]["backlog_rows"]


def test_the_ids_of_pruned_rows_are_bounded(world, begin, monkeypatch):
    monkeypatch.setattr(retention, "_KEPT_ID_RANGES", 5)
    begin(block_size=500, curator={"storage": {"keep": 0.01}})
    stream = world.home.site().streams[0]
    headers = [RowHeader(at, at.to_bytes(12, "big"), 500, at, at) for at in range(32)]
    speak_as(world, "pi", Rows(stream.id, stream.key_set, bytes(8), 0, headers, bytes(32 * 2000), bytes(16)))
    world.run_until(lambda: not world.stored_rows())
    assert world.store.column("SELECT origin FROM seen_readings ORDER BY origin") == [row.id for row in headers[-5:]]


def test_below_min_free_the_outbox_does_not_grow(world, monkeypatch):
    monkeypatch.setattr("device_agent.sources.file.FileSource.can_wait", False)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**7 if "pi" in path.name else 10**12))
    world.enrol(block_size=500)
    world.export()
    agent = world.start_agent({"level": world.stream_file(noise(100_000))})
    world.run_until(lambda: agent.intakes["level"].finished)
    status = agent_status(world.folder / "pi.state")["streams"]["level"]
    assert status["dropped_rows"] > 0
    assert status["backlog_bytes"] < 400_000


def test_readings_that_wait_in_memory_are_capped_and_counted_as_gaps(world, begin, monkeypatch):
    def full(self, updates):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr("device_agent.sources.file.FileSource.can_wait", False)
    monkeypatch.setattr(device_agent.service, "_MAX_PENDING_BYTES", 20_000)
    begin()
    with monkeypatch.context() as patch:
        patch.setattr(Outbox, "commit", full)
        agent = world.start_agent({"level": world.stream_file(noise(100), follow=True)})
        world.run_until(lambda: "disk is full" in str(agent.problems()))
        world.stream_file(noise(4900, 1), start=1.71e9)
        intake = agent.intakes["level"]
        world.run_until(lambda: intake.checkpoint.readings == 5000)
        assert intake.pending_bytes <= 20_000
    world.stream_file(noise(160, 2), start=1.72e9)
    world.run_until(lambda: intake.checkpoint.readings == 5160 == 10 * world.stored_rows() + intake.checkpoint.gaps)
