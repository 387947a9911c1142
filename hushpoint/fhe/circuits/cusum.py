"""The CUSUM of a window's row totals. Depth: one level, and one more to pack many pages."""

from collections.abc import Iterable, Sequence

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.fhe.layout import Layout, next_power_of_two
from hushpoint.fhe.slots import Slots


def cusum_pages(
    totals: Iterable[Slots], factors: Sequence[Floats], layout: Layout, *, bears_noise: bool = False
) -> list[Slots]:
    """D_1 .. D_(n-1), then the mean summary where D_n = 0 would be: one value a column, in its first slot.

    `totals` holds one matrix at a time, each row's total in all of the row's slots. A row's summary is its total times
    its factor; a factor of zero marks a row that is absent or outside the window. The other slots hold leftovers.
    A curve that `bears_noise` is rescaled before its fold, which is then cheaper by a prime.
    """
    present = [np.flatnonzero(of_matrix) for of_matrix in factors]
    count = sum(map(len, present))
    pages: dict[int, Slots] = {}
    rows_before = 0
    for total, factor, rows in zip(totals, factors, present, strict=True):
        rank = rows_before + np.arange(len(rows))
        rows_before += len(rows)
        for first in range(0, count, layout.columns):
            k = first + 1 + np.arange(layout.columns)[:, None]
            weights = np.zeros((layout.columns, layout.rows))
            weights[:, rows] = ((k < count) * ((rank < k) - k / count) + (k == count) / count) * factor[rows]
            term = total * weights.ravel()
            pages[first] = pages[first] + term if first in pages else term
    span = next_power_of_two(1 + max(int(rows[-1]) for rows in present))
    return [(page.rescaled() if bears_noise else page).folded(1, span) for page in pages.values()]


def pack(pages: Sequence[Slots], layout: Layout) -> list[Slots]:
    """Interleave the pages, so that a window of many short rows needs few ciphertexts."""
    first_slots = layout.place({0: np.ones(layout.columns)})
    packed = []
    for start in range(0, len(pages), layout.rows):
        *earlier, last = pages[start : start + layout.rows]
        merged = last * first_slots
        for page in reversed(earlier):
            merged = merged.rotated(1) + page * first_slots
        packed.append(merged)
    return packed


def read_curve(vectors: Sequence[Floats], count: int, layout: Layout, packed: bool) -> tuple[Floats, float]:
    """D_1 .. D_n and the mean summary, from the decrypted output of `cusum_pages` or of `pack`."""
    offsets = range(layout.rows if packed else 1)
    values = np.concatenate([np.roll(vector, offset)[:: layout.rows] for vector in vectors for offset in offsets])
    return np.append(values[: count - 1], 0.0), float(values[count - 1])
