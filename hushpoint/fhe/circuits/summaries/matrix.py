"""A block matrix, and what every statistic's circuit has to provide."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.fhe.circuits.interleave import interleaved_sums
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.slots import Sheets, Slots

_LEVELS_AFTER_GAIN = {"mean": 0, "variance": 1, "shape": 5}


@dataclass
class BlockMatrix:
    """Readings in [0, 1], with zeros in the padding and in absent rows. Nothing here knows the uplink."""

    sheets: Sheets
    counts: Ints
    plan: Plan

    def sum_rows(self, terms: Iterable[Slots]) -> Slots:
        """Each row's total over its terms in every sheet, in all of the row's slots."""
        return reduce(operator.add, terms).rescaled().folded(self.plan.layout.rows, self.plan.layout.columns)

    @cached_property
    def amplified(self) -> Sheets:
        """The readings times the plan's gain, with no more levels than mean, variance and shape need."""
        tracks = self.plan.all_tracks.items()
        levels = max(track.levels + _LEVELS_AFTER_GAIN[name] for name, track in tracks if name in _LEVELS_AFTER_GAIN)
        if self.plan.gain == 1:
            return [sheet.lowered(levels).rescaled() for sheet in self.sheets]
        # Masked, or the noise in the padding would be amplified too and would swamp a small variance.
        gains = self.plan.layout.place_sheets(
            {row: np.full(count, self.plan.gain) for row, count in enumerate(self.counts)}
        )
        return [sheet.lowered(levels, gain).rescaled() for sheet, gain in zip(self.sheets, gains, strict=True)]

    @cached_property
    def sums(self) -> Slots:
        """Shared, because these rotations are most of the cost of both mean and variance."""
        return self.sum_rows(self.amplified)


def merged_sums(matrices: Sequence[BlockMatrix]) -> Slots:
    """Each matrix's `sums`, in its own lane."""
    plan, terms = matrices[0].plan, [matrix.sheets[0] for matrix in matrices]
    return interleaved_sums(terms, [plan.gain] * len(terms), plan.layout, terms[0].levels - 1)


@dataclass(frozen=True)
class Summary:
    """A statistic under encryption: a row's summary is its total / (divisor(length) * gain ** degree)."""

    totals: Callable[[BlockMatrix], Slots]
    levels: int  # that `totals` spends, apart from any sign
    degree: int
    divisor: Callable[[Floats], Floats]
    bound: float  # on the summary, for readings in [0, 1]
    # For a plan with lanes: from what is kept of several matrices, their totals in one ciphertext.
    merged: Callable[[Sequence[BlockMatrix]], Slots]
    merged_levels: int = 1
    unfolded: Callable[[BlockMatrix], Slots] | None = None  # which spends `levels`; without it, the readings are kept
