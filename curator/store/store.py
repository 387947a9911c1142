"""The curator's store as a whole: its tables, each generation's state, and its limits."""

import secrets
from pathlib import Path
from typing import Any

import msgspec

from curator.store.checks import CheckTable
from curator.store.files import FileDatabase
from curator.store.pads import PadTable
from curator.store.results import ResultTable
from curator.store.rows import RowTable
from curator.store.windows import WindowTable
from hushpoint.protocol.messages import Roster
from hushpoint.runtime.config import Duration, Size
from hushpoint.storage.database import Fact
from hushpoint.storage.seen_readings import SeenReadings
from hushpoint.stream_lifecycle import StreamState
from hushpoint.text import in_bytes

LOCK = "lock"
ID_FACT = "store id"

_STATE = StreamState.__struct_fields__
_SAVE = f"""INSERT INTO streams ({", ".join(_STATE)}) VALUES ({", ".join("?" * len(_STATE))})
    ON CONFLICT (id) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _STATE[1:])}"""


class StoreLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    keep: Duration = Duration(30 * 86400)
    """How long rows stay for look-backs, from their arrival."""
    max_size: Size = Size(20_000_000_000)
    """The cap on the store, without pads. Above 90% of it, the oldest rows go early."""
    max_pad_size: Size = Size(10_000_000_000)
    """The cap on pads, of which two are always allowed. At the cap, the stock ahead is given up first."""
    min_free: Size = Size(500_000_000)
    """Below this much free disk, the oldest rows go early, and pads are refused."""


class NotedVitals(msgspec.Struct, frozen=True):
    problems: list[str] = []
    rejected: dict[str, int] = {}


class Store(FileDatabase):
    id = Fact(ID_FACT, bytes)
    roster = Fact("roster", Roster, msgspec.msgpack)
    last_turn = Fact("alarm", float)  # of the schedule
    health_serial = Fact("health serial", int)
    vitals = Fact("vitals", NotedVitals, msgspec.json)

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        super().__init__(folder, create=create)
        if create and not self.id:
            self.id = secrets.token_bytes(8)
        self.seen, self.pads, self.windows = SeenReadings(self), PadTable(self), WindowTable(self)
        self.rows, self.results = RowTable(self, self.pads), ResultTable(self, self.id)
        self.checks = CheckTable(self, self.id)
        self.changed_streams: set[str] = set()  # until the health has taken note

    def stream(self, stream: str) -> StreamState | None:
        return next(iter(self._states("WHERE id = ?", stream)), None)

    def streams(self) -> list[StreamState]:
        """In the order in which they began."""
        return self._states("ORDER BY rowid")

    def save(self, state: StreamState) -> None:
        """The only way in which a stream's state changes."""
        self.changed_streams.add(state.id)
        self.run(_SAVE, *msgspec.structs.astuple(msgspec.structs.replace(state, phase=state.phase.value)))

    def backlog(self) -> dict[str, tuple[int, float | None]]:
        """For each stream with windows or checks here: how many have yet to run, and since when."""
        return {**self.windows.backlog(), **self.checks.backlog()}

    def late(self, before: float, *, for_pads: bool) -> list[str]:
        return self.windows.late(before, for_pads=for_pads) + self.checks.late(before, for_pads=for_pads)

    def results_waiting(self) -> int:
        return self.results.count() + self.checks.count()

    def is_upgraded(self, signing_key: bytes) -> bool:
        """Whether this device has sent a packed ciphertext."""
        return self.has("upgraded_devices WHERE signing_key = ?", signing_key)

    def note_upgraded(self, signing_key: bytes) -> None:
        self.run("INSERT OR IGNORE INTO upgraded_devices VALUES (?)", signing_key)

    def shortage(self, limits: StoreLimits, *, capped: bool = True) -> str:
        """Why nothing more can be stored, if so. Pads are not `capped`: they let windows run, which frees space."""
        if self.free_space() < limits.min_free:
            return f"the curator's disk is full: less than min_free, {in_bytes(limits.min_free)}, is left"
        if capped and self.size() > limits.max_size:
            cap = in_bytes(limits.max_size)
            return f"the curator's store is full: max_size is {cap}, and all of it is still needed"
        return ""

    def give_back_space(self) -> None:
        self.run("PRAGMA incremental_vacuum").fetchall()

    def _states(self, clause: str, *values: Any) -> list[StreamState]:
        found = self.run(f"SELECT * FROM streams {clause}", *values)
        return [msgspec.convert(dict(at), StreamState, strict=False) for at in found]
