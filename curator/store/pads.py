"""The pads that are wished for, and those that are in stock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from curator.store.files import FileDatabase
from hushpoint.protocol.messages import Pad, PadWish

_ONE = "stream = ? AND nonce = ? AND matrix = ?"

_BY_WORTH = """
    SELECT stream, nonce, matrix, size FROM (
        SELECT *, row_number() OVER (PARTITION BY stream, rank ORDER BY place) AS turn FROM (
            SELECT p.stream, p.nonce, p.matrix, p.rowid AS place,
                (SELECT sum(size) FROM files f WHERE (f.stream, f.matrix, f.nonce) = (p.stream, p.matrix, p.nonce))
                    AS size,
                CASE WHEN NOT needed THEN 2
                    WHEN p.nonce != s.nonce OR s.next_row >= m.end_row OR EXISTS (
                        SELECT 1 FROM windows w
                        WHERE w.stream = p.stream AND w.first_row < m.end_row AND w.end_row > m.first_row) THEN 0
                    ELSE 1 END AS rank
            FROM pads p JOIN streams s ON s.id = p.stream
                LEFT JOIN matrices m ON m.stream = p.stream AND m.number = p.matrix))
    ORDER BY rank, turn, place"""


@dataclass(frozen=True)
class PadTable:
    _db: FileDatabase

    def wish(self, stream: str, nonce: bytes, is_needed: Mapping[int, bool]) -> None:
        statement = """INSERT INTO pads (stream, matrix, nonce, needed) VALUES (?, ?, ?, ?)
            ON CONFLICT (stream, matrix, nonce) DO UPDATE SET needed = 1 WHERE excluded.needed AND NOT needed"""
        self._db.run_many(statement, [(stream, matrix, nonce, needed) for matrix, needed in is_needed.items()])

    def is_wished(self, pad: Pad) -> bool:
        return self._db.has(f"pads WHERE {_ONE} AND NOT stocked", pad.stream, pad.nonce, pad.matrix)

    def stock(self, pad: Pad) -> None:
        self._db.run(f"UPDATE pads SET stocked = 1 WHERE {_ONE}", pad.stream, pad.nonce, pad.matrix)
        self._db.add_file(pad.cosines, pad.stream, "cosines", pad.matrix, pad.nonce)
        self._db.add_file(pad.sines, pad.stream, "sines", pad.matrix, pad.nonce)

    def unstock(self, pad: PadWish) -> None:
        """It is wished for again."""
        self._db.drop_files(self._db.files_where(_ONE, pad.stream, pad.nonce, pad.matrix))
        self._db.run(f"UPDATE pads SET stocked = 0 WHERE {_ONE}", pad.stream, pad.nonce, pad.matrix)

    def drop_unneeded(self, stream: str, but_nonce: bytes = b"", from_matrix: int = 0) -> None:
        self.drop_where("stream = ? AND NOT needed AND (nonce != ? OR matrix < ?)", stream, but_nonce, from_matrix)

    def drop_where(self, condition: str, *values: Any) -> None:
        query = f"SELECT stream, nonce, matrix FROM pads WHERE {condition} AND stocked"
        for pad in self._db.records(PadWish, query, *values):
            self.unstock(pad)
        self._db.run(f"DELETE FROM pads WHERE {condition}", *values)

    def by_worth(self) -> list[tuple[PadWish, int | None]]:
        """With its size, if in stock. First those that work waits for, last the stock ahead; streams take turns."""
        return [(PadWish(*pad), size) for *pad, size in self._db.run(_BY_WORTH)]

    def are_lacking(self, stream: str, matrix: int) -> bool:
        return self._db.has("pads WHERE stream = ? AND matrix = ? AND needed AND NOT stocked", stream, matrix)

    def old_nonce(self, stream: str, matrix: int) -> bytes | None:
        """Of a pad that is in stock for rows from before a restart."""
        query = """SELECT pads.nonce FROM pads JOIN streams ON id = stream
            WHERE stream = ? AND matrix = ? AND needed AND stocked AND pads.nonce != streams.nonce"""
        return next(iter(self._db.column(query, stream, matrix)), None)

    def last_matrices(self) -> dict[str, int]:
        """For each stream, the last that is in stock under its present nonce."""
        query = """SELECT stream, max(matrix) FROM pads JOIN streams ON id = stream AND streams.nonce = pads.nonce
            WHERE stocked GROUP BY stream"""
        return dict(self._db.run(query).fetchall())
