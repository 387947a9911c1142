"""Faults stay small, and are reported."""

import errno
import sqlite3
import threading

import pytest

from curator.store import files, store
from device_agent.outbox import Outbox
from device_agent.status import read_status
from hushpoint.errors import InputError
from hushpoint.fhe import jobs
from hushpoint.mqtt.client import Connected, Disconnected
from hushpoint.workers.worker import JobError, WorkerLostError
from owner import status as owner_status
from owner.results.analysis import analyse
from tests.support.data import block_means, noise
from tests.support.mischief import failing

pytestmark = pytest.mark.usefixtures("_impatient")


def texts(world):
    return " | ".join(alert.text for alert in world.history.alerts())


@pytest.mark.parametrize("job", [jobs.summarise_matrix, jobs.evaluate_window, jobs.open_result, jobs.make_pad, analyse])
def test_a_lost_worker_costs_only_time(world, begin, job):
    world.before_job = failing(job, WorkerLostError("killed"), times=1)
    begin()
    world.send(values := noise(160))
    assert world.windows(1)[0].status == "no-change"
    assert world.means() == block_means(values)


@pytest.mark.parametrize("job", [jobs.summarise_matrix, jobs.evaluate_window, jobs.open_result, analyse])
def test_a_window_that_keeps_failing_is_failed_and_stalls_no_other_stream(world, begin, job):
    world.before_job = failing(job, JobError("it broke"), where=lambda keys: keys.plan.block_size == 20)
    world.enrol("bad", block_size=20)
    begin()
    world.send(noise(640), "bad", "bad")
    world.send(values := noise(160))
    assert sorted((window.stream, window.status) for window in world.windows(3)) == [
        *[("bad/level", "failed")] * 2,
        ("pi/level", "no-change"),
    ]
    assert sum("it broke" in each.text for each in world.history.alerts() if each.kind == "inconclusive") == 2
    assert world.means() == block_means(values)


def test_a_full_disk_stops_receipts_until_there_is_room(world, begin, uplink, monkeypatch):
    begin(uplink=uplink, curator={"heartbeat": 0.1})
    with monkeypatch.context() as full:
        full.setattr(store.Store, "free_space", lambda self: 0)
        agent = world.start_agent({"level": world.stream_file(values := noise(160))})
        world.run_until(lambda: "disk is full" in str(agent.problems()) and "disk is full" in texts(world))
        assert not world.store.value("SELECT count(*) FROM rows")
    world.windows(1)
    assert world.means() == block_means(values)


@pytest.mark.parametrize("good_writes", range(4))
def test_a_write_that_fails_half_way_leaves_nothing_behind(world, begin, uplink, monkeypatch, good_writes):
    write, calls = files.write_blob, []

    def unreliable(path, data, **options):
        calls.append(path)
        if len(calls) == good_writes + 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data, **options)

    monkeypatch.setattr(files, "write_blob", unreliable)
    begin(uplink=uplink)
    world.send(values := noise(320))
    world.windows(2)
    assert len(calls) > good_writes
    assert world.means() == block_means(values)
    on_disk = {path.name for path in (world.folder / "curator.state" / "files").iterdir()}
    assert on_disk == set(world.store.column("SELECT name FROM files"))


@pytest.mark.parametrize("database", ["curator.state/store.db", "pi.state/outbox.db", "home/alerts.db"])
def test_a_corrupt_database_is_set_aside_and_reported(world, begin, database, caplog):
    begin()
    world.send(noise(160, 1))
    world.windows(1)
    world.close()
    (path := world.folder / database).write_bytes(damaged := path.read_bytes()[:4096] + b"\xff" * 20_000)
    if "outbox" in database:
        (world.folder / "pi.csv").unlink()  # or it would be read from its start again
    world.start_owner()
    world.start_curator()
    world.send(values := noise(160, 2), start=1.71e9)
    world.windows(1 if "alerts" in database else 2)
    assert world.means()[-16:] == block_means(values)
    assert "is corrupt" in caplog.text
    assert damaged in [aside.read_bytes() for aside in path.parent.glob("*.corrupt-*") if aside.is_file()]
    assert ("corrupt" in texts(world)) == ("outbox" not in database)


@pytest.mark.parametrize("storage", [{"keep": 0.01}, {"max_size": "2MB"}], ids=str)
def test_retention_bounds_the_store_and_spares_what_a_window_needs(world, begin, uplink, storage):
    begin(uplink=uplink, block_size=500, step_rows=8, curator={"storage": storage})
    world.send(values := noise(500 * 400))
    assert {window.status for window in world.windows(49)} <= {"no-change", "change"}
    assert world.means() == block_means(values, block_size=500)
    world.run_until(lambda: world.store.size() < 2_000_000)
    assert world.store.value("SELECT count(*) FROM rows") < 350


