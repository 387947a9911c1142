"""Rows on disk, until the curator's receipt says that they are on its disk."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from device_agent.intake.rows import VALUE, Checkpoint, Row, RowBuffer, stored_bytes
from hushpoint.protocol.messages import RowHeader
from hushpoint.storage.database import Database, Schema
from hushpoint.streams.reading_ids import IdRange

FILE = "outbox.db"
LOCK = "lock"

# A row's number is its serial plus its stream's shift, so that renumbering a long backlog is one small write.
SCHEMA = Schema(
    "outbox",
    [
        """
        CREATE TABLE streams (
            name TEXT PRIMARY KEY, checkpoint BLOB NOT NULL, next_serial INTEGER NOT NULL DEFAULT 0,
            shift INTEGER NOT NULL DEFAULT 0, dropped_rows INTEGER NOT NULL DEFAULT 0, last_receipt REAL);
        CREATE TABLE rows (
            stream TEXT NOT NULL, serial INTEGER NOT NULL, id BLOB NOT NULL, first_time REAL NOT NULL,
            last_time REAL NOT NULL, closes INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (stream, serial))
        """,
        "ALTER TABLE rows ADD readings BLOB",
    ],
)


# Serials have no lasting holes, so the backlog's two ends say all, however long it is.
_BACKLOGS = """
    SELECT name, dropped_rows, last_receipt,
        next_serial - coalesce((SELECT min(serial) FROM rows WHERE stream = name), next_serial) AS rows,
        (SELECT last_time FROM rows WHERE stream = name ORDER BY serial DESC LIMIT 1)
        - (SELECT first_time FROM rows WHERE stream = name ORDER BY serial LIMIT 1) AS seconds
    FROM streams ORDER BY name"""

_NUMBERED = "FROM streams JOIN rows ON stream = name WHERE name = ?1 AND serial"


class Backlog(NamedTuple):
    stream: str
    dropped_rows: int
    last_receipt: float | None
    rows: int
    seconds: float | None


class Outbox(Database):
    def __init__(self, folder: Path, *, create: bool = True) -> None:
        super().__init__(folder / FILE, SCHEMA, create=create)
        self.run("PRAGMA cache_size = -256")  # kB; a row is read about once
        sums = self.run("SELECT stream, count(*), sum(length(data)) FROM rows GROUP BY stream")
        self.sizes: dict[str, int] = {name: stored_bytes(rows, size) for name, rows, size in sums}

    def open_stream(self, name: str, block_size: int) -> Checkpoint:
        fresh = msgspec.msgpack.encode(Checkpoint(RowBuffer(block_size)))
        self.run("INSERT OR IGNORE INTO streams (name, checkpoint) VALUES (?, ?)", name, fresh)
        self.sizes.setdefault(name, 0)
        checkpoint = self.checkpoint(name)
        if checkpoint.buffer.block_size != block_size:
            self.cut_again(name, checkpoint, block_size)
        return checkpoint

    def checkpoint(self, name: str) -> Checkpoint:
        stored = self.value("SELECT checkpoint FROM streams WHERE name = ?", name)
        return msgspec.msgpack.decode(stored, type=Checkpoint)

    def commit(self, updates: Mapping[str, tuple[Checkpoint, Sequence[Row]]]) -> None:
        with self.transaction():
            for name, (checkpoint, rows) in updates.items():
                self._append(name, rows)
                self._save(name, checkpoint)
        for name, (_, rows) in updates.items():
            self.sizes[name] += _size(rows)

    def oldest(self, name: str, limit: int) -> dict[int, Row]:
        """By number."""
        query = """SELECT serial + shift, data, first_time, last_time, closes, id, readings
            FROM rows JOIN streams ON name = stream WHERE stream = ? ORDER BY serial LIMIT ?"""
        found = self.run(query, name, limit)
        return {
            number: Row(
                data, first, last, bool(closes), row_id, ids and msgspec.msgpack.decode(ids, type=list[IdRange])
            )
            for number, data, first, last, closes, row_id, ids in found
        }

    def backlogs(self) -> list[Backlog]:
        return self.records(Backlog, _BACKLOGS)

    def first_number(self, name: str) -> int | None:
        return next(iter(self.oldest(name, 1)), None)

    def header(self, name: str, number: int) -> RowHeader | None:
        query = f"SELECT ?2, id, length(data) / {VALUE.itemsize}, first_time, last_time {_NUMBERED} = ?2 - shift"
        return next((RowHeader(*found) for found in self.run(query, name, number)), None)

    def has_end(self, name: str, rows: range) -> bool:
        return bool(rows and self.value(f"SELECT 1 {_NUMBERED} < ?2 - shift AND closes", name, rows.stop))

    def next_number(self, name: str) -> int:
        return int(self.value("SELECT next_serial + shift FROM streams WHERE name = ?", name))

    def confirm(self, name: str, rows: Mapping[int, Row], now: float) -> None:
        with self.transaction():
            self._delete(name, rows)
            self.run("UPDATE streams SET last_receipt = ? WHERE name = ?", now, name)
        self.sizes[name] -= _size(rows.values())

    def drop(self, name: str, rows: Mapping[int, Row]) -> None:
        with self.transaction():
            self._delete(name, rows)
            self.run("UPDATE streams SET dropped_rows = dropped_rows + ? WHERE name = ?", len(rows), name)
        self.sizes[name] -= _size(rows.values())

    def renumber(self, name: str, by: int) -> None:
        self.run("UPDATE streams SET shift = shift + ? WHERE name = ?", by, name)

    def cut_again(self, name: str, checkpoint: Checkpoint, block_size: int, without: Sequence[IdRange] = ()) -> None:
        """For a new block size, or to leave out readings that the curator has. Every reading keeps its id."""
        old, buffer, size = checkpoint.buffer, RowBuffer(block_size), 0
        with self.transaction():
            if old.data:
                self._append(name, [Row.holding(old.data, old.first_time, old.last_time, old.ids, closes=False)])
            first, end = self.first_number(name), self.next_number(name)
            for _ in range(self.value("SELECT count(*) FROM rows WHERE stream = ?", name)):
                [(number, row)] = self.oldest(name, 1).items()
                self._append(name, rows := buffer.add_row(row, without))
                self._delete(name, [number])
                size += _size(rows)
            self.renumber(name, 0 if first is None else first - end)  # so that no number seems to be missing
            buffer.is_open, buffer.last_time = old.is_open, old.last_time
            self._save(name, replace(checkpoint, buffer=buffer))
        checkpoint.buffer, self.sizes[name] = buffer, size

    def _append(self, name: str, rows: Sequence[Row]) -> None:
        first = self.value("SELECT next_serial FROM streams WHERE name = ?", name)
        self.run_many(
            "INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            [
                (name, at, row.id, row.first_time, row.last_time, row.closes, row.data, _stated_ids(row))
                for at, row in enumerate(rows, first)
            ],
        )
        self.run("UPDATE streams SET next_serial = ? WHERE name = ?", first + len(rows), name)

    def _save(self, name: str, checkpoint: Checkpoint) -> None:
        self.run("UPDATE streams SET checkpoint = ? WHERE name = ?", msgspec.msgpack.encode(checkpoint), name)

    def _delete(self, name: str, numbers: Iterable[int]) -> None:
        shift = self.value("SELECT shift FROM streams WHERE name = ?", name)
        self.run_many("DELETE FROM rows WHERE stream = ? AND serial = ?", [(name, n - shift) for n in numbers])


def _stated_ids(row: Row) -> bytes | None:
    return msgspec.msgpack.encode(row.stated_ids) if row.stated_ids else None


def _size(rows: Iterable[Row]) -> int:
    return sum(stored_bytes(1, len(row.data)) for row in rows)
