"""Many devices on one curator: batches, shared commits, and what happens when the workers fall behind."""

import sqlite3
from concurrent.futures import Future

import pytest

import curator.compute.checks
import curator.problems
import curator.publisher
import curator.service
from curator.health import HealthTable
from hushpoint.fhe import jobs
from hushpoint.mqtt import connection
from tests.support.data import block_means, noise
from tests.support.network.traffic import bodies_on_the_wire
from tests.system.test_live import LIVE
from tests.system.test_uploads import Sensors

DEVICES = ["a", "b", "c", "d"]


@pytest.fixture
def arriving_together(world):
    """A curator whose next turn brings a check of each device. Returns the readings."""
    for device in DEVICES:
        world.enrol(device, uplink="ckks", **LIVE)
    world.export()
    world.start_owner()
    service, values = world.start_curator(), {device: noise(30, seed) for seed, device in enumerate(DEVICES)}
    world.rest()
    del world.services["curator"]
    for device in DEVICES:
        world.start_agent({"level": world.stream_file(values[device], device, follow=True)}, device, device)
    world.run_until(lambda: len(bodies_on_the_wire(world.published, "upload")) == len(DEVICES))
    world.services["curator"] = service
    return values


def assert_all_judged(world, values):
    world.blocks(3 * len(values))
    assert {at: world.means(f"{at}/level") for at in values} == {at: block_means(values[at]) for at in values}


def test_checks_that_arrive_together_share_a_commit_and_a_job(world, arriving_together):
    statements, batches = [], []
    world.store._connection.set_trace_callback(statements.append)
    world.before_job = lambda job, keys, arguments: job is jobs.summarise_checks and batches.append(len(arguments[1]))
    assert_all_judged(world, arriving_together)
    for writing in ("INSERT OR ABORT INTO checks", "UPDATE checks SET result"):
        places = [at for at, statement in enumerate(statements) if statement.startswith(writing)]
        assert (len(places), "COMMIT" in statements[places[0] : places[-1]]) == (4, False)
    assert batches == [4]


@pytest.mark.usefixtures("_impatient")
def test_no_receipt_leaves_before_the_shared_commit(world, arriving_together, monkeypatch):
    run = world.store.run

    def fail_to_commit(statement, *values):
        if statement == "COMMIT":
            raise sqlite3.OperationalError("disk I/O error")
        return run(statement, *values)

    with monkeypatch.context() as broken:
        broken.setattr(world.store, "run", fail_to_commit)
        world.step(10)
        assert [world.services[device].outbox.first_number("level") for device in DEVICES] == [0] * 4
        assert list((world.folder / "curator.state" / "files").iterdir()) == []
    assert_all_judged(world, arriving_together)


@pytest.mark.usefixtures("_impatient")
def test_a_ciphertext_that_breaks_its_batch_spoils_no_other_device_s_result(world, arriving_together):
    def break_on_b(job, keys, arguments):
        bad = world.store.files_where("stream = 'b' AND kind = 'check'")
        if job is jobs.summarise_checks and any(parts.pieces == bad for parts in arguments[1]):
            raise RuntimeError("it broke")

    world.before_job = break_on_b
    assert [alert.stream for alert in world.told("inconclusive")] == ["b/level"]
    assert_all_judged(world, {device: arriving_together[device] for device in "acd"})


@pytest.mark.usefixtures("_impatient")
def test_an_overloaded_curator_slows_its_devices_says_so_and_loses_nothing(world, begin, uplink, monkeypatch):
    for module in (curator.compute.checks, curator.service):
        monkeypatch.setattr(module, "OVERLOAD_SECONDS", 1)
    monkeypatch.setattr(curator.problems, "_SLOWDOWN_SECONDS", 2)
    begin(uplink=uplink, **LIVE)
    runner, held = world.services["curator"]._runner, []
    submit, runner.submit = runner.submit, lambda *job: (held.append((job, future := Future())), future)[1]
    sensors = Sensors(world, {"level": (values := noise(90))})
    sensors.read(30)
    world.run_until(lambda: held and world.services["curator"]._checks.is_behind("pi"))
    world.stream_file(values[30:], "level", 1.7e9 + 30)
    assert "rows are held back on pi; give it more cores" in world.told("problem")[0].text
    assert "it is overloaded" in sensors.agent.problems()[0]
    assert world.store.value("SELECT next_row FROM streams") == 3
    runner.submit = submit
    for job, future in held:
        future.set_result(submit(*job).result())
    world.blocks(9)
    assert world.means() == block_means(values)
    assert len(world.told("resolved")) == 1


def test_results_leave_room_for_a_health_that_is_on_its_way(world, arriving_together, monkeypatch):
    monkeypatch.setattr(curator.publisher, "_MAX_RESULTS", len(DEVICES))
    monkeypatch.setattr(curator.publisher, "_MIN_GAP_SECONDS", 0)
    world.stop("owner")
    (publisher := world.services["curator"]._publisher).report_soon()
    world.run_until(lambda: world.store.checks.count() == len(DEVICES))
    assert len(publisher._sending) == len(DEVICES) // 2
    world.start_owner()
    assert_all_judged(world, arriving_together)


@pytest.mark.parametrize("choices", [LIVE, {}], ids=["live", "windowed"])
def test_a_quiet_stream_costs_the_curator_no_query(world, begin, choices):
    names = [f"s{at}" for at in range(12)]
    begin(names=names, uplink="ckks", curator={"heartbeat": 0.02, "schedule": {"late_wait": 0.4}}, **choices)
    Sensors(world, {name: noise(10) for name in names}).read(10)
    world.rest()
    service, statements, heard = world.services["curator"], [], world.services["owner"].health
    world.store._connection.set_trace_callback(statements.append)
    world.run_until(lambda: world.services["owner"].health.time > heard.time + 0.3)
    service.vitals()
    assert [at for at in statements if "FROM streams WHERE" in at or "FROM streams ORDER" in at] == []
    fresh = HealthTable(world.store, service.registry).streams(heard.time)
    assert (set(world.services["owner"].health.streams), len(fresh)) == (set(fresh), 12)


def test_the_owner_s_receipts_never_wait_behind_the_devices_uploads(world, arriving_together, monkeypatch):
    monkeypatch.setattr(connection, "MAX_QUEUED", 20)
    service, [upload, *_] = world.services["curator"], [sent for sent in world.published if len(sent[1]) > 100_000]
    owner = world.services.pop("owner")
    world.run_until(lambda: len(bodies_on_the_wire(world.published, "check")) == len(DEVICES))
    world.services["owner"] = owner
    del world.services["curator"]
    for _ in range(30):
        world.publish(*upload)
    world.blocks(3 * len(DEVICES))
    world.services["curator"] = service
    service.step()
    assert service.link.rejected["overflow"] >= 10
    assert world.store.checks.count() == 0


def test_a_turn_takes_in_no_more_than_its_results_can_keep_pace_with(world, arriving_together):
    world.blocks(3 * len(DEVICES))
    link, [upload, *_] = world.services["curator"].link, [sent for sent in world.published if len(sent[1]) > 100_000]
    before = link.rejected["repeat"]
    for _ in range(100):
        world.publish(*upload)
    link.turn(0)
    assert 0 < link.rejected["repeat"] - before <= 17
