"""Results that have had their receipt, until their window or check is in the history."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from hushpoint.protocol.messages import CheckResult, WindowResult
from hushpoint.stats.outcome import Curve, Outcome, Outcomes, Peak, Shape
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import Measure
from hushpoint.storage.blobs import digest_of
from hushpoint.text import in_bytes
from owner.store.history import History

_OF_DEVICE = "device "  # in the place of a generation, for a check
_IS_CHECK = f"generation GLOB '{_OF_DEVICE}*'"
_DAMAGED = "its result is damaged on the owner's disk; a look-back can make it again"


class _StoredResult(msgspec.Struct, frozen=True):
    result: WindowResult
    curves: dict[Measure, tuple[list[float], float]] = {}
    peaks: dict[Measure, Peak] = {}
    moments: list[list[float]] = []


class InboxEntry(NamedTuple):
    """A generation's oldest result at some stage."""

    serial: int
    generation: str
    is_encrypted: bool


class Inbox:
    """A result is decrypted in place, so that how many are still encrypted never follows from an analysis."""

    def __init__(self, history: History, max_size: int) -> None:
        self._history, self.max_size = history, max_size
        self._has_overflowed = False

    def open(self) -> None:
        """For the one process that fills it. Version 1 kept a result's bytes, and nothing beside them."""
        self._history.max_inbox_size = int(self.max_size)
        for serial in self._history.column("SELECT serial FROM inbox WHERE digest IS NULL"):
            name, body = self._history.run("SELECT id, body FROM inbox WHERE serial = ?", serial).fetchone()
            try:
                result = msgspec.msgpack.decode(body, type=WindowResult)
            except ValueError:
                result = WindowResult(name, name, name, 0, 0, [], {}, 0.0, _DAMAGED)
            self._write(serial, _StoredResult(result))

    def has(self, result: str) -> bool:
        return any(self._history.has(f"{table} WHERE id = ?", result) for table in ("inbox", "windows"))

    def add(self, result: WindowResult) -> None:
        """Past the cap its result is given up. To refuse it would show the curator how fast others are decrypted."""
        if cause := self._overflow(_size(result)):
            result = replace(result, ciphertexts={}, failure=f"{cause}; a look-back can make its result again")
        self._write(None, _StoredResult(result))

    def add_check(self, result: CheckResult) -> None:
        if cause := self._overflow(len(result.ciphertext)):
            result = replace(result, ciphertext=b"", failure=cause)
        data, place = msgspec.msgpack.encode(result), (result.id, _OF_DEVICE + result.device, None, None, None)
        self._history.insert("inbox", None, *place, len(result.ciphertext), digest_of(data), data)

    def heads_of_checks(self) -> list[tuple[int, str]]:
        """Each device's oldest."""
        query = (
            f"SELECT min(serial) AS first, generation FROM inbox WHERE {_IS_CHECK} GROUP BY generation ORDER BY first"
        )
        return [(serial, of.removeprefix(_OF_DEVICE)) for serial, of in self._history.run(query)]

    def read_check(self, serial: int) -> CheckResult:
        """One that is damaged has no parts."""
        found = self._history.run("SELECT * FROM inbox WHERE serial = ?", serial).fetchone()
        if _is_damaged(found):
            return CheckResult(found["id"], found["generation"].removeprefix(_OF_DEVICE), found["id"], [], b"", 0.0)
        return msgspec.msgpack.decode(found["body"], type=CheckResult)

    def size(self) -> int:
        return int(self._history.value("SELECT coalesce(sum(size), 0) FROM inbox WHERE size"))

    def encrypted(self) -> int:
        return int(self._history.value("SELECT count(*) FROM inbox WHERE size"))

    def problem(self) -> str:
        self._has_overflowed = self._has_overflowed and self.size() > self.max_size / 2
        full = f"the inbox is full, so new results are given up: max_inbox_size is {in_bytes(self.max_size)}"
        return full if self._has_overflowed else ""

    def heads(self, *, encrypted: bool = False) -> list[InboxEntry]:
        """Oldest first. With `encrypted`, those that are decrypted already are passed over."""
        query = f"""SELECT min(serial) AS first, generation, size > 0 FROM inbox
            WHERE NOT {_IS_CHECK} {"AND size" * encrypted}
            GROUP BY generation ORDER BY first"""
        return self._history.records(InboxEntry, query)

    def read(self, serial: int) -> tuple[WindowResult, Outcomes]:
        found = self._history.run("SELECT * FROM inbox WHERE serial = ?", serial).fetchone()
        if _is_damaged(found):
            place = found["id"], found["generation"], found["generation"], found["first_row"], found["end_row"]
            return WindowResult(*place, [], {}, 0.0, _DAMAGED, found["look_back"]), {}
        body = msgspec.msgpack.decode(found["body"], type=_StoredResult)
        curves = {name: Curve(np.array(values), precision) for name, (values, precision) in body.curves.items()}
        shape: dict[Measure, Outcome] = {SHAPE: Shape(np.array(body.moments))} if body.moments else {}
        return body.result, {**curves, **body.peaks, **shape}

    def decrypted(self, serial: int, result: WindowResult, outcomes: Outcomes) -> None:
        """Also for one that has failed."""
        curves = {at: (of.summaries.tolist(), of.precision) for at, of in outcomes.items() if isinstance(of, Curve)}
        peaks = {at: each for at, each in outcomes.items() if isinstance(each, Peak)}
        moments = shape.moments.tolist() if isinstance(shape := outcomes.get(SHAPE), Shape) else []
        self._write(serial, _StoredResult(replace(result, ciphertexts={}), curves, peaks, moments))

    def remove(self, result: str) -> None:
        self._history.run("DELETE FROM inbox WHERE id = ?", result)

    def _overflow(self, size: int) -> str:
        if not (size and (waiting := self.size()) and waiting + size > self.max_size):
            return ""
        self._has_overflowed = True
        return f"the owner's inbox was full, at {in_bytes(self.max_size)}"

    def _write(self, serial: int | None, body: _StoredResult) -> None:
        result, data = body.result, msgspec.msgpack.encode(body, enc_hook=lambda number: number.item())
        place = result.id, result.stream, result.first_row, result.end_row, result.look_back
        self._history.insert("inbox", serial, *place, _size(result), digest_of(data), data, on_conflict="REPLACE")


def _is_damaged(entry: Mapping[str, Any]) -> bool:
    return not isinstance(entry["body"], bytes) or digest_of(entry["body"]) != entry["digest"]


def _size(result: WindowResult) -> int:
    return sum(len(part) for parts in result.ciphertexts.values() for part in parts)
