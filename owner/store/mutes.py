"""What a person does not want to hear of: for a while, or for good."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from hushpoint.storage.database import Database


def muted_until(mutes: Mapping[str, float], stream: str) -> float | None:
    """By a mute of its own or of its device."""
    return max(mutes.get(stream, 0), mutes.get(stream.partition("/")[0], 0)) or None


@dataclass(frozen=True)
class MuteTable:
    """A target is a device, DEVICE/STREAM, `curator` or `owner`."""

    _db: Database

    def add(self, target: str, until: float) -> None:
        self._db.insert("mutes", target, until, on_conflict="REPLACE")

    def remove(self, target: str) -> None:
        """A device's takes those of its streams along."""
        self._db.run("DELETE FROM mutes WHERE target = ?1 OR substr(target, 1, length(?1) + 1) = ?1 || '/'", target)

    def active(self) -> dict[str, float]:
        return dict(self._db.run("SELECT target, until FROM mutes WHERE until > ?", time.time()).fetchall())

    def holds(self, stream: str) -> bool:
        targets = stream, stream.partition("/")[0]
        return self._db.has("mutes WHERE target IN (?, ?) AND until > ?", *targets, time.time())

    def retire(self, stream: str) -> None:
        self._db.insert("retired", stream, on_conflict="IGNORE")

    def reinstate(self, streams: Iterable[str]) -> None:
        self._db.run_many("DELETE FROM retired WHERE stream = ?", [(at,) for at in streams if self.is_retired(at)])

    def retired(self) -> set[str]:
        return set(self._db.column("SELECT stream FROM retired"))

    def is_retired(self, stream: str) -> bool:
        return self._db.has("retired WHERE stream = ?", stream)
