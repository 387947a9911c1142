"""A process that runs jobs for one key set. It is spawned, never forked: a forked OpenFHE hangs."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hushpoint.errors import HushpointError
from hushpoint.fhe.engines.choice import ENGINE

T = TypeVar("T")

# The worker may be another Python, so it finds this package last and its own NumPy first.
_START = "import sys; sys.path[0:1] = []; sys.path.append(sys.argv[1]); import hushpoint.workers.worker as w; w.serve()"
_PROTOCOL = 5
_CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE)
_TUNING = {
    # Spin just long enough to bridge two parallel loops. Longer slows everything tenfold when the cores are shared.
    "OMP_WAIT_POLICY": "passive",
    "GOMP_SPINCOUNT": "20000",
    "OPENBLAS_NUM_THREADS": "1",
    # Keep freed ciphertexts for reuse, not hand their pages back after each operation.
    "MALLOC_MMAP_THRESHOLD_": str(4 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",  # huge pages, where the kernel gives them on request
}
# Only large ciphertexts get threads. The heap then grows in steps that huge pages can fill.
_LARGE_TUNING = {"MALLOC_TOP_PAD_": str(64 << 20)}


class JobError(HushpointError):
    """A job raised an error."""


class WorkerLostError(JobError):
    """A job's worker was killed, ran out of memory or could not start, so another try may succeed."""


class Worker:
    def __init__(self, threads: int, openfhe_python: str | None = None) -> None:
        """Without a Python that loads OpenFHE, it runs in this one and does everything with SEAL."""
        environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NOTIFY_SOCKET")}
        command = [openfhe_python or sys.executable, "-c", _START, str(Path(__file__).parents[2])]
        tuning = _TUNING | _LARGE_TUNING if threads > 1 else _TUNING
        environment = tuning | environment | {"OMP_NUM_THREADS": str(threads), ENGINE: "" if openfhe_python else "seal"}
        try:
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        except OSError as error:
            raise WorkerLostError(f"a worker cannot be started ({error.strerror})") from None

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def memory(self, field: str = "VmRSS") -> int:
        """Resident bytes now, or with VmHWM at their peak. Zero once the worker has ended."""
        try:
            lines = Path(f"/proc/{self._process.pid}/status").read_text().splitlines()
        except OSError:
            return 0
        return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))

    def processor_seconds(self) -> float:
        """So far, on all its threads. Zero once it has ended."""
        try:
            fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        except OSError:
            return 0.0
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def call(self, job: Callable[..., T], *arguments: Any, timeout: float) -> T:
        assert self._process.stdin
        assert self._process.stdout
        started, alarm = time.monotonic(), threading.Timer(timeout, self._process.kill)
        alarm.daemon = True
        alarm.start()
        try:
            pickle.dump((job, arguments), self._process.stdin, _PROTOCOL)
            self._process.stdin.flush()
            succeeded, value, is_sound = pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
            if time.monotonic() - started >= timeout:
                raise WorkerLostError(f"a worker was stopped after {timeout:.0f} s without an answer") from None
            status = self._process.returncode
            hint = "it may have run out of memory" if status == -signal.SIGKILL else ""
            kind = JobError if -status in _CRASHES else WorkerLostError
            raise kind(f"a worker ended with status {status}", hint) from None
        finally:
            alarm.cancel()
        if not is_sound:
            self.stop()
        if not succeeded:
            raise value
        return value  # type: ignore[no-any-return]

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            try:
                pipe.close()
            except OSError:
                continue  # unsent bytes, for a worker that is gone


def serve() -> None:
    """The worker's side. Its parent decides when it ends, so it ignores the signals that are meant for the parent."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    while True:
        try:
            pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), answers, _PROTOCOL)
            answers.flush()
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            os._exit(0)


def _answer(job: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[bool, Any, bool]:
    """Whether the job succeeded, its result or its error, and whether this worker can take another."""
    try:
        return True, job(*arguments), True
    except (HushpointError, OSError) as error:
        return False, error, True
    except MemoryError:
        return False, WorkerLostError(f"{job.__name__} ran out of memory"), False
    except Exception as error:
        # OpenFHE's messages start with the path and line of its own source.
        cause = str(error).rpartition("(): ")[2] or type(error).__name__
        return False, JobError(f"{job.__name__} failed: {cause}"), True


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
