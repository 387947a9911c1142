"""All that is learnt of one sensor, and how unlike that its latest blocks are."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from hushpoint.arrays import Floats, Numbers
from hushpoint.detectors.live.events import LiveBlock
from hushpoint.detectors.live.known_states import WIDTHS, KnownStates
from hushpoint.detectors.live.usual_range import UsualRange
from hushpoint.stats.summaries import Statistic

DRIFT_LAG = 100  # a drift is measured from all that is older than so many blocks
# The columns of the recent blocks. A settled level is the one before, where the block is an outlier.
LEVEL, VARIANCE, STEPS, RATE, READING, TIME, SETTLED, IS_OUTLIER = range(8)
COLUMNS: dict[Statistic, int] = {"mean": LEVEL, "variance": VARIANCE, "frequency": RATE}

_LONGEST = int(WIDTHS[-1])
_SPANS = 2 * WIDTHS  # a state, and the one from which it has moved
_FEWEST_MOVES = 3 * WIDTHS + 10  # to know a usual one
_KEPT = DRIFT_LAG + _LONGEST
_FEW_EXTREMES = 30  # among so few blocks, a record is no surprise
_ERRORS = 5.0  # standard errors of a block's mean; a range that is narrower was so by chance
_YOUNG_BLOCKS = 150  # a range that has had no more has not seen the sensor's slow swings
# Shares of the sensor's whole variance, below which moves, variances and step energies are all alike.
_FLOORS = np.array([1 / 20, 1 / 20, 1 / 50]) ** 2
# Each row averages the last so many blocks, or as many before those.
_AVERAGES = np.array(
    [(np.arange(2 * _LONGEST)[::-1] // width == back) / width for back in (0, 1) for width in WIDTHS.tolist()]
)


class Novelty(NamedTuple):
    states: Floats  # for each width, the distance to the nearest known state
    residuals: Floats  # that distance by feature, and width
    level: float  # the last block's excess over the usual range
    energy: float  # the log of its excess over the highest variance or step energy
    drift: float  # in deviations of the readings
    from_known: float  # of the last block, from the states that were known at some earlier time


class Normal(msgspec.Struct):
    """Every scale is the sensor's own, so neither bounds nor units matter."""

    blocks: int = 0
    since_gap: int = 0
    origin: float = 0.0  # states are stored coarsely, so their levels count from here
    recent: Numbers = msgspec.field(default_factory=lambda: np.zeros((_KEPT, 8)))
    known: KnownStates = msgspec.field(default_factory=KnownStates)
    ranges: list[UsualRange] = msgspec.field(default_factory=lambda: [UsualRange() for _ in range(3)])  # by column
    # As they are shown: without outliers, and without the latest blocks, which may be part of a change.
    usual: dict[Statistic, UsualRange] = msgspec.field(default_factory=lambda: {at: UsualRange() for at in COLUMNS})
    old_levels: UsualRange = msgspec.field(default_factory=UsualRange)
    old_averages: UsualRange = msgspec.field(default_factory=UsualRange)

    def push(self, block: LiveBlock, span: int, known_by: int) -> Novelty:
        """Its states are learnt at once. Call `accept` next."""
        self._remember(block, span)
        levels, variances, steps = self.ranges
        floors = _FLOORS * (levels.variance + variances.mean) + block.precision
        values = self.recent[-2 * _LONGEST :, :RATE].copy()
        values[:, VARIANCE:] = np.log(values[:, VARIANCE:] + floors[VARIANCE:])
        now, before = (_AVERAGES @ values).T.reshape(3, 2, -1).transpose(1, 0, 2)
        state = np.array([now[LEVEL] - self.origin, *(np.exp(now[1:]) - floors[1:, None]), (now - before)[LEVEL]])
        widths = int(np.count_nonzero(self.since_gap >= _SPANS))
        distances, by_feature, from_known = self.known.push(state, floors, widths, self.blocks, span, known_by)
        distances[(self.since_gap < _SPANS) | (self.known.counts < _FEWEST_MOVES)] = 0
        youth = 1 + _FEW_EXTREMES / self.blocks
        evidence = Novelty(
            states=distances / (1 + _SPANS / (self.known.counts + 1)),
            residuals=by_feature,
            level=levels.excess(block.mean, floors[LEVEL] ** 0.5, _ERRORS * math.sqrt(block.variance / block.readings))
            / youth,
            energy=max(
                math.log((value + floor) / (max(usual.high, 0) + floor))
                for value, usual, floor in zip(
                    (block.variance, block.step_energy), (variances, steps), floors[1:], strict=True
                )
            ),
            drift=self._drift(floors[LEVEL]),
            from_known=from_known,
        )
        self.known.learn_moves(now - before, floors, widths, span)
        return evidence

    def accept(self, span: int, *, is_outlier: bool) -> None:
        """The last block joins the ranges."""
        if is_outlier:
            self.recent[-1, SETTLED:] = self.recent[-2, SETTLED], True
        for each, value in zip(self.ranges, self.recent[-1].tolist(), strict=False):
            each.add(value, span, is_outlier=is_outlier)
        if self.blocks > 2 * _LONGEST and not (older := self.recent[-1 - 2 * _LONGEST].tolist())[IS_OUTLIER]:
            for name, column in COLUMNS.items():
                self.usual[name].add(older[column], span)

    def _remember(self, block: LiveBlock, span: int) -> None:
        time = math.nan if block.place.time is None else block.place.time
        row = block.mean, block.variance, block.step_energy, block.rate, block.place.reading, time, block.mean, False
        if not self.blocks:
            self.origin, self.recent[:] = block.mean, row
        self.recent[:-1], self.recent[-1] = self.recent[1:], row
        self.blocks, self.since_gap = self.blocks + 1, self.since_gap + 1
        if self.blocks >= _KEPT:
            oldest = self.recent[:_LONGEST, SETTLED].tolist()
            self.old_levels.add(oldest[-1], span)
            self.old_averages.add(sum(oldest) / _LONGEST, span)

    def _drift(self, floor: float) -> float:
        if self.old_levels.count < 3 * _LONGEST:
            return 0.0
        beyond = self.old_averages.beyond(sum(self.recent[-1 - _LONGEST : -1, SETTLED].tolist()) / _LONGEST)
        deviation = math.sqrt(self.old_levels.variance + self.ranges[VARIANCE].mean + floor)
        return abs(beyond) / deviation / (1 + _YOUNG_BLOCKS / self.old_levels.count)
