"""Whatever keeps a stream from its result shows in `status`, is one problem with its cause, and has an all-clear."""

import errno
import tempfile
import time
from concurrent.futures import Future

import pytest

import curator.problems
import curator.status
import owner.alerts.problems
import owner.service
from curator.store import files, store
from curator.store.store import StoreLimits
from device_agent import status as agent_status
from hushpoint.errors import InputError
from hushpoint.fhe import jobs
from hushpoint.fhe.rounding import ImplausibleResultError
from hushpoint.mqtt.client import Connected, Disconnected
from hushpoint.protocol.endpoint import Refused, Settled
from hushpoint.protocol.messages import Probe
from hushpoint.workers import retries
from hushpoint.workers.worker import JobError, WorkerLostError
from owner.results.analysis import analyse
from owner.site.enrolment import Extras
from owner.status import read_status
from tests.support.data import block_means, noise
from tests.support.mischief import failing
from tests.system.test_access import speak_as

pytestmark = pytest.mark.usefixtures("_impatient")


def one_problem(world, cause):
    [problem] = world.told("problem")
    assert cause in problem.text
    world.run_until(lambda: len(read_status(world.home)["problems"]) == 1)
    assert cause in read_status(world.home)["problems"][0]


def all_clear(world):
    [over], [problem] = world.told("resolved"), world.alerts("problem")
    assert (over.resolves, over.stream, read_status(world.home)["problems"]) == (problem.id, problem.stream, [])


def curator_problems(world):
    return curator.status.read_status(world.folder / "curator.bundle", world.folder / "curator.state", StoreLimits())[
        "problems"
    ]


def no_space(*arguments, **options):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("error", [WorkerLostError("it was killed"), OSError(errno.EIO, "Input/output error")], ids=str)
@pytest.mark.parametrize("job", [jobs.summarise_matrix, jobs.evaluate_window, jobs.make_pad, jobs.open_result, analyse])
def test_a_passing_failure_is_retried_for_as_long_as_it_lasts(world, begin, job, error):
    tries, fail = [], failing(job, error)
    world.before_job = lambda *arguments: (tries.append(arguments[0]), fail(*arguments))
    begin()
    world.send(values := noise(160))
    one_problem(world, str(error))
    world.run_until(lambda: tries.count(job) > 2 * retries.MAX_ATTEMPTS)
    world.before_job = lambda *arguments: None
    all_clear(world)
    assert ([window.status for window in world.windows(1)], world.means()) == (["no-change"], block_means(values))


def test_windows_that_are_given_up_are_a_problem_until_one_has_a_result(world, begin):
    world.before_job = failing(jobs.evaluate_window, JobError("it broke"), times=retries.MAX_ATTEMPTS + 2)
    begin()
    world.send(noise(320))
    assert [window.status for window in world.windows(2)] == ["failed"] * 2
    world.rest()
    one_problem(world, "it broke")
    world.send(noise(160, 1), start=1.71e9)
    all_clear(world)


@pytest.mark.parametrize(("job", "is_shown"), [(jobs.open_result, True), (analyse, False)])
def test_a_monitor_learns_nothing_of_how_an_analysis_fares(world, begin, job, is_shown):
    world.before_job = failing(job, WorkerLostError("it was killed"))
    begin()
    world.send(noise(160))
    world.told("problem")
    assert bool(world.services["owner"].vitals().problems) == is_shown


def test_a_result_that_decrypts_to_nonsense_fails_at_its_first_try(world, begin):
    world.before_job = failing(
        jobs.open_result, ImplausibleResultError("the decrypted values are out of range"), times=1
    )
    begin()
    world.send(noise(160))
    assert world.windows(1)[0].status == "failed"


