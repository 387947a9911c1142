"""What decryption, or the reference, says of one statistic in one window. In these units the bounds are 0 and 1."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hushpoint.arrays import Floats
from hushpoint.stats.summaries import Measure


@dataclass(frozen=True)
class Curve:
    """Result `curve`: every block's summary."""

    summaries: Floats
    precision: float


@dataclass(frozen=True)
class Peak:
    """Result `index`: where the CUSUM peaks, if that could be resolved, and whether the peak is too low to matter."""

    block: int | None
    quiet: bool
    average: float | None = field(default=None, compare=False)  # roughly, of turning rates: ties show as a high one


@dataclass(frozen=True)
class Shape:
    """Every block's moments, by block."""

    moments: Floats


Outcome = Curve | Peak | Shape
Outcomes = Mapping[Measure, Outcome]
