"""The checks of live streams, from their arrival until the owner has signed for their result."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec

from curator.store.files import FileDatabase
from hushpoint.protocol.messages import CheckPart, CheckResult, PadWish
from hushpoint.storage.blobs import Blob

_HAS_NO_PAD = """EXISTS (SELECT 1 FROM pads p
    WHERE (p.stream, p.nonce, p.matrix) = (c.stream, c.nonce, c.matrix) AND NOT stocked)"""


class _CheckBody(msgspec.Struct, frozen=True):
    parts: Sequence[CheckPart]
    words: dict[int, bytes]


class DueCheck(NamedTuple):
    serial: int
    device: str
    key_set: str
    parts: Sequence[CheckPart]
    piece: Blob | None  # with the uplink `ckks`, if it has readings
    pad: PadWish | None
    words: dict[int, bytes]


@dataclass(frozen=True)
class CheckTable:
    """A device's results leave in their order."""

    _db: FileDatabase
    _store_id: bytes | None

    def add(
        self,
        device: str,
        key_set: str,
        parts: Sequence[CheckPart],
        now: float,
        piece: bytes = b"",
        padded: tuple[PadWish, dict[int, bytes]] | None = None,
    ) -> None:
        file = self._db.add_file(piece, device, "check", None) if piece else None
        pad = msgspec.structs.astuple(padded[0]) if padded else (None, None, None)
        body = msgspec.msgpack.encode(_CheckBody(parts, padded[1] if padded else {}))
        self._db.insert("checks", None, device, key_set, now, *pad, file, None, body)
        serial = self._db.value("SELECT last_insert_rowid()")
        self._db.run_many("INSERT INTO check_streams VALUES (?, ?)", [(serial, part.stream) for part in parts])

    def ready(self, skipped: Collection[int], limit: int, *, with_padless: bool) -> list[DueCheck]:
        """The oldest that have no result."""
        query = f"""SELECT serial, device, key_set, stream, nonce, matrix, input, body FROM checks c
            WHERE result IS NULL AND (? OR NOT {_HAS_NO_PAD}) ORDER BY serial LIMIT ?"""
        found = self._db.run(query, with_padless, -1 if with_padless else limit + len(skipped)).fetchall()
        return [self._due(*check) for check in found if check[0] not in skipped][: None if with_padless else limit]

    def finish(self, check: DueCheck, ciphertext: bytes, seconds: float, failure: str | None = None) -> None:
        # The same check gets the same id even from a restored store.
        name = hashlib.sha256(msgspec.msgpack.encode(check.parts)).hexdigest()[:32]
        parts = list(check.parts)
        result = CheckResult(name, check.device, check.key_set, parts, ciphertext, seconds, failure, self._store_id)
        file = self._db.add_file(msgspec.msgpack.encode(result), check.device, "check result", None)
        self._db.run("UPDATE checks SET result = ? WHERE serial = ?", file, check.serial)
        if check.pad:
            statement = """UPDATE pads SET needed = EXISTS (
                SELECT 1 FROM checks WHERE (stream, nonce, matrix) = (?1, ?2, ?3) AND result IS NULL)
                WHERE (stream, nonce, matrix) = (?1, ?2, ?3)"""
            self._db.run(statement, *msgspec.structs.astuple(check.pad))

    def count(self) -> int:
        """Of the results."""
        return int(self._db.value("SELECT count(result) FROM checks"))

    def backlog(self) -> dict[str, tuple[int, float | None]]:
        """For each stream that has checks here: how many of them have no result, and since when."""
        query = """SELECT s.stream, sum(result IS NULL), min(iif(result IS NULL, due, NULL))
            FROM check_streams s JOIN checks USING (serial) GROUP BY 1"""
        return {stream: (count, due) for stream, count, due in self._db.run(query)}

    def late(self, before: float, *, for_pads: bool) -> list[str]:
        query = f"""SELECT DISTINCT s.stream FROM checks c JOIN check_streams s USING (serial)
            WHERE result IS NULL AND due < ? AND {_HAS_NO_PAD} = ?"""
        return self._db.column(query, before, for_pads)

    def late_of(self, device: str, before: float) -> list[int]:
        """Those that were due by then, and lack no pad."""
        query = f"""SELECT serial FROM checks c INDEXED BY checks_of_devices
            WHERE device = ? AND result IS NULL AND due < ? AND NOT {_HAS_NO_PAD}"""
        return self._db.column(query, device, before)

    def next_of_each(self, skipped: Collection[str], limit: int) -> dict[str, Blob]:
        """By device, oldest first."""
        query = """SELECT device, result FROM checks c
            WHERE +result NOT NULL AND serial = (SELECT min(serial) FROM checks WHERE device = c.device)
            ORDER BY serial LIMIT ?"""
        heads = self._db.run(query, limit + len(skipped)).fetchall()
        ready = [(device, file) for device, file in heads if device not in skipped]
        return {device: self._db.files_where("name = ?", file)[0] for device, file in ready[:limit]}

    def remove(self, result: Blob) -> None:
        """With its input."""
        db, name = self._db, Path(result.path).name
        with db.transaction():
            db.drop_files([result, *db.files_where("name = (SELECT input FROM checks WHERE result = ?)", name)])
            db.run("DELETE FROM check_streams WHERE serial = (SELECT serial FROM checks WHERE result = ?)", name)
            db.run("DELETE FROM checks WHERE result = ?", name)

    def make_again(self, result: Blob, now: float) -> None:
        db, name = self._db, Path(result.path).name
        with db.transaction():
            statement = """INSERT INTO pads (stream, matrix, nonce, needed)
                SELECT stream, matrix, nonce, 1 FROM checks WHERE result = ? AND nonce NOT NULL
                ON CONFLICT (stream, matrix, nonce) DO UPDATE SET needed = 1"""
            db.run(statement, name)
            db.run("UPDATE checks SET result = NULL, due = ? WHERE result = ?", now, name)
            db.drop_files([result])

    def _due(
        self, serial: int, device: str, key_set: str, stream: str, nonce: bytes, matrix: int, file: str, body: bytes
    ) -> DueCheck:
        stored, pieces = msgspec.msgpack.decode(body, type=_CheckBody), self._db.files_where("name = ?", file)
        pad = PadWish(stream, nonce, matrix) if nonce else None
        return DueCheck(serial, device, key_set, stored.parts, next(iter(pieces), None), pad, stored.words)