def test_a_stream_whose_records_are_broken_stops_no_other(world, begin):
    world.enrol("bad", block_size=20)
    begin()
    world.stop("owner")
    world.send(noise(320), "bad", "bad")
    world.store.run("UPDATE pads SET stocked = 1")  # and only half of each is listed
    world.store.run("INSERT INTO files SELECT hex(randomblob(8)), stream, matrix, 'sines', nonce, 1, x'00' FROM pads")
    world.start_owner()
    world.stop("curator")
    world.start_curator()
    world.send(values := noise(160))
    assert sorted(window.status for window in world.windows(2)) == ["failed", "no-change"]
    assert world.means() == block_means(values)


def test_a_stream_whose_pads_fail_takes_none_from_the_others(world, begin):
    world.before_job = failing(jobs.make_pad, WorkerLostError("killed"), where=lambda keys: keys.plan.block_size == 500)
    world.enrol("bad", block_size=500)
    begin()
    world.send(noise(500 * 64), "bad", "bad")
    world.send(noise(160))
    assert world.windows(1)[0].stream == "pi/level"
    one_problem(world, "pads of bad/level cannot be supplied")


def test_pads_that_fail_are_not_tried_again_without_a_rest(world, begin, monkeypatch):
    monkeypatch.setattr("hushpoint.workers.retries._REST_PER_SECOND_OF_WORK", 10**9)
    monkeypatch.setattr("hushpoint.workers.retries.MAX_REST", 3600)
    tries = []
    world.before_job = lambda job, keys, arguments: (tries.append(job), 1 / 0)
    begin()
    world.send(noise(160))
    world.run_until(lambda: tries)
    world.step(50)
    assert tries == [jobs.make_pad]


def test_alerts_that_the_owner_refuses_hold_up_no_other_stream(world, begin, monkeypatch):
    monkeypatch.setattr("curator.publisher._REST_SECONDS", 0.05)
    world.enrol("wide", [f"s{number}" for number in range(9)], statistics=("mean", "variance"))
    begin()
    limits = world.services["owner"]._directory.size_limits
    world.start_agent({f"s{at}": world.stream_file(noise(160), f"s{at}") for at in range(9)}, "wide", "wide")
    limits["result"] = 1
    world.run_until(lambda: world.store.results.count() == 9)
    limits["result"] = world.store.value("SELECT min(size) FROM files WHERE kind = 'alert'") - 1000
    world.send(noise(160))
    assert world.windows(1)[0].stream == "pi/level"
    assert "the owner refuses them" in world.alerts("problem")[0].text


def test_a_missing_key_holds_results_back_until_it_is_restored(world, begin, uplink):
    begin(uplink=uplink)
    [key] = world.home.keys.glob("*/secret")
    key.rename(away := key.with_name("away"))
    world.send(values := noise(160))
    one_problem(world, "their key is missing")
    away.rename(key)
    all_clear(world)
    assert world.means() == block_means(values)


@pytest.mark.parametrize("fault", ["min_free", "max_size", "writing"])
def test_a_curator_that_cannot_store_fails_the_probe_and_says_when_it_can(world, begin, monkeypatch, fault):
    begin(uplink="ckks")
    stream = world.home.site().streams[0]
    with monkeypatch.context() as patch:
        broken = {"min_free": ("free_space", lambda self: 0), "max_size": ("size", lambda self: 10**12)}
        patch.setattr(files, "write_blob", no_space) if fault == "writing" else patch.setattr(
            store.Store, *broken[fault]
        )
        answer = speak_as(world, "pi", Probe(bytes(8), {stream.id: stream.key_set}))
        assert isinstance(answer, Refused)
        cause = "No space left" if fault == "writing" else fault
        assert cause in answer.reason
        world.start_agent({"level": world.stream_file(values := noise(160))})
        one_problem(world, cause)
        world.run_until(lambda: fault == "writing" or cause in str(curator_problems(world)))
        world.stop("pi")  # so that no refusal renews the problem
        until = time.monotonic() + 3 * owner.alerts.problems.CLEAR_SECONDS
        world.run_until(lambda: time.monotonic() > until)
        assert (world.stored_rows(), world.alerts("resolved")) == (0, [])
    all_clear(world)
    world.send([])
    world.windows(1)
    assert world.means() == block_means(values)
    assert isinstance(speak_as(world, "pi", Probe(bytes(8), {stream.id: stream.key_set})), Settled)


