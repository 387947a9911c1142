"""Which |D_k| is largest. Input: |D_k| <= 1/2, amplified by GAIN. Depth: `argmax_levels`.

Both circuits give a score for each of D_1 .. D_(n-1), then one for a threshold: near 1 if it beats every other |D_k|,
else near 0. The threshold is no rival, so the peak is found even when it is too low to matter.

Each column holds a candidate a against a tile of rivals b, and against the same tile as -b. sign(a - b) sign(a + b)
stands for the paper's sign(a^2 - b^2): squaring would push small heights below what the sign resolves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.fhe.circuits.minimax import Stage
from hushpoint.fhe.circuits.sign import LEVELS_PER_STAGE, weighted_signs
from hushpoint.fhe.layout import Layout, log2_ceiling, next_power_of_two
from hushpoint.fhe.slots import Slots

# The CUSUM's weights are tiny, and encoding them as they are would cost more precision than separates two heights.
GAIN = 2.0**8


def argmax_levels(count: int, stages: int) -> int:
    """One to lay the curve out, the sign, one to pair the signs, and the product over all rivals."""
    return 1 + LEVELS_PER_STAGE * stages + 1 + log2_ceiling(count)


def tile_of(count: int, layout: Layout) -> int:
    """How many rivals a column holds."""
    return min(layout.rows // 2, next_power_of_two(count - 1))


def argmax_in_one_tile(curve: Slots, count: int, threshold: float, chain: Sequence[Stage], layout: Layout) -> Slots:
    """All ordered pairs at once. The curve must fill a tile's slots, up to the first slot of each column."""
    tile, column = tile_of(count, layout), np.arange(layout.columns)[:, None]
    itself, is_height = 1.0 * (column == np.arange(tile)), 1.0 * (column < count - 1)
    levels = argmax_levels(count, len(chain)) - 1
    candidates = curve.lowered(levels, _cells(layout, tile, is_height / GAIN))
    rivals = curve.lowered(levels, _cells(layout, tile, itself * is_height / GAIN)).folded(layout.rows, layout.columns)
    thresholds = _cells(layout, 2 * tile, (column == count - 1) * threshold)
    gaps = candidates - rivals + (candidates + rivals).rotated(tile) + thresholds
    contested = (column < count) * (np.arange(tile) < count - 1) * (1 - itself)
    (signs,) = weighted_signs(gaps, chain, [_cells(layout, tile, contested / 2, contested)])
    wins = signs * signs.rescaled().rotated(tile) + _cells(layout, tile, (column < count) - contested / 2, 0)
    return _product_along(wins, 1, tile)


def argmax_by_offsets(curve: Slots, count: int, threshold: float, chain: Sequence[Stage], layout: Layout) -> Slots:
    """Each pair once: the curve, as a circle, meets itself at offsets up to half its length, a tile of them at a time.

    A comparison counts for the candidate of its column, and for the one that lies the offset further on.
    """
    period, rows = next_power_of_two(count), layout.rows
    tile = min(tile_of(count, layout), period // 2)
    own = np.arange(layout.columns)[:, None] % period
    mask = layout.place({0: np.full(count - 1, 1 / GAIN)})
    heights = curve.lowered(argmax_levels(count, len(chain)) - 1, mask).folded(period * rows, layout.columns // period)
    candidates, rivals = heights.folded(1, 2 * tile), heights.rotated(rows).folded(rows + 1, tile)
    rivals = rivals.rotated(tile) - rivals
    of_own, of_other = _Product(0), _Product(tile * rows)
    for first in range(1, period // 2 + 1, tile):
        offset = first + np.arange(tile)[::-1]
        other = (own + offset) % period
        rivals = rivals.rotated(tile * rows) if first > 1 else rivals
        ours, theirs = (own == count - 1) * threshold, (other == count - 1) * threshold
        gaps = candidates - rivals + _cells(layout, tile, ours - theirs, ours + theirs)
        is_pair = (own < count) * (other < count) * ((offset < period // 2) | (own < other))
        ahead, behind = is_pair * (other < count - 1) / 2, is_pair * (own < count - 1) / 2
        weights = [_cells(layout, tile, ahead, 1), _cells(layout, tile, -behind, 0)]
        signs, opposites = weighted_signs(gaps, chain, weights)
        of_sums = signs.rescaled().rotated(tile)
        of_own.multiply(signs * of_sums + _cells(layout, tile, (own < count) - ahead, 0))
        of_other.multiply(opposites * of_sums + _cells(layout, tile, 1 - behind, 0))
    from_behind = _product_along(of_other.whole(), rows + 1, tile).rescaled().rotated(period // 2 * rows)
    scores = _product_along(of_own.whole(), 1, tile) * from_behind
    return scores.rotated(2 * (tile_of(count, layout) - tile))


def read_scores(vector: Floats, count: int, layout: Layout) -> Floats:
    """From the decrypted output of either circuit."""
    return np.roll(vector, 2 * tile_of(count, layout) - 1)[:: layout.rows][:count]


def _cells(layout: Layout, tile: int, *parts: Floats | float) -> Floats:
    """A tile for each part. Rotations only go left, so a column's cells are those that end at its first slot."""
    filled = np.hstack([np.broadcast_to(part, (layout.columns, tile)) for part in parts])
    grid = np.zeros((layout.columns, layout.rows))
    grid[:, : filled.shape[1]] = filled
    return np.roll(grid.ravel(), 1 - filled.shape[1])


def _product_along(factors: Slots, stride: int, count: int) -> Slots:
    for step in range(log2_ceiling(count)):
        factors = factors * factors.rescaled().rotated(stride << step)
    return factors


@dataclass
class _Product:
    """Of a power of two of tiles, in a balanced tree. Each is rotated by `shift` for every tile that follows it."""

    shift: int
    _partials: list[tuple[int, Slots]] = field(default_factory=list)  # with the tiles that each holds

    def multiply(self, factor: Slots) -> None:
        tiles = 1
        while self._partials and self._partials[-1][0] == tiles:
            factor = factor * self._partials.pop()[1].rescaled().rotated(tiles * self.shift)
            tiles *= 2
        self._partials.append((tiles, factor.rescaled()))

    def whole(self) -> Slots:
        [(_, product)] = self._partials
        return product
