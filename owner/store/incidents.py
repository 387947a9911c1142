"""Incidents: the alerts of one event, whether it goes on, and what a person has said of it."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import msgspec

from hushpoint.detectors.live.events import Label
from hushpoint.storage.database import Database
from hushpoint.text import iso_time
from owner.alerts.alert import Alert, AlertKind

Ending = Literal["back", "lasted", "normal", "retired"]

RECENT_SECONDS = 86400  # for which a change that nobody has seen to asks for attention

OF_DEVICE = "(stream = ?1 OR (stream > ?1 || '/' AND stream < ?1 || '0'))"  # in ASCII, 0 follows the slash

# Of its streams' endings, the one that comes last in the alphabet speaks for it. So it is `back` only if all are.
_OF_LIVE = """SELECT id, device, min(began), iif(min(ended NOT NULL), max(ended), NULL),
    iif(min(ended NOT NULL), max(ending), NULL), json_group_array(stream), acknowledged, label
    FROM incidents LEFT JOIN incident_marks USING (id) WHERE {} GROUP BY id ORDER BY 3"""
# Each stream's part in an incident that goes on.
_OPEN = """SELECT id AS incident, stream, 'change' AS kind FROM incidents WHERE ended IS NULL
    UNION ALL SELECT incident, stream, 'silent' FROM silences
    UNION ALL SELECT incident, problems.stream, 'problem' FROM problems JOIN notices ON id = notice"""
_UNSEEN = """SELECT incident, stream, kind FROM notices WHERE kind = 'change' AND stored > ? AND look_back IS NULL
    AND stream NOT IN (SELECT stream FROM retired) AND incident NOT IN (SELECT id FROM incident_marks)
    AND NOT EXISTS (SELECT 1 FROM incidents WHERE id = incident AND stream = notices.stream AND ending != 'lasted')"""


class Incident(msgspec.Struct, frozen=True):
    id: str
    device: str
    began: str
    ended: str | None
    ending: Ending | None
    streams: list[str]
    acknowledged: str | None = None
    label: Label | None = None
    kind: AlertKind = "change"
    open: bool = False  # a change in a window is neither open nor ended
    live: bool = True


@dataclass(frozen=True)
class IncidentTable:
    """The table `incidents` has those of live streams. The others follow from their alerts."""

    _db: Database

    def join(self, stream: str, alert: str, began: float, noticed: float, reach: float) -> str:
        """That of the device's which is within `reach` of this alert, else the stream's open one, else a new one."""
        device = stream.partition("/")[0]
        near = """SELECT id FROM incidents WHERE device = ?1 AND coalesce(ended > ?2, 1)
            AND began - ?4 <= ?3 AND ?2 <= noticed + ?4 AND ending IS NOT 'normal' ORDER BY noticed DESC"""
        own = "SELECT id FROM incidents WHERE stream = ? AND ended IS NULL ORDER BY noticed DESC"
        incident: str = self._db.value(near, device, began, noticed, reach) or self._db.value(own, stream) or alert
        statement = """INSERT INTO incidents VALUES (?, ?, ?, ?, ?, NULL, NULL)
            ON CONFLICT (id, stream) DO UPDATE SET noticed = excluded.noticed, ended = NULL, ending = NULL"""
        self._db.run(statement, incident, stream, device, began, noticed)
        return incident

    def leave(self, stream: str, when: float, ending: Ending) -> None:
        """An incident ends with the last of its streams."""
        self._db.run(
            "UPDATE incidents SET ended = ?, ending = ? WHERE stream = ? AND ended IS NULL", when, ending, stream
        )

    def set_ending(self, incident: str, stream: str, when: float | None, ending: Ending | None) -> None:
        self._db.run(
            "UPDATE incidents SET ended = ?, ending = ? WHERE id = ? AND stream = ?", when, ending, incident, stream
        )
        if ending is None:
            self._db.run("UPDATE told SET awaits_end = 1 WHERE incident = ?", incident)

    def last_noticed(self, incident: str) -> dict[str, float]:
        return dict(self._db.run("SELECT stream, noticed FROM incidents WHERE id = ?", incident).fetchall())

    def mark(self, incident: str, label: Label | None = None) -> None:
        """A label acknowledges it too."""
        statement = """INSERT INTO incident_marks VALUES (?1, ?2, ?3)
            ON CONFLICT (id) DO UPDATE SET label = coalesce(?3, label)"""
        self._db.run(statement, incident, time.time(), label)

    def count_marks(self) -> list[tuple[Label | None, int]]:
        return [
            (label, count) for label, count in self._db.run("SELECT label, count(*) FROM incident_marks GROUP BY 1")
        ]

    def of_live_streams(self, *, only_open: bool = False) -> list[Incident]:
        return self._live("id IN (SELECT id FROM incidents WHERE ended IS NULL)" if only_open else "1")

    def open_ids(self, *streams: str) -> set[str]:
        """Of these streams or roles, if any are given."""
        chosen = f"WHERE stream IN ({', '.join('?' * len(streams))})" * bool(streams)
        return set(self._db.column(f"SELECT incident FROM ({_OPEN}) {chosen}", *streams))

    def needing_attention(self) -> list[tuple[str, str, str]]:
        """Incident, stream and kind: of those that are open, and of the last day's changes that nobody has seen to."""
        found = self._db.run(f"{_OPEN} UNION {_UNSEEN}", time.time() - RECENT_SECONDS)
        return [(incident, stream, kind) for incident, stream, kind in found]

    def latest_first(self, incidents: Iterable[str]) -> list[str]:
        """Those that are acknowledged come last."""
        query = """SELECT value FROM json_each(?) ORDER BY value IN (SELECT id FROM incident_marks),
            (SELECT min(serial) FROM notices WHERE incident = value) DESC"""
        return self._db.column(query, msgspec.json.encode(list(incidents)).decode())

    def of_device(self, device: str, limit: int) -> list[str]:
        """The latest first."""
        query = f"""SELECT incident FROM notices WHERE {OF_DEVICE} AND look_back IS NULL
            AND +kind IN ('change', 'silent', 'problem') GROUP BY +incident ORDER BY min(serial) DESC LIMIT ?2"""
        return self._db.column(query, device, limit)

    def beginning_with(self, start: str) -> list[str]:
        query = "SELECT DISTINCT incident FROM notices WHERE incident >= ?1 AND incident < ?1 || 'g' LIMIT 2"
        return self._db.column(query, start)

    def alerts(self, incident: str) -> list[Alert]:
        found = self._db.column("SELECT body FROM notices WHERE incident = ? ORDER BY serial", incident)
        return [msgspec.json.decode(body, type=Alert) for body in found]

    def get(self, incident: str) -> Incident | None:
        if live := self._live("id = ?", incident):
            return live[0]
        if not (alerts := self.alerts(incident)):
            return None
        is_open = self._db.has(f"({_OPEN}) WHERE incident = ?", incident)
        ended = None if is_open else max((at.time for at in alerts if at.kind in ("resumed", "resolved")), default=None)
        acknowledged = self._db.value("SELECT acknowledged FROM incident_marks WHERE id = ?", incident)
        return Incident(
            id=incident,
            device=alerts[0].stream.partition("/")[0],
            began=min(alert.time for alert in alerts),
            ended=ended,
            ending="back" if ended else None,
            streams=sorted({alert.stream for alert in alerts}),
            acknowledged=acknowledged and iso_time(acknowledged),
            kind=alerts[0].kind,
            open=is_open,
            live=False,
        )

    def _live(self, condition: str, *values: object) -> list[Incident]:
        return [
            Incident(
                id=name,
                device=device,
                began=iso_time(began),
                ended=None if ended is None else iso_time(ended),
                ending=ending,
                streams=sorted(msgspec.json.decode(streams)),
                acknowledged=acknowledged and iso_time(acknowledged),
                label=label,
                open=ended is None,
            )
            for name, device, began, ended, ending, streams, acknowledged, label in self._db.run(
                _OF_LIVE.format(condition), *values
            )
        ]
