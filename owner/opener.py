"""Decrypt and analyse the alerts in the inbox. They have their receipts, so nothing here shows to the curator."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec

from hushpoint.errors import HushpointError
from hushpoint.fhe import jobs
from hushpoint.fhe.pool import Runner
from hushpoint.fhe.worker import WorkerLostError
from hushpoint.interpret import unanswered
from hushpoint.link.messages import Alert
from hushpoint.logs import Throttle
from hushpoint.rows import summarised
from hushpoint.stats.outcome import Outcome
from hushpoint.stats.summaries import Statistic
from owner.analysis import Analysis, Outcomes, analyse
from owner.history import History
from owner.keyring import Keyring
from owner.news import record_window
from owner.past import past_of
from owner.site import Stream

log = logging.getLogger(__name__)

T = TypeVar("T")

_MOST_AT_ONCE = 8
_MOST_ATTEMPTS = 6


@dataclass
class _Opening:
    alert: Alert
    stream: Stream
    failure: str | None
    decrypting: dict[Statistic, Future[Outcome]] = field(default_factory=dict)
    analysing: Future[Analysis] | None = None
    attempts: int = 0
    not_before: float = 0.0

    def outcomes(self) -> Outcomes:
        return {name: future.result() for name, future in self.decrypting.items()}


class Opener:
    def __init__(
        self, history: History, keyring: Keyring, pool: Runner, analysts: Runner, wake: Callable[[], None]
    ) -> None:
        """The `analysts` make no pads, or a long analysis would show as a late one."""
        self.on_opened: Callable[[Alert, Outcomes | str], None] = lambda alert, outcomes: None
        self._history, self._keyring, self._pool, self._analysts, self._wake = history, keyring, pool, analysts, wake
        self._openings: dict[int, _Opening] = {}
        self._last_serial = 0
        self._throttle = Throttle(log, seconds=900)

    def step(self) -> None:
        waiting: set[str] = set()
        for serial, opening in list(self._openings.items()):
            # A stream's windows are analysed in their order, since each reads what the last one stored.
            if analysis := self._advance(opening, is_next=opening.stream.id not in waiting):
                record_window(self._history, opening.stream, opening.alert, analysis)
                del self._openings[serial]
                self.on_opened(opening.alert, opening.failure or opening.outcomes())
            else:
                waiting.add(opening.stream.id)
        query = "SELECT serial, body FROM inbox WHERE serial > ? ORDER BY serial LIMIT ?"
        for serial, body in self._history.run(query, self._last_serial, _MOST_AT_ONCE - len(self._openings)).fetchall():
            self._last_serial, alert = serial, msgspec.msgpack.decode(body, type=Alert)
            if self._keyring.has_secret_for(alert.stream):
                stream = self._keyring.streams[alert.stream]
                self._openings[serial] = _Opening(alert, stream, alert.failure or _misfit(alert, stream))
            else:
                self._throttle.warn("an alert's key is not in this folder; it is kept until the key is restored")
            self._wake()

    def _advance(self, opening: _Opening, *, is_next: bool) -> Analysis | None:
        """None while it is still open."""
        try:
            if not opening.failure and self._is_decrypted(opening) and is_next:
                return self._analysis(opening)
        except (HushpointError, OSError) as error:
            if isinstance(error, WorkerLostError) and opening.attempts + 1 < _MOST_ATTEMPTS:
                opening.decrypting, opening.analysing = {}, None
                opening.not_before = time.monotonic() + 2**opening.attempts
                opening.attempts += 1
            else:
                opening.failure = f"its result cannot be {'analysed' if opening.analysing else 'decrypted'} ({error})"
        if opening.failure and is_next:
            return Analysis(unanswered(opening.stream.settings, opening.alert.rows, opening.failure), failed=True)
        return None

    def _is_decrypted(self, opening: _Opening) -> bool:
        if not opening.decrypting and time.monotonic() >= opening.not_before:
            counts = [row.count for row in summarised(opening.alert.rows)]
            for name, result in opening.alert.results.items():
                opening.decrypting[name] = self._submit(self._pool, opening, jobs.open_result, name, result, counts)
        return bool(opening.decrypting) and all(future.done() for future in opening.decrypting.values())

    def _analysis(self, opening: _Opening) -> Analysis | None:
        alert, stream = opening.alert, opening.stream
        if not opening.analysing:
            known = stream.settings, alert.rows, opening.outcomes(), past_of(self._history, stream, alert)
            opening.analysing = self._submit(self._analysts, opening, analyse, *known)
        return opening.analysing.result() if opening.analysing.done() else None

    def _submit(self, runner: Runner, opening: _Opening, job: Callable[..., T], *arguments: Any) -> Future[T]:
        future = runner.submit(job, self._keyring.secret_keys(opening.stream), *arguments)
        future.add_done_callback(lambda done: self._wake())
        return future


def _misfit(alert: Alert, stream: Stream) -> str | None:
    fits = alert.key_set == stream.key_set and set(alert.results) == set(stream.settings.statistics)
    return None if fits and len(summarised(alert.rows)) >= 2 else "the curator's answer does not fit the stream"
