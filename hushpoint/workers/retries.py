"""When to try failed work again, and when to give it up. No I/O; the caller passes the time."""

from dataclasses import dataclass

from hushpoint.fhe.rounding import ImplausibleResultError
from hushpoint.storage.blobs import DamagedBlobError
from hushpoint.workers.worker import WorkerLostError

MAX_ATTEMPTS = 12  # for a fault of the work itself: about six minutes
MAX_REST = 60.0
REPORT_FROM_ATTEMPT = 2

_REST_PER_SECOND_OF_WORK = 4  # so that long work that keeps failing leaves the workers to others
_MAX_RESTS = 15


@dataclass(frozen=True)
class Failure:
    error: BaseException
    attempts: int
    own_faults: int  # attempts that failed in the work itself, and not for want of a worker, a disk or a key
    retry_at: float

    @property
    def is_final(self) -> bool:
        return self.own_faults >= MAX_ATTEMPTS

    @property
    def is_lasting(self) -> bool:
        return self.attempts >= REPORT_FROM_ATTEMPT


def failed(before: Failure | None, error: BaseException, started: float, now: float) -> Failure:
    attempts, own_faults = (before.attempts, before.own_faults) if before else (0, 0)
    rest = max(min(2.0 ** min(attempts, 30), MAX_REST), _REST_PER_SECOND_OF_WORK * (now - started))
    if isinstance(error, ImplausibleResultError):  # the same bytes decrypt to the same values
        own_faults = MAX_ATTEMPTS
    elif not isinstance(error, WorkerLostError | OSError | DamagedBlobError):
        own_faults += 1
    return Failure(error, attempts + 1, own_faults, now + min(rest, _MAX_RESTS * MAX_REST))
