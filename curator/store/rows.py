"""Rows, and the matrices that hold them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from curator.store.files import FileDatabase
from curator.store.pads import PadTable
from hushpoint.crypto.pad_cipher import WORD
from hushpoint.fhe.layout import Layout
from hushpoint.protocol.messages import RowHeader, Rows
from hushpoint.stats.summaries import MIN_ROW_READINGS
from hushpoint.streams.reading_ids import IdRange, implied_by, part
from hushpoint.streams.rows import RowSpan

OF_MATRIX = """stream = ?1 AND number >= (SELECT first_row FROM matrices WHERE stream = ?1 AND number = ?2)
    AND number < (SELECT end_row FROM matrices WHERE stream = ?1 AND number = ?2)"""

_BETWEEN = "stream = ? AND number >= ? AND number < ?"
_IS_CLOSED = "phase IN ('replaced', 'withdrawn')"

_OPEN_MATRICES = f"""
    SELECT m.number,
        NOT EXISTS (
            SELECT 1 FROM rows r WHERE r.stream = s.id AND r.number >= first_row AND r.number < end_row AND unsummarised
        ),
        {_IS_CLOSED} OR (next_row >= end_row AND end_row - max(first_row, floor) <= (
            SELECT count(*) FROM rows r
            WHERE r.stream = s.id AND r.number >= max(first_row, floor) AND r.number < end_row))
    FROM matrices m JOIN streams s ON s.id = m.stream WHERE m.stream = ? AND NOT sealed ORDER BY m.number"""

_SPENT_MATRICES = f"""
    SELECT stream, number, end_row, arrived FROM (
        SELECT stream, min(number) AS number, end_row, arrived FROM matrices GROUP BY stream
    ) m JOIN streams ON id = stream WHERE (end_row <= start OR ({_IS_CLOSED} AND start >= next_row))
        AND NOT EXISTS (SELECT 1 FROM windows w WHERE w.stream = m.stream AND w.first_row < m.end_row)
    ORDER BY arrived"""


class StoredRow(NamedTuple):
    id: bytes
    span: RowSpan
    readings: list[IdRange]
    is_lost: bool


class OpenMatrix(NamedTuple):
    number: int
    is_summarised: bool
    is_full: bool


class SpentMatrix(NamedTuple):
    """A stream's oldest, in which no window has a row, due or to come."""

    stream: str
    number: int
    end_row: int
    arrived: float


