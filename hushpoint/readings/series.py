"""What every reader returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hushpoint.arrays import Floats

NEWEST_FIRST = "lists the newest reading first; it is read oldest first"


def runs_backwards(times: Floats | None) -> bool:
    """Whether time falls from row to row more often than it rises."""
    return times is not None and bool(np.sign(np.diff(times)).sum() < 0)


@dataclass(frozen=True, eq=False)
class Readings:
    """Finite values, their Unix times if known, and the number of data rows that gave no reading."""

    values: Floats = field(default_factory=lambda: np.empty(0))
    times: Floats | None = None
    skipped: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def __bool__(self) -> bool:
        """A batch of skipped rows is still news."""
        return bool(len(self.values) or self.skipped)

    def part(self, first: int, stop: int) -> "Readings":
        """Some of the values, and none of the skipped rows."""
        return Readings(self.values[first:stop], None if self.times is None else self.times[first:stop])

    def reversed(self) -> "Readings":
        return Readings(self.values[::-1].copy(), None if self.times is None else self.times[::-1].copy(), self.skipped)

    @staticmethod
    def join(parts: Sequence["Readings"]) -> "Readings":
        """The parts end to end, with times only if every value has one."""
        filled = [part for part in parts if len(part)]
        times = [part.times for part in filled if part.times is not None]
        return Readings(
            np.concatenate([part.values for part in filled]) if filled else np.empty(0),
            np.concatenate(times) if filled and len(times) == len(filled) else None,
            sum(part.skipped for part in parts),
        )
