"""Results that wait for the owner's receipt. Each stream's leave in their order. Their table is called `alerts`."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from curator.store.files import FileDatabase
from curator.store.windows import DueWindow
from hushpoint.protocol.messages import WindowResult
from hushpoint.storage.blobs import Blob
from hushpoint.stream_lifecycle import StreamState


@dataclass(frozen=True)
class ResultTable:
    _db: FileDatabase
    _store_id: bytes | None

    def add(self, state: StreamState, window: DueWindow, row_ids: Iterable[bytes], **content: Any) -> None:
        """In place of its window, unless that has left the queue meanwhile."""
        if not self._db.run("DELETE FROM windows WHERE serial = ?", window.serial).rowcount:
            return
        # The same window gets the same id even from a restored store, so the owner shows it once.
        name = msgspec.msgpack.encode([window.stream, window.first_row, window.end_row, window.look_back, *row_ids])
        known = {"name": state.name, "since_row": state.since_row, "store": self._store_id, **window._asdict()}
        del known["serial"]
        result = WindowResult(id=hashlib.sha256(name).hexdigest()[:32], **known, **content)
        file = self._db.add_file(msgspec.msgpack.encode(result), window.stream, "alert", None)
        statement = "INSERT INTO alerts VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (serial) DO UPDATE SET file = ?7"
        self._db.run(statement, *window, file)

    def count(self) -> int:
        return int(self._db.value("SELECT count(file) FROM alerts"))

    def streams(self) -> list[str]:
        return self._db.column("SELECT DISTINCT stream FROM alerts")

    def next_of_each(self, skipped: Collection[str], limit: int) -> dict[str, Blob]:
        """By stream, oldest first. One that is being made again holds up those behind it."""
        heads = self._db.run("SELECT stream, file, min(rowid) AS place FROM alerts GROUP BY stream ORDER BY place")
        ready = [(stream, file) for stream, file, _ in heads if file and stream not in skipped]
        return {stream: self._db.files_where("name = ?", file)[0] for stream, file in ready[:limit]}

    def remove(self, blob: Blob) -> None:
        with self._db.transaction():
            self._db.run("DELETE FROM alerts WHERE file = ?", Path(blob.path).name)
            self._db.drop_files([blob])

    def make_again(self, blob: Blob, now: float) -> None:
        """Its window returns to the queue. One from a store of version 1 is unknown, and the owner sees the gap."""
        db, name = self._db, Path(blob.path).name
        with db.transaction():
            statement = """INSERT INTO windows SELECT serial, stream, first_row, end_row, look_back, ?, follows
                FROM alerts WHERE file = ? AND serial NOT NULL"""
            db.run(statement, now, name)
            db.run("DELETE FROM alerts WHERE file = ? AND serial IS NULL", name)
            db.run("UPDATE alerts SET file = NULL WHERE file = ?", name)
            db.drop_files([blob])