@dataclass(frozen=True)
class RowTable:
    _db: FileDatabase
    _pads: PadTable

    def add(self, message: Rows, layout: Layout, now: float, pieces: Mapping[int, bytes]) -> None:
        """`pieces` are by matrix."""
        stream, offset = message.stream, 0
        for row in message.rows:
            usable = row.count >= MIN_ROW_READINGS
            size = row.count * WORD.itemsize if message.nonce and usable else 0
            padded = (message.nonce, message.data[offset : offset + size]) if size else (None, None)
            offset += size
            ids = msgspec.msgpack.encode(message.readings[row.number]) if row.number in message.readings else None
            self._db.insert("rows", stream, *msgspec.structs.astuple(row), now, *padded, usable, ids, False, False)
        for matrix in layout.by_matrix(row.number for row in message.rows):
            statement = """INSERT INTO matrices (stream, number, first_row, end_row, arrived) VALUES (?, ?, ?, ?, ?)
                ON CONFLICT (stream, number) DO UPDATE SET arrived = excluded.arrived"""
            self._db.run(statement, stream, matrix, layout.rows_of(matrix).start, layout.rows_of(matrix).stop, now)
        for matrix, piece in pieces.items():
            self._db.add_file(piece, stream, "piece", matrix)

    def exist(self, stream: str, rows: range, *, readings: int = 0) -> bool:
        return self._db.has(f"rows WHERE {_BETWEEN} AND count >= ?", stream, rows.start, rows.stop, readings)

    def has_same(self, name: str, row: RowHeader) -> bool:
        """In any generation, under any number."""
        rows = """rows WHERE stream IN (SELECT id FROM streams WHERE name = ?)
            AND (id, count, first_time, last_time, closes) = (?, ?, ?, ?, ?)"""
        return self._db.has(rows, name, *msgspec.structs.astuple(row)[1:])

    def has_end(self, stream: str, first: int) -> bool:
        return self._db.has("rows WHERE stream = ? AND number >= ? AND closes", stream, first)

    def arrivals(self, stream: str, first: int, limit: int) -> list[tuple[int, int, bool, float]]:
        """Each one's number, its count, whether it closes, and when it came."""
        query = "SELECT number, count, closes, arrived FROM rows WHERE stream = ? AND number >= ? ORDER BY 1 LIMIT ?"
        return self._db.run(query, stream, first, limit).fetchall()

    def between(self, stream: str, rows: range) -> list[StoredRow]:
        query = f"SELECT id, readings, lost, number, count, first_time, last_time FROM rows WHERE {_BETWEEN} ORDER BY 4"
        return [
            StoredRow(name, RowSpan(*span), _reading_ids(name, span[1], ids), bool(lost))
            for name, ids, lost, *span in self._db.run(query, stream, rows.start, rows.stop)
        ]

    def in_time(self, stream: str, since: float, until: float) -> range:
        query = """SELECT min(number), max(number) + 1 FROM rows
            WHERE stream = ? AND count AND NOT lost AND last_time >= ? AND first_time <= ?"""
        return range(*(end or 0 for end in self._db.run(query, stream, since, until).fetchone()))

    def count_usable(self, stream: str, rows: range) -> int:
        query = f"SELECT count(*) FROM rows WHERE {_BETWEEN} AND count >= {MIN_ROW_READINGS} AND NOT lost"
        return int(self._db.value(query, stream, rows.start, rows.stop))

    def unsummarised(self, stream: str, rows: range) -> list[int]:
        return self._db.column(
            f"SELECT number FROM rows WHERE {_BETWEEN} AND unsummarised", stream, rows.start, rows.stop
        )

    def note_summarised(self, stream: str, rows: Iterable[int]) -> None:
        statement = "UPDATE rows SET unsummarised = 0 WHERE stream = ? AND number = ? AND unsummarised"
        self._db.run_many(statement, [(stream, row) for row in rows])

    def words(self, stream: str, matrix: int) -> dict[bytes, dict[int, bytes]]:
        """Of the rows that still need a pad, by their nonce and their number."""
        words: dict[bytes, dict[int, bytes]] = {}
        query = f"SELECT nonce, number, words FROM rows WHERE {OF_MATRIX} AND words NOT NULL AND NOT opened"
        for nonce, number, of_row in self._db.run(query, stream, matrix):
            words.setdefault(nonce, {})[number] = of_row
        return words

    def note_pad_removed(self, stream: str, matrix: int, nonce: bytes, rows: Iterable[int]) -> None:
        self._db.run_many("UPDATE rows SET opened = 1 WHERE stream = ? AND number = ?", [(stream, row) for row in rows])
        if nonce not in self.words(stream, matrix):
            self._pads.drop_where("stream = ? AND matrix = ? AND nonce = ?", stream, matrix, nonce)

    def note_as_seen(self, stream: str, name: str, now: float) -> None:
        """For a store of version 1, which knew a row by its id alone."""
        statement = "INSERT OR IGNORE INTO seen_readings SELECT ?, id, 0, count + closes, ? FROM rows WHERE stream = ?"
        self._db.run(statement, name, now, stream)

    def open_matrices(self, stream: str) -> list[OpenMatrix]:
        return self._db.records(OpenMatrix, _OPEN_MATRICES, stream)

    def spent_matrices(self) -> list[SpentMatrix]:
        return self._db.records(SpentMatrix, _SPENT_MATRICES)

    def compact(self, stream: str, matrix: int) -> None:
        """Keep only its totals."""
        self._drop_inputs(stream, matrix, "kind IN ('piece', 'opened')")
        self._db.run("UPDATE matrices SET sealed = 1 WHERE stream = ? AND number = ?", stream, matrix)

    def lose(self, stream: str, matrix: int) -> None:
        """All that the matrix has so far, since no one can tell which rows a ciphertext held. Their windows say so."""
        self._drop_inputs(stream, matrix, "nonce IS NULL")
        self._db.run(f"UPDATE rows SET lost = 1, unsummarised = 0 WHERE {OF_MATRIX} AND count", stream, matrix)

    def delete(self, matrix: SpentMatrix) -> None:
        db, (stream, number, end_row, _) = self._db, matrix
        db.run("DELETE FROM rows WHERE stream = ? AND number < ?", stream, end_row)
        db.run("DELETE FROM matrices WHERE stream = ? AND number = ?", stream, number)
        is_last = not db.has("matrices WHERE stream = ?", stream)  # then the pads that were stocked ahead go too
        self._pads.drop_where("stream = ? AND (matrix <= ? OR ?)", stream, number, is_last)
        db.drop_files(db.files_where("stream = ? AND matrix <= ?", stream, number))

    def _drop_inputs(self, stream: str, matrix: int, files: str) -> None:
        self._db.drop_files(self._db.files_where(f"stream = ? AND matrix = ? AND {files}", stream, matrix))
        self._pads.drop_where("stream = ? AND matrix = ?", stream, matrix)
        self._db.run(f"UPDATE rows SET nonce = NULL, words = NULL WHERE {OF_MATRIX}", stream, matrix)


def _reading_ids(row: bytes, count: int, stated: bytes | None) -> list[IdRange]:
    return part(msgspec.msgpack.decode(stated, type=list[IdRange]) if stated else implied_by(row, count), 0, count)
