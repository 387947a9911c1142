"""From alerts to notifications, for one sink: grouping, mutes, all-clears and the cap.

Each step is one transaction, and an alert is let go only in the one that queues its notification.
"""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from owner.alerts import notification
from owner.alerts.alert import Alert
from owner.alerts.notification import Notification, passes_limit
from owner.sinks.base.sink import Sink
from owner.store.history import History
from owner.store.mutes import muted_until
from owner.store.sinks import Told

USUAL_KINDS = ("change", "silent", "resumed", "problem", "resolved")
SUMMARY_SECONDS = 600.0  # between messages, once the cap is reached

_ENDS = ("resumed", "resolved")
_MAX_WAITS = 6  # for an incident that keeps growing
_REMINDER_SECONDS = 20 * 3600
_AT_A_TIME = 2000


@dataclass
class _Group:
    """The alerts of one incident that wait. Its times are this run's, so that a restart waits for the rest anew."""

    first: float
    last: float
    alerts: dict[int, Alert] = field(default_factory=dict)  # by serial


class Grouper:
    def __init__(self, history: History, name: str, sink: Sink, streams_of: Callable[[str], Collection[str]]) -> None:
        self._history, self._name, self._sink, self._streams_of = history, name, sink, streams_of
        self._kinds = USUAL_KINDS if sink.kinds is None else sink.kinds
        self._groups: dict[str, _Group] = {}
        self._ended: dict[str, float] = {}  # since when, of the incidents that were told
        self._gather(history.sinks.held(name))

    def step(self) -> None:
        """After an error, use a new one."""
        self._hold_new_alerts()
        now, sinks = time.monotonic(), self._history.sinks
        if not (awaited := sinks.awaiting_end(self._name)) and not self._groups:
            return
        sent = sinks.sent_in_last_hour(self._name, time.time())
        allowed = self._sink.max_per_hour - len(sent)
        if allowed <= 0 and time.time() - sent[-1] < SUMMARY_SECONDS:
            return
        still_open, mutes = self._history.incidents.open_ids(), self._history.mutes.active()
        self._ended = {incident: self._ended.get(incident, now) for incident in awaited - still_open}
        ends = [at for at, since in self._ended.items() if now - since >= self._sink.wait and at not in self._groups]
        due = {at: of for at, group in self._groups.items() if (of := self._due(group, now, at in still_open, mutes))}
        if not ends and not due:
            return
        with self._history.transaction():
            made = [self._end(incident, mutes) for incident in ends]
            made += [self._begin(at, alerts, at in still_open, mutes) for at, alerts in due.items()]
            many = [each for each in made if each]
            for each in many if len(many) <= max(1, allowed) else [notification.summary(many)]:
                sinks.queue(self._name, each)

    def _hold_new_alerts(self) -> None:
        while found := self._history.sinks.next_alerts(self._name, _AT_A_TIME):
            wanted = [(serial, at) for serial, at in found if at.kind in self._kinds and at.kind not in _ENDS]
            with self._history.transaction():
                self._history.sinks.hold(self._name, (serial for serial, _ in wanted))
                self._history.sinks.advance(self._name, found[-1][0])
            self._gather(wanted)

    def _gather(self, alerts: list[tuple[int, Alert]]) -> None:
        now = time.monotonic()
        for serial, alert in alerts:
            group = self._groups.setdefault(alert.incident, _Group(now, now))
            group.alerts[serial], group.last = alert, now

    def _due(self, group: _Group, now: float, is_open: bool, mutes: dict[str, float]) -> dict[int, Alert]:
        """A muted alert waits while its incident is open, since it is news if that outlasts the mute."""
        if now - group.last < self._sink.wait and now - group.first < _MAX_WAITS * self._sink.wait:
            return {}
        return {serial: at for serial, at in group.alerts.items() if not (is_open and muted_until(mutes, at.stream))}

    def _begin(self, name: str, due: dict[int, Alert], is_open: bool, mutes: dict[str, float]) -> Notification | None:
        sinks, group, now = self._history.sinks, self._groups.pop(name), time.time()
        sinks.release(self._name, due)
        if rest := {serial: alert for serial, alert in group.alerts.items() if serial not in due}:
            self._groups[name] = _Group(group.first, group.last, rest)
        alerts = [
            alert
            for alert in due.values()
            if (is_open or not (alert.muted or muted_until(mutes, alert.stream)))
            and not self._history.mutes.is_retired(alert.stream)
        ]
        incident, told = self._history.incidents.get(name), sinks.told(self._name, name)
        if not alerts or not incident:
            return None
        has_limit = any(map(passes_limit, alerts))
        is_news = not incident.acknowledged and (
            not told
            or (is_open and not told.awaits_end)
            or (has_limit and not told.has_limit)
            or (alerts[0].kind == "problem" and abs(now - told.time) >= _REMINDER_SECONDS)
        )
        if not is_news:
            return None
        sinks.set_told(self._name, name, Told(now, has_limit or bool(told and told.has_limit), awaits_end=True))
        return notification.of_incident(alerts, self._streams_of(incident.device))

    def _end(self, name: str, mutes: dict[str, float]) -> Notification | None:
        incident = self._history.incidents.get(name)
        if incident and incident.open:
            return None
        self._history.sinks.end_told(self._name, name)
        if not (incident and incident.ended and incident.ending == "back"):
            return None
        if all(muted_until(mutes, stream) for stream in incident.streams):
            return None
        found = notification.all_clear(
            self._history.incidents.alerts(name), incident.ended, self._streams_of(incident.device)
        )
        return found if found.kind in self._kinds else None
