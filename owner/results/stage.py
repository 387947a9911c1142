"""Work on results that runs for each stream or device in turn, and rests after a failure."""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from hushpoint.runtime.logs import Throttle
from hushpoint.text import listed
from hushpoint.workers import retries

log = logging.getLogger(__name__)

MISFIT = "the curator's answer does not fit the stream"

_MAX_AT_ONCE = 8


@dataclass
class Work:
    subject: str  # whose failures count together
    futures: dict[Any, Future[Any]]
    started: float = field(default_factory=time.monotonic)


W = TypeVar("W", bound=Work)


class ResultStage(Generic[W]):
    def __init__(self, verb: str) -> None:
        self.verb = verb
        self.running: dict[str, W] = {}  # by the name that users know
        self._failures: dict[str, tuple[str, retries.Failure]] = {}  # by subject
        self._throttle = Throttle(log)

    def may_start(self, name: str, subject: str) -> bool:
        _, failure = self._failures.get(subject, ("", None))
        is_rested = failure is None or failure.retry_at <= time.monotonic()
        return is_rested and name not in self.running and len(self.running) < _MAX_AT_ONCE

    def conclude(self, succeed: Callable[[W, Mapping[Any, Any]], None], fail: Callable[[W, str], None]) -> None:
        for name, work in list(self.running.items()):
            if not all(future.done() for future in work.futures.values()):
                continue
            if not (error := next(filter(None, (each.exception() for each in work.futures.values())), None)):
                succeed(work, {key: future.result() for key, future in work.futures.items()})
                self._failures.pop(work.subject, None)
            elif self._has_failed_for_good(name, work, error):
                fail(work, f"its result cannot be {self.verb} ({error})")
                del self._failures[work.subject]
            del self.running[name]

    def problem(self) -> str:
        if not (lasting := [(name, failure.error) for name, failure in self._failures.values() if failure.is_lasting]):
            return ""
        names = listed(sorted({name for name, _ in lasting}))
        return f"results of {names} cannot be {self.verb} ({lasting[0][1]}); they are kept, and tried again"

    def _has_failed_for_good(self, name: str, work: W, error: BaseException) -> bool:
        _, before = self._failures.get(work.subject, ("", None))
        failure = retries.failed(before, error, work.started, time.monotonic())
        self._failures[work.subject] = name, failure
        self._throttle.warn(f"{name}: a result cannot be {self.verb} ({error})")
        return failure.is_final
