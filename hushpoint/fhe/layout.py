"""Where a block matrix's entries sit among a ciphertext's slots."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hushpoint.arrays import Floats, Ints


def next_power_of_two(number: int) -> int:
    return 1 << (number - 1).bit_length()


def log2_ceiling(number: int) -> int:
    return (number - 1).bit_length()


@dataclass(frozen=True)
class Layout:
    """Column by column: reading j of row r is in slot j * rows + r.

    Rotating by `rows` then moves every reading onto its neighbour, and summing those rotations leaves each row's total
    in all of its slots, with no mask and so no level. Arrays of shape (columns, rows) flatten to slot order.

    Long rows may be cut into several `sheets`, each a ciphertext. Adding sheets is free, where rotating is not.
    """

    columns: int
    rows: int
    sheets: int = 1

    @property
    def slots(self) -> int:
        return self.columns * self.rows

    def place(self, rows: Mapping[int, Floats]) -> Floats:
        """The slots of one matrix, from its rows by their number in the stream. The rest is zero."""
        grid = np.zeros((self.columns, self.rows))
        for number, values in rows.items():
            grid[: len(values), number % self.rows] = values
        return grid.ravel()

    def place_sheets(self, rows: Mapping[int, Floats]) -> list[Floats]:
        starts = range(0, self.sheets * self.columns, self.columns)
        return [self.place({number: row[at : at + self.columns] for number, row in rows.items()}) for at in starts]

    def counts(self, lengths: Mapping[int, int]) -> Ints:
        """The length of each row of one matrix; zero for a row that is absent."""
        counts = np.zeros(self.rows, dtype=np.int64)
        for number, length in lengths.items():
            counts[number % self.rows] = length
        return counts

    def counts_by_matrix(self, lengths: Mapping[int, int]) -> list[Ints]:
        return [self.counts({row: lengths[row] for row in rows}) for rows in self.by_matrix(lengths).values()]

    def between(self, start: int, stops: Ints) -> Floats:
        """A mask of the columns from `start` up to each row's own stop."""
        column = np.arange(self.columns)[:, None]
        return ((start <= column) & (column < stops)).astype(np.float64).ravel()

    def matrix_of(self, row: int) -> int:
        return row // self.rows

    def rows_of(self, matrix: int) -> range:
        return range(matrix * self.rows, (matrix + 1) * self.rows)

    def by_matrix(self, rows: Iterable[int]) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for row in sorted(rows):
            groups.setdefault(self.matrix_of(row), []).append(row)
        return groups
