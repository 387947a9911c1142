"""How far each sink has got through the alerts, what it holds back or has told of, and why it fails."""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from hushpoint.storage.database import Database
from owner.alerts.alert import Alert
from owner.alerts.notification import Notification

_HOUR = 3600


class Told(NamedTuple):
    """What a sink that groups has said of an incident."""

    time: float
    has_limit: bool
    awaits_end: bool


@dataclass(frozen=True)
class SinkTable:
    _db: Database

    def add(self, sink: str) -> None:
        """One that is new begins with the next alert."""
        statement = "INSERT OR IGNORE INTO sinks (name, delivered) SELECT ?, coalesce(max(serial), 0) FROM notices"
        self._db.run(statement, sink)

    def next_alerts(self, sink: str, limit: int) -> list[tuple[int, Alert]]:
        query = """SELECT serial, body FROM notices WHERE serial > (SELECT delivered FROM sinks WHERE name = ?)
            AND look_back IS NULL ORDER BY serial LIMIT ?"""
        return self._alerts(query, sink, limit)

    def advance(self, sink: str, serial: int) -> None:
        self._db.run("UPDATE sinks SET delivered = ? WHERE name = ?", serial, sink)

    def set_problem(self, sink: str, problem: str | None) -> None:
        self._db.run("UPDATE sinks SET problem = ?1 WHERE name = ?2 AND problem IS NOT ?1", problem, sink)

    def failing(self) -> dict[str, tuple[str, int]]:
        """Why each fails, and how many alerts wait for it."""
        query = """SELECT name, problem, (SELECT count(*) FROM notices WHERE serial > delivered AND look_back IS NULL)
            + (SELECT count(*) FROM held WHERE sink = name)
            + (SELECT count(*) FROM notifications WHERE sink = name AND sent IS NULL)
            FROM sinks WHERE problem NOT NULL"""
        return {name: (problem, waiting) for name, problem, waiting in self._db.run(query)}

    def retained_topics(self, sink: str) -> set[str]:
        return set(json.loads(self._db.value("SELECT retained FROM sinks WHERE name = ?", sink) or "[]"))

    def set_retained_topics(self, sink: str, topics: Iterable[str]) -> None:
        self._db.run("UPDATE sinks SET retained = ? WHERE name = ?", json.dumps(sorted(topics)), sink)

    def hold(self, sink: str, serials: Iterable[int]) -> None:
        self._db.run_many("INSERT OR IGNORE INTO held VALUES (?, ?)", [(sink, serial) for serial in serials])

    def held(self, sink: str) -> list[tuple[int, Alert]]:
        return self._alerts("SELECT serial, body FROM held JOIN notices USING (serial) WHERE sink = ? ORDER BY 1", sink)

    def release(self, sink: str, serials: Iterable[int]) -> None:
        self._db.run_many("DELETE FROM held WHERE sink = ? AND serial = ?", [(sink, serial) for serial in serials])

    def told(self, sink: str, incident: str) -> Told | None:
        query = "SELECT time, has_limit, awaits_end FROM told WHERE incident = ? AND sink = ?"
        return next(iter(self._db.records(Told, query, incident, sink)), None)

    def set_told(self, sink: str, incident: str, told: Told) -> None:
        self._db.insert("told", incident, sink, *told, on_conflict="REPLACE")

    def awaiting_end(self, sink: str) -> set[str]:
        return set(self._db.column("SELECT incident FROM told WHERE sink = ? AND awaits_end", sink))

    def end_told(self, sink: str, incident: str) -> None:
        self._db.run("UPDATE told SET awaits_end = 0 WHERE incident = ? AND sink = ?", incident, sink)

    def queue(self, sink: str, notification: Notification) -> None:
        self._db.insert("notifications", None, sink, None, msgspec.json.encode(notification))

    def next_notification(self, sink: str) -> tuple[int, Notification] | None:
        query = "SELECT serial, body FROM notifications WHERE sink = ? AND sent IS NULL ORDER BY serial LIMIT 1"
        return next(((at, msgspec.json.decode(of, type=Notification)) for at, of in self._db.run(query, sink)), None)

    def mark_sent(self, sink: str, serial: int) -> None:
        """Only its time stays, for the cap."""
        now = time.time()
        self._db.run("UPDATE notifications SET sent = ?, body = NULL WHERE serial = ?", now, serial)
        self._db.run("DELETE FROM notifications WHERE sink = ? AND abs(sent - ?) > ?", sink, now, _HOUR)

    def sent_in_last_hour(self, sink: str, now: float) -> list[float]:
        query = "SELECT sent FROM notifications WHERE sink = ? AND sent BETWEEN ? AND ? ORDER BY sent"
        return self._db.column(query, sink, now - _HOUR, now)

    def _alerts(self, query: str, *values: object) -> list[tuple[int, Alert]]:
        return [(serial, msgspec.json.decode(body, type=Alert)) for serial, body in self._db.run(query, *values)]
