"""What the owner keeps of live streams: each one's detector, how far its checks have come, and its incidents."""

from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from hushpoint.detectors.live import state
from hushpoint.detectors.live.detector import LiveDetector
from hushpoint.storage.blobs import digest_of
from hushpoint.storage.database import Database
from hushpoint.text import iso_time

_INCIDENTS = """SELECT id, device, min(began), iif(min(ended NOT NULL), max(ended), NULL),
    iif(min(ended NOT NULL), max(ending), NULL), json_group_array(stream) FROM incidents GROUP BY id"""


class Learning(NamedTuple):
    block_size: int
    blocks: int
    blocks_to_learn: int
    seconds_per_block: float | None


class Incident(msgspec.Struct, frozen=True):
    id: str
    device: str
    began: str
    ended: str | None
    ending: str | None  # `lasted` if any of its sensors has kept its new state, and else `back`
    streams: list[str]


@dataclass(frozen=True)
class LiveTable:
    """Streams are given by their full names, since what is learnt holds under new keys and bounds."""

    _db: Database

    def detector(self, stream: str, block_size: int) -> LiveDetector | None:
        """A new one if there is none for this block size, and None if the stored one is damaged."""
        query = "SELECT digest, body FROM detectors WHERE stream = ? AND block_size = ?"
        if not (found := self._db.run(query, stream, block_size).fetchone()):
            return LiveDetector(block_size)
        return state.decode(found[1]) if isinstance(found[1], bytes) and digest_of(found[1]) == found[0] else None

    def save(self, stream: str, detector: LiveDetector) -> None:
        data = state.encode(detector)
        learning = detector.block_size, detector.normal.blocks, detector.blocks_to_learn, detector.pace.seconds
        self._db.insert("detectors", stream, *learning, digest_of(data), data, on_conflict="REPLACE")

    def learning(self) -> dict[str, Learning]:
        query = "SELECT stream, block_size, blocks, blocks_to_learn, seconds_per_block FROM detectors"
        return {stream: Learning(*rest) for stream, *rest in self._db.run(query)}

    def end(self, generation: str) -> int | None:
        """Of the rows whose check has come."""
        found: int | None = self._db.value("SELECT end_row FROM check_ends WHERE generation = ?", generation)
        return found

    def note_end(self, generation: str, end_row: int) -> None:
        statement = """INSERT INTO check_ends VALUES (?1, ?2)
            ON CONFLICT (generation) DO UPDATE SET end_row = max(end_row, ?2)"""
        self._db.run(statement, generation, end_row)

    def join_incident(self, stream: str, alert: str, began: float, noticed: float, reach: float) -> str:
        """That of the device's which is within `reach` of this alert, else the stream's open one, else a new one."""
        device = stream.partition("/")[0]
        near = """SELECT id FROM incidents WHERE device = ?1 AND coalesce(ended > ?2, 1)
            AND began - ?4 <= ?3 AND ?2 <= noticed + ?4 ORDER BY noticed DESC"""
        own = "SELECT id FROM incidents WHERE stream = ? AND ended IS NULL ORDER BY noticed DESC"
        incident: str = self._db.value(near, device, began, noticed, reach) or self._db.value(own, stream) or alert
        statement = """INSERT INTO incidents VALUES (?, ?, ?, ?, ?, NULL, NULL)
            ON CONFLICT (id, stream) DO UPDATE SET noticed = excluded.noticed, ended = NULL, ending = NULL"""
        self._db.run(statement, incident, stream, device, began, noticed)
        return incident

    def leave_incidents(self, stream: str, when: float, ending: str) -> None:
        """An incident ends with the last of its streams."""
        self._db.run(
            "UPDATE incidents SET ended = ?, ending = ? WHERE stream = ? AND ended IS NULL", when, ending, stream
        )

    def incidents(self, *, only_open: bool = False) -> list[Incident]:
        found = self._db.run(f"{_INCIDENTS} {'HAVING max(ended IS NULL)' * only_open} ORDER BY 3")
        return [
            Incident(name, device, iso_time(began), ended and iso_time(ended), ending, sorted(msgspec.json.decode(of)))
            for name, device, began, ended, ending, of in found
        ]
