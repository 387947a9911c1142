"""Real worker processes that crash, hang and run out of memory."""

import os
import signal
import time
from contextlib import closing
from pathlib import Path

import pytest

from hushpoint.fhe import jobs
from hushpoint.fhe.cost import cost_of
from hushpoint.fhe.keys import MULTIPLY, KeySet, rotation
from hushpoint.fhe.planner import make_plan
from hushpoint.storage.blobs import DamagedBlobError
from hushpoint.streams.settings import Bounds, StreamSettings
from hushpoint.workers.keygen import make_key_set
from hushpoint.workers.pool import Pool
from hushpoint.workers.worker import JobError, WorkerLostError
from tests.support import mischief

PLAN = make_plan(StreamSettings(bounds=Bounds(0, 1), statistics=("mean",)))
ONE, OTHER = (KeySet(name, PLAN, {MULTIPLY: None}) for name in "ab")


@pytest.mark.parametrize(
    ("job", "error", "cause"),
    [
        (mischief.crash, JobError, "status -11"),
        (mischief.get_killed, WorkerLostError, "out of memory"),
        (mischief.exhaust_memory, WorkerLostError, "out of memory"),
        (mischief.hang, WorkerLostError, "without an answer"),
    ],
)
def test_a_worker_that_fails_is_replaced(job, error, cause):
    with closing(Pool(1, timeout=2 if job is mischief.hang else 60)) as pool:
        with pytest.raises(error, match=cause) as caught:
            pool.submit(job, ONE).result()
        assert caught.type is error
        pool._timeout = 60
        assert pool.submit(mischief.process_id, ONE).result() != os.getpid()


def test_a_job_that_fails_leaves_its_worker_to_the_other_streams():
    with closing(Pool(1)) as pool:
        worker = pool.submit(mischief.process_id, ONE).result()
        assert isinstance(pool.submit(mischief.go_wrong, ONE).exception(60), JobError)
        assert pool.submit(mischief.process_id, ONE).result() == worker


def test_streams_with_one_key_set_share_a_worker_and_a_slow_job_holds_up_no_other_key_set():
    with closing(Pool(1)) as pool:
        assert len({pool.submit(mischief.process_id, ONE).result() for _ in range(3)}) == 1
        slow = pool.submit(mischief.hang, ONE)
        assert pool.submit(mischief.process_id, OTHER).result(60)
        assert not slow.done()


def test_workers_are_admitted_by_memory():
    with closing(Pool(2, memory=int(1.5 * cost_of(PLAN).curator_memory))) as pool:
        busy = pool.submit(mischief.process_id, ONE).result()
        slow, waiting = pool.submit(mischief.hang, ONE), pool.submit(mischief.process_id, OTHER)
        time.sleep(1)
        assert (len(pool._seats), waiting.done()) == (1, False)
        os.kill(busy, signal.SIGKILL)
        assert waiting.result(60) != busy
        assert isinstance(slow.exception(60), WorkerLostError)


def test_jobs_that_wait_for_a_worker_that_cannot_start_fail_and_do_not_hang(monkeypatch):
    with closing(Pool(1)) as pool:
        busy = pool.submit(mischief.process_id, ONE).result()
        running, waiting = pool.submit(mischief.hang, ONE), pool.submit(mischief.process_id, ONE)
        monkeypatch.setattr("hushpoint.workers.pool.evaluating_python", lambda plan: "/no/such/python")
        os.kill(busy, signal.SIGKILL)
        assert isinstance(running.exception(60), WorkerLostError)
        assert "cannot be started" in str(waiting.exception(60))


def test_a_worker_goes_on_loading_keys_once_a_missing_one_is_back(tmp_path):
    keys = make_key_set(PLAN, tmp_path)
    last = Path(keys.files[rotation(PLAN.rotations[-1])].path)
    last.rename(tmp_path / "away")
    with closing(Pool(1)) as pool:
        assert isinstance(pool.submit(jobs.load_evaluation_keys, keys).exception(60), DamagedBlobError)
        (tmp_path / "away").rename(last)
        assert pool.submit(jobs.load_evaluation_keys, keys).exception(60) is None
