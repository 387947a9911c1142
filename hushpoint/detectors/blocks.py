"""What the search is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec
import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.errors import InputError
from hushpoint.stats.summaries import STATISTICS

MIN_BLOCKS = 8  # fewer cannot tell a step from noise


@dataclass(frozen=True)
class Blocks:
    """The blocks of a window that are present, in order."""

    summaries: Mapping[str, Floats]  # by statistic, in the sensor's units
    counts: Ints  # readings in each block
    positions: Floats  # the middle of each block, on the axis in which a period is given
    precision: Mapping[str, float] = field(default_factory=dict)  # the absolute error of each summary
    moments: Floats | None = None  # of each block's shape, where the bounds are 0 and 1

    def __post_init__(self) -> None:
        if not self.summaries or not set(self.summaries) <= set(STATISTICS):
            raise InputError(f"cannot test the statistics {list(self.summaries)}", f"use {', '.join(STATISTICS)}")
        for name, values in {**self.summaries, "position": self.positions}.items():
            if len(values) != len(self) or not np.isfinite(values).all():
                raise InputError(f"each of the {len(self)} blocks needs one finite {name}", "leave absent blocks out")

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, which: slice | Ints) -> "Blocks":
        """Some of the blocks."""
        summaries = {name: values[which] for name, values in self.summaries.items()}
        moments = None if self.moments is None else self.moments[which]
        return Blocks(summaries, self.counts[which], self.positions[which], self.precision, moments)


class ShapeMove(msgspec.Struct, frozen=True):
    """The feature of the shape that moved most, with its median over the blocks on each side."""

    feature: str
    before: float
    after: float


@dataclass(frozen=True)
class BlockChange:
    """One event, however many statistics it moved."""

    block: int  # the first block after the change
    earliest: int  # `block` might be as low as this ...
    latest: int  # ... or as high as this
    statistic: str  # the one that moved most, measured against its own noise
    moved: tuple[str, ...]  # all that moved, `statistic` first
    before: float  # the level of `statistic` since the previous change, in its summaries' units
    after: float  # and until the next
    p_value: float  # how often a stretch with no change shows a step this convincing
    shape: ShapeMove | None = None
    is_of_shape: bool = False  # no step shows it, so `statistic` is only the one that comes nearest
