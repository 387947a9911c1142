"""What the owner keeps of live streams: each one's detector, and how far its checks have come."""

from dataclasses import dataclass
from typing import NamedTuple

from hushpoint.detectors.live import state
from hushpoint.detectors.live.detector import LiveDetector
from hushpoint.storage.blobs import digest_of
from hushpoint.storage.database import Database


class Learning(NamedTuple):
    block_size: int
    blocks: int
    blocks_to_learn: int
    seconds_per_block: float | None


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
