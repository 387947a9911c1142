"""The owner's database as a whole: windows, alerts, problems and look-backs. Alerts are in the table `notices`."""

import json
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from hushpoint.analysis.report import Change, Report
from hushpoint.errors import InputError
from hushpoint.protocol.messages import Health, LackingRows, LookBack, LookBackAnswer
from hushpoint.storage.blobs import digest_of
from hushpoint.storage.database import Database, DatabaseError, Fact
from hushpoint.storage.files import is_locked
from hushpoint.storage.seen_readings import SeenReadings
from hushpoint.text import seconds_of
from owner.alerts.alert import Alert
from owner.store.blocks import BlockTable
from owner.store.incidents import OF_DEVICE, IncidentTable
from owner.store.live import LiveTable
from owner.store.mutes import MuteTable
from owner.store.schema import SCHEMA
from owner.store.sinks import SinkTable

FILE = "alerts.db"
CANNOT_WRITE = "the alert history cannot be written ({}); the curator keeps its alerts"

_SCHEDULED = "generation = ?1 AND look_back IS NULL"
_IN_RANGE = "(?1 IS NULL OR stream = ?1) AND (?2 IS NULL OR time >= ?2) AND (?3 IS NULL OR time <= ?3)"
_SPANS = """SELECT round(min(first)), max(last) FROM (
    SELECT (julianday(json_extract(body, '$.first_time')) - 2440587.5) * 86400 AS first, time AS last
    FROM windows WHERE generation IN (SELECT value FROM json_each(?1)) AND json_extract(body, '$.status') != 'failed'
    ) WHERE last >= ?2 AND first <= ?3 GROUP BY CAST((last - ?2) / ?4 AS INTEGER) ORDER BY 1"""


