"""What a live detector takes, and what it gives. Values are in the sensor's units."""

from typing import Literal, NamedTuple

from hushpoint.stats.summaries import Statistic

Cause = Literal["unusual", "dip", "burst", "drift", "stuck", "above-limit", "below-limit"]
Ending = Literal["back", "lasted"]
Label = Literal["normal", "fault"]  # what a person says that an event was


class BlockStart(NamedTuple):
    """A block's first reading."""

    reading: int
    time: float | None


class LiveBlock(NamedTuple):
    place: BlockStart
    readings: int
    last_time: float | None
    mean: float
    variance: float
    step_energy: float  # the mean square of the steps between neighbours
    rate: float  # the turning rate, as estimated from the steps
    precision: float  # of the variance


class Deviation(NamedTuple):
    """The news of an alert."""

    cause: Cause
    statistic: Statistic
    start: BlockStart
    before: float
    after: float
    usual: tuple[float, float] | None  # the lowest and the highest that the statistic has been
    limit: float | None = None


class Verdict(NamedTuple):
    deviation: Deviation | None = None
    ending: Ending | None = None  # of all that has been told so far
