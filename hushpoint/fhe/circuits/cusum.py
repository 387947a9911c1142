"""The CUSUM of a window's row totals. Depth: one level, and one more to pack many pages."""

from collections.abc import Iterable, Sequence

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.fhe.layout import Layout, next_power_of_two
from hushpoint.fhe.slots import Slots


def cusum_pages(
    totals: Iterable[Slots], factors: Sequence[Floats], layout: Layout, *, bears_noise: bool = False, lanes: int = 1
) -> list[Slots]:
    """D_1 .. D_(n-1), then the mean summary where D_n = 0 would be: one value a column, in its first slot.

    `totals` holds one matrix at a time, each row's total in all of the row's slots, or so many matrices in `lanes`.
    A row's summary is its total times its factor; a factor of zero marks a row that is absent or outside the window.
    The other slots hold leftovers. A curve that `bears_noise` is rescaled before its fold, which is cheaper by a prime.
    """
    span = next_power_of_two(1 + max(int(np.flatnonzero(of_matrix)[-1]) for of_matrix in factors))
    pages = _weighted(totals, factors, layout, lanes, 0)
    return [(page.rescaled() if bears_noise else page).folded(1, span) for page in pages]


def spread_cusum(totals: Iterable[Slots], factors: Sequence[Floats], layout: Layout, width: int) -> Slots:
    """One page that bears noise, with each value in the `width` slots that end at its column's first.

    A row's total is in every column, so any run of slots that takes in the window's rows gives the same sum. The rows
    must span at most half a matrix, and so must `width`.
    """
    [page] = _weighted(totals, factors, layout, 1, first := int(np.flatnonzero(factors[0])[0]))
    return page.rescaled().rotated(first).folded(1, next_power_of_two(span_of(factors) + width - 1))


def span_of(factors: Sequence[Floats]) -> int:
    """The rows from the window's first to its last, as if its matrices followed one another."""
    present = np.flatnonzero(np.concatenate(factors))
    return int(present[-1] - present[0]) + 1


def _weighted(
    totals: Iterable[Slots], factors: Sequence[Floats], layout: Layout, lanes: int, first_row: int
) -> list[Slots]:
    """Each page's terms. Those of a column lie in the slots from its `first_row` on, into the next column."""
    flat, column = np.concatenate([*factors, np.zeros(lanes * layout.rows)]), np.arange(layout.columns)[:, None]
    count, ranks = np.count_nonzero(flat), np.cumsum(flat != 0) - 1
    pages: dict[int, Slots] = {}
    for first_matrix, total in zip(range(0, len(factors), lanes), totals, strict=True):
        used = next_power_of_two(min(lanes, len(factors) - first_matrix))
        for turn in range(used):
            total = total.rescaled().rotated(layout.rows) if turn else total
            row = (first_matrix + (column + turn) % used) * layout.rows + np.arange(layout.rows)
            rank, factor = ranks[row], flat[row]
            for first in range(0, count, layout.columns):
                k = first + 1 + column
                weights = ((k < count) * ((rank < k) - k / count) + (k == count) / count) * factor
                weights[:, :first_row] = np.roll(weights[:, :first_row], 1, axis=0)
                term = total * weights.ravel()
                pages[first] = pages[first] + term if first in pages else term
    return list(pages.values())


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