def test_a_full_outbox_drops_the_oldest_rows_and_the_alert_names_them(world, begin, monkeypatch):
    monkeypatch.setattr("device_agent.sources.file.FileSource.can_wait", False)
    begin()
    world.send(noise(165))
    world.stop("curator")
    table = world.stream_file(values := noise(10_000, 1), start=1.71e9)
    agent = world.start_agent({"level": table}, outbox={"max_size": 16_000, "commit_every": 0.01})
    world.run_until(lambda: agent.intakes["level"].finished)
    status = read_status(world.folder / "pi.state")["streams"]["level"]
    assert status["backlog_bytes"] <= 16_000
    assert status["backlog_rows"] + status["dropped_rows"] == 1001
    world.start_curator()
    world.run_until(lambda: any(window.end_row == 17 + 1001 for window in world.history.windows()))
    assert world.store.value("SELECT count(*) FROM rows") == 17 + status["backlog_rows"]
    kept = status["backlog_rows"] - 2  # the last is empty, and the first may be alone in its window
    assert world.means()[-kept:] == block_means(values[-10 * kept :])
    missing = [span for window in world.history.windows() for span in window.missing_rows]
    assert sum(last + 1 - first for first, last in missing) == status["dropped_rows"]
    assert "ran without" in texts(world)


def test_a_full_outbox_leaves_a_slow_message_time_to_arrive(world, monkeypatch):
    monkeypatch.setattr("device_agent.sources.file.FileSource.can_wait", False)
    world.enrol()
    world.export()
    table = world.stream_file(noise(2000), follow=True)
    agent = world.start_agent({"level": table}, outbox={"max_size": 16_000, "commit_every": 0.01})

    def dropped_after(readings):
        intake = agent.intakes["level"]
        world.run_until(lambda: intake.checkpoint.readings == readings and not intake.changed)
        return read_status(world.folder / "pi.state")["streams"]["level"]["dropped_rows"]

    before = dropped_after(2000)
    world.stream_file(noise(50), start=1.71e9)
    assert dropped_after(2050) == before > 0


def test_the_backlog_of_a_removed_stream_makes_way_for_live_ones(world, begin, monkeypatch):
    monkeypatch.setattr("device_agent.sources.file.FileSource.can_wait", False)
    world.enrol(names=["old"])
    world.export()
    agent = world.start_agent({"old": world.stream_file(noise(1000), "old")})
    world.run_until(lambda: agent.intakes["old"].finished)
    world.stop("pi")
    begin()
    world.start_agent({"level": world.stream_file(values := noise(160))}, outbox={"max_size": 16_200})
    world.windows(1)
    assert world.means() == block_means(values)


def test_a_receipt_that_cannot_be_stored_stalls_no_other_stream(world, begin, monkeypatch):
    confirm, failures = Outbox.confirm, [sqlite3.OperationalError("database or disk is full")]

    def unreliable(*arguments):
        if failures:
            raise failures.pop()
        confirm(*arguments)

    monkeypatch.setattr(Outbox, "confirm", unreliable)
    monkeypatch.setattr("device_agent.uplink.outgoing.RETRY_SECONDS", 0.01)
    world.enrol(names=["one", "other"])
    world.export()
    agent = world.start_agent({name: world.stream_file(noise(160), name) for name in ("one", "other")})
    world.run_until(lambda: all(intake.finished for intake in agent.intakes.values()))
    begin()
    world.run_until(lambda: "pi" not in world.services)
    assert (len(world.windows(2)), failures) == (2, [])


def test_a_file_waits_for_a_full_outbox_and_loses_nothing(world, begin):
    begin(block_size=100)
    world.start_agent({"level": world.stream_file(values := noise(48_000))}, outbox={"max_size": 50_000})
    world.windows(30)
    assert world.means() == block_means(values, block_size=100)


def test_readings_wait_in_memory_while_the_outbox_cannot_be_written(world, begin, monkeypatch):
    def full(self, updates):
        raise sqlite3.OperationalError("database or disk is full")

    begin()
    with monkeypatch.context() as patch:
        patch.setattr(Outbox, "commit", full)
        agent = world.start_agent({"level": world.stream_file(values := noise(160))})
        world.run_until(lambda: "disk is full" in str(agent.problems()))
        world.step(20)
        assert not world.store.value("SELECT count(*) FROM rows")
    world.windows(1)
    assert world.means() == block_means(values)


def test_a_bundle_that_is_being_replaced_fails_no_window(world, begin):
    begin()
    whole = (bundle := world.folder / "curator.bundle").read_bytes()
    bundle.write_bytes(whole[:-3])
    world.send(noise(160))
    world.step(50)
    assert "windows wait" in str(world.services["curator"].problems())
    bundle.write_bytes(whole)
    assert world.windows(1)[0].status == "no-change"


def test_the_owners_status_names_a_lost_broker_while_watch_runs(world):
    def problems_after(event):
        world.clients[0].on_event(event)
        world.step(2)
        return owner_status.read_status(world.home)["problems"]

    world.enrol()
    world.start_owner()
    world.step(2)
    lost = Disconnected(InputError("the broker cannot be reached"))
    assert problems_after(lost) == ["the broker cannot be reached"]
    assert problems_after(Connected()) == []
    problems_after(lost)
    world.stop("owner")
    assert owner_status.read_status(world.home)["problems"] == []


@pytest.mark.parametrize("timeout", [0, 1e-9])
def test_a_turn_with_next_to_no_time_left_does_not_wait_for_ever(world, monkeypatch, timeout):
    world.enrol()
    link = world.start_owner().link
    monkeypatch.setattr("hushpoint.mqtt.connection._MAX_PER_TURN", 1)  # so that a turn ends just as the queue is empty

    def turns():
        for _ in range(20_000):
            link.wake()
            link.turn(timeout)
            link.turn(timeout)

    thread = threading.Thread(target=turns, daemon=True)
    thread.start()
    thread.join(60)
    assert not thread.is_alive()