def test_every_status_names_a_disk_that_takes_nothing(world, begin, monkeypatch):
    begin()
    world.send(noise(160))
    world.rest()
    monkeypatch.setattr(tempfile, "TemporaryFile", no_space)
    said = [curator_problems(world), read_status(world.home), agent_status.read_status(world.folder / "pi.state")]
    assert ["No space left" in str(each) for each in said] == [True] * 3


def test_a_lost_broker_is_one_problem_once_it_lasts_and_even_across_a_restart(world, begin, monkeypatch):
    lost = Disconnected(InputError("the broker cannot be reached"))
    begin()
    world.step(5)
    world.clients[0].on_event(lost)
    world.step(20)
    assert not world.history.alerts()
    with monkeypatch.context() as patch:
        patch.setattr(owner.service, "_BROKER_SECONDS", 0)
        one_problem(world, "cannot be reached")
    world.stop("owner")
    monkeypatch.setattr(owner.alerts.problems, "CLEAR_SECONDS", 3600)
    world.start_owner()
    world.step(20)
    world.clients[-1].on_event(lost)
    world.step()
    monkeypatch.setattr(owner.alerts.problems, "CLEAR_SECONDS", 0)
    world.step(20)
    assert not world.alerts("resolved")
    world.clients[-1].on_event(Connected())
    all_clear(world)


def test_the_curators_trouble_with_the_broker_reaches_the_owner(world, begin, monkeypatch):
    begin()
    with monkeypatch.context() as patch:
        patch.setattr(world.services["curator"].link, "problems", lambda: ["the broker limits their rate"])
        one_problem(world, "limits their rate")
    all_clear(world)


def test_windows_that_wait_for_a_worker_too_long_are_a_problem(world, begin, monkeypatch):
    begin(uplink="ckks")
    monkeypatch.setattr(curator.problems, "LATE_SECONDS", 0.1)
    monkeypatch.setattr(world.services["curator"]._runner, "submit", lambda *arguments: Future())
    world.send(noise(160))
    one_problem(world, "for a worker")


def test_the_curators_status_says_that_windows_wait_for_the_owners_pads(world, begin, monkeypatch):
    monkeypatch.setattr(curator.problems, "_PAD_SECONDS", 0)
    begin()
    world.stop("owner")
    world.send(noise(160))
    assert curator_problems(world) == ["windows of pi/level wait for pads; `hushpoint watch` makes them"]
    world.start_owner()
    world.rest()
    assert (curator_problems(world), world.history.alerts()) == ([], [])


def test_a_silent_stream_shows_in_status(world, begin):
    begin(extras=Extras(silent_after=0.2), curator={"heartbeat": 0.05})
    world.told("silent")
    [problem] = read_status(world.home)["problems"]
    assert problem.startswith("pi/level has been silent since ")
    assert problem.endswith("; check that it has its newest bundle")


def test_a_problem_that_comes_and_goes_is_told_once_and_one_that_lasts_daily(world, monkeypatch):
    world.enrol()
    log, problems = (
        owner.alerts.problems.ProblemLog(world.start_owner().history),
        {"disk": owner.alerts.problems.Problem("curator", "full")},
    )
    monkeypatch.setattr(owner.alerts.problems, "CLEAR_SECONDS", 3600)
    for present in (problems, {}, {}, problems):
        log.update("curator", present)
    assert [alert.kind for alert in world.history.alerts()] == ["problem"]
    monkeypatch.setattr(owner.alerts.problems, "_REMINDER_SECONDS", 0)
    monkeypatch.setattr(owner.alerts.problems, "CLEAR_SECONDS", 0)
    for present in (problems, {}):
        log.update("curator", present)
    assert [each.resolves for each in world.alerts("resolved")] == [world.told("problem", 2)[0].id]
