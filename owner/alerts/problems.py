"""Each problem is one alert when it begins, one for each day that it lasts, and an all-clear."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from hushpoint.text import iso_time
from owner.alerts.alert import Alert, alert_id
from owner.store.history import History, OpenProblem

CLEAR_SECONDS = 10.0  # that a problem must stay away, so that one that comes and goes is told once

_REMINDER_SECONDS = 86400


class Problem(NamedTuple):
    stream: str  # or the role
    text: str
    incident: str = ""  # if it is part of one that has begun


class ProblemLog:
    def __init__(self, history: History) -> None:
        self._history = history
        self._open = history.open_problems()
        self._gone_since: dict[tuple[str, str], float] = {}

    def incident_of(self, role: str, cause: str) -> str:
        """Empty unless it is open."""
        return self._history.incident_of(known.alert) if (known := self._open.get((role, cause))) else ""

    def update(self, role: str, problems: Mapping[str, Problem]) -> None:
        """With all that a role has just now, by cause."""
        now = time.time()
        for cause, problem in problems.items():
            self._gone_since.pop((role, cause), None)
            known = self._open.get((role, cause))
            if known is None or abs(now - known.told) >= _REMINDER_SECONDS:
                alert = _alert(alert_id("problem", role, cause, now), problem, now)
                alert = replace(alert, incident=self.incident_of(role, cause)) if known else alert
                opened = OpenProblem(known.alert if known else alert.id, problem.stream, problem.text, now)
                self._store((role, cause), opened, alert)
        for key in [key for key in self._open if key[0] == role and key[1] not in problems]:
            if self._gone_since.setdefault(key, time.monotonic()) + CLEAR_SECONDS <= time.monotonic():
                ended = self._open[key]
                over = Problem(ended.stream, f"this is over: {ended.text}", self.incident_of(*key))
                self._store(key, None, _alert(alert_id("resolved", ended.alert), over, now, ended.alert))
                del self._gone_since[key]

    def _store(self, key: tuple[str, str], problem: OpenProblem | None, alert: Alert) -> None:
        with self._history.transaction():
            self._history.add_alerts([alert])
            self._history.set_open_problem(key, problem)
        self._open = self._history.open_problems()


def _alert(name: str, problem: Problem, now: float, resolves: str | None = None) -> Alert:
    return Alert(
        id=name,
        kind="resolved" if resolves else "problem",
        stream=problem.stream,
        time=iso_time(now),
        text=problem.text,
        resolves=resolves,
        incident=problem.incident,
    )