class WindowRecord(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    stream: str
    status: Literal["change", "no-change", "inconclusive", "failed"]
    first_row: int
    end_row: int
    first_time: str | None
    last_time: str | None
    missing_rows: list[tuple[int, int]]  # first and last
    look_back: str | None
    report: Report  # without its summaries, which are kept as blocks


class OpenProblem(NamedTuple):
    alert: str  # the id of the first that told of it
    stream: str
    text: str
    told: float  # last


class History(Database):
    health = Fact("health", Health, msgspec.msgpack)
    curator_stores = Fact("curator stores", list[bytes], msgspec.msgpack)
    max_inbox_size = Fact("max inbox size", int)

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        super().__init__(folder / FILE, SCHEMA, create=create)
        self.seen, self.blocks, self.sinks = SeenReadings(self), BlockTable(self), SinkTable(self)
        self.live, self.incidents, self.mutes = LiveTable(self), IncidentTable(self), MuteTable(self)

    def add_window(self, record: WindowRecord, generation: str, now: float) -> None:
        place = record.stream, generation, record.look_back, seconds_of(record.last_time) if record.last_time else now
        self.insert("windows", None, record.id, *place, _text(record), record.end_row, int(now))

    def reported_until(self, generation: str, at_most: int) -> int | None:
        """The last end of a scheduled window that has come, or of a check, up to that row."""
        if (end := self.live.end(generation)) is not None:
            return min(end, at_most)
        query = f"""SELECT max(end_row) FROM (
            SELECT max(end_row) AS end_row FROM windows WHERE {_SCHEDULED} AND end_row <= ?2
            UNION ALL SELECT end_row FROM inbox WHERE {_SCHEDULED} AND end_row <= ?2)"""
        found: int | None = self.value(query, generation, at_most)
        return found

    def last_end(self, generation: str) -> int:
        """Of the scheduled window that came last, or the check."""
        if end := self.live.end(generation):
            return end
        query = f"SELECT end_row FROM {{}} WHERE {_SCHEDULED} ORDER BY serial DESC LIMIT 1"
        return next(filter(None, (self.value(query.format(table), generation) for table in ("inbox", "windows"))), 0)

    def open_problems(self) -> dict[tuple[str, str], OpenProblem]:
        """By role and cause."""
        return {(role, cause): OpenProblem(*rest) for role, cause, *rest in self.run("SELECT * FROM problems")}

    def set_open_problem(self, key: tuple[str, str], problem: OpenProblem | None) -> None:
        self.run("DELETE FROM problems WHERE role = ? AND cause = ?", *key)
        if problem:
            self.insert("problems", *key, *problem)

    def add_alerts(self, alerts: Iterable[Alert], generation: str | None = None) -> None:
        """A retired stream has none, unless a person has asked for them."""
        for at in (alert for alert in alerts if alert.look_back or not self.mutes.is_retired(alert.stream)):
            body = _text(replace(at, muted=self.mutes.holds(at.stream) and not at.look_back))
            place = at.stream, at.kind, seconds_of(at.time), generation, at.change and at.change.index, at.look_back
            self.insert("notices", None, at.id, *place, body, at.incident, int(time.time()), on_conflict="IGNORE")

    def last_window(self, *generations: str) -> WindowRecord | None:
        """Of the scheduled ones."""
        query = f"SELECT serial, body FROM windows WHERE {_SCHEDULED} ORDER BY serial DESC LIMIT 1"
        found = max((tuple(window) for each in generations for window in self.run(query, each)), default=None)
        return msgspec.json.decode(found[1], type=WindowRecord) if found else None

    def windows(
        self, stream: str | None = None, since: float | None = None, until: float | None = None
    ) -> Iterator[WindowRecord]:
        return self._windows_where(_IN_RANGE, stream, since, until)

    def analysed_spans(
        self, generations: Sequence[str], since: float, until: float, width: float
    ) -> list[tuple[float, float]]:
        """The times of the windows that have a result, merged where they end within one width."""
        return [(first, last) for first, last in self.run(_SPANS, json.dumps(generations), since, until, width)]

    def revision(self, generation: str | None = None) -> int:
        """It rises with each window and block of that generation, or with those and the alerts of all."""
        if generation:
            windows = self.value("SELECT coalesce(max(serial), 0) FROM windows WHERE generation = ?", generation)
            return int(windows) + self.blocks.end(generation)
        return sum(self.value(f"SELECT coalesce(max(rowid), 0) FROM {at}") for at in ("windows", "notices", "blocks"))

    def digest_of_facts(self) -> bytes:
        """It differs with each health, and is far cheaper to have."""
        values = self.column("SELECT CAST(value AS BLOB) FROM facts WHERE value NOT NULL ORDER BY name")
        return digest_of(b"".join(values))

    def alerts(self, stream: str | None = None, since: float | None = None, until: float | None = None) -> list[Alert]:
        return self.alerts_where(f"{_IN_RANGE} ORDER BY time, serial", stream, since, until)

    def latest_alerts(self, stream: str | None, limit: int, device: str | None = None) -> list[Alert]:
        """In the order in which they were raised, so that a new one is on top even if its event is old."""
        chosen = "stream = ?1" if stream is not None else "1" if device is None else OF_DEVICE
        return self.alerts_where(f"{chosen} ORDER BY serial DESC LIMIT ?2", stream or device, limit)

    def changes_in_time(self, stream: str, since: float, until: float, limit: int = -1) -> list[Alert]:
        """The latest first."""
        condition = "+kind = 'change' AND stream = ? AND time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?"
        return self.alerts_where(condition, stream, math.floor(since), until, limit)

    def changes_of_device(self, device: str, since: float, until: float) -> list[Alert]:
        condition = "+kind = 'change' AND look_back IS NULL AND stream GLOB ? AND time BETWEEN ? AND ?"
        return self.alerts_where(condition, f"{device}/*", since, until)

    def changes_from(self, generation: str, reading: int, look_back: str | None) -> list[Change]:
        found = self.alerts_where("generation = ? AND reading >= ? AND look_back IS ?", generation, reading, look_back)
        return [alert.change for alert in found if alert.change]

    def change_count(self, stream: str) -> tuple[int, float | None]:
        """And the time of the last."""
        query = "SELECT count(*), max(time) FROM notices WHERE stream = ? AND +kind = 'change' AND look_back IS NULL"
        count, last = self.run(query, stream).fetchone()
        return count, last

    def generation_of(self, alert: Alert) -> str:
        return self.value("SELECT generation FROM notices WHERE id = ?", alert.id) or ""

    def add_look_back(self, request: LookBack) -> None:
        self.insert("look_backs", request.id, msgspec.msgpack.encode(request), None, None, None)

    def unanswered_look_backs(self) -> list[LookBack]:
        found = self.column("SELECT request FROM look_backs WHERE coalesce(windows, refusal) IS NULL")
        return [msgspec.msgpack.decode(request, type=LookBack) for request in found]

    def answer_look_back(self, request: str, answer: LookBackAnswer | str) -> None:
        """Or with why it is refused."""
        fields = (answer, None, None) if isinstance(answer, str) else (None, answer.windows, _text(answer.lacking))
        self.run("UPDATE look_backs SET refusal = ?, windows = ?, lacking = ? WHERE id = ?", *fields, request)

    def answer_to_look_back(self, request: str) -> LookBackAnswer | str | None:
        query = "SELECT refusal, windows, coalesce(lacking, '[]') FROM look_backs WHERE id = ?"
        refusal, windows, lacking = self.run(query, request).fetchone()
        if refusal is not None or windows is None:
            return refusal and str(refusal)
        return LookBackAnswer(windows, msgspec.json.decode(lacking, type=list[LackingRows]))

    def found_by_look_back(self, request: str) -> tuple[list[WindowRecord], list[Alert]]:
        alerts = self.alerts_where("look_back = ? ORDER BY time", request)
        return list(self._windows_where("look_back = ?", request)), alerts

    def alerts_where(self, condition: str, *values: object) -> list[Alert]:
        found = self.column(f"SELECT body FROM notices WHERE {condition}", *values)
        return [msgspec.json.decode(body, type=Alert) for body in found]

    def silent_streams(self) -> dict[str, Alert]:
        """Those whose silence has been announced and has not ended. The curator may be among them."""
        return {alert.stream: alert for alert in self.alerts_where("id IN (SELECT notice FROM silences)")}

    def drop_silence(self, stream: str) -> None:
        """With no word that it has resumed."""
        self.run("DELETE FROM silences WHERE stream = ?", stream)

    def incident_of(self, alert: str) -> str:
        return self.value("SELECT incident FROM notices WHERE id = ?", alert) or alert

    def streams_without_verdict(self, windowed: Sequence[str], since: float) -> set[str]:
        """Of these generations, those whose last window gave none. And live ones whose last check has failed since."""
        windows = """SELECT stream FROM windows WHERE serial IN (SELECT (
            SELECT max(serial) FROM windows WHERE generation = value AND look_back IS NULL) FROM json_each(?))
            AND json_extract(body, '$.status') IN ('failed', 'inconclusive')"""
        checks = """SELECT stream FROM notices WHERE kind = 'inconclusive' AND stored > ? AND generation IS NULL
            AND time > coalesce((SELECT max(first_time) FROM blocks WHERE stream = notices.stream), -1e99)"""
        return {*self.column(windows, json.dumps(windowed)), *self.column(checks, since)}

    def generations_with_windows(self, generations: Sequence[str]) -> set[str]:
        query = "SELECT value FROM json_each(?) WHERE EXISTS (SELECT 1 FROM windows WHERE generation = value)"
        return set(self.column(query, json.dumps(generations)))

    def _windows_where(self, condition: str, *values: object) -> Iterator[WindowRecord]:
        for [body] in self.run(f"SELECT body FROM windows WHERE {condition} ORDER BY serial", *values):
            yield msgspec.json.decode(body, type=WindowRecord)


def for_editing(folder: Path) -> History:
    """For a command, also before the first `watch`."""
    return History(folder, create=not (folder / FILE).exists() and not is_locked(folder / SCHEMA.lock))


def last_health(folder: Path) -> Health | None:
    """For a command that can do without."""
    with suppress(InputError, DatabaseError, ValueError), closing(History(folder)) as history:
        return history.health
    return None


def _text(value: object) -> str:
    return msgspec.json.encode(value).decode()


def retired_streams(folder: Path) -> set[str]:
    with suppress(InputError), closing(History(folder)) as history:  # there is none before the first `watch`
        return history.mutes.retired()
    return set()
