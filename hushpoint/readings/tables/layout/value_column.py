"""Chooses the column of readings and works out how its numbers are written."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.errors import InputError
from hushpoint.readings.cells import CellKind, fold, kind_of, quote, state_of, without_unit
from hushpoint.readings.hints import option
from hushpoint.readings.numbers import evident_decimal, is_number, parse_number, split_unit
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.tables.options import TableOptions

_COUNTER_NAME = re.compile(r"|#|no\.?|nr\.?|id|idx|index|row|record|entry_id|sample|seq|unnamed: 0")
_ELAPSED_NAME = re.compile(r"t|time(?:stamp)?(?:[ _](?:s|ms|sec))?|elapsed.*|uptime|millis|seconds|zeit|date|year")
_VALUE_NAMES = ("_value", "value", "state")


class NoNumbersError(InputError):
    """So far, the input holds nothing to read."""

    def __init__(self) -> None:
        super().__init__(
            "no numbers found",
            f"if it is a table of readings, check {option('separator')} and {option('encoding')}",
        )


@dataclass(frozen=True)
class NumberFormat:
    decimal: str | None  # None while no cell has shown it
    unit: str
    sentinels: frozenset[float]
    has_states: bool  # among numbers, "off" is no reading of 0

    def read(self, cell: str) -> float | None:
        if self.unit:
            cell = cell.rstrip().removesuffix(self.unit)
        value = parse_number(cell, self.decimal)
        if value is None and self.has_states and (state := state_of(cell)) is not None:
            return state
        if value is None and self.decimal is None and is_number(cell):
            raise InputError(
                f"{quote(cell)} has either a decimal comma or a thousands comma",
                f"set {option('decimal')} to comma or point",
            )
        return None if value in self.sentinels else value

    def read_if_plain(self, cells: Sequence[str]) -> Floats | None:
        """What `read` gives for each cell, at a fraction of the cost, if all of them are plain readings."""
        if self.decimal == "," or "_" in "".join(cells):
            return None
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
        return values if np.isfinite(values).all() and not np.isin(values, list(self.sentinels)).any() else None


def choose_value_column(grid: Grid, options: TableOptions, taken: Collection[int]) -> int:
    """The named column, or the only numeric one apart from times, row counters and those `taken`."""
    if options.column is not None:
        return grid.find(options.column, "column")
    if "_value" in grid.names:  # InfluxDB, whose other numbers are bookkeeping
        return grid.names.index("_value")
    free = [index for index in range(len(grid.names)) if index not in taken]
    numeric = [index for index in free if grid.kinds[index] is CellKind.NUMBER]
    states = [index for index in free if grid.kinds[index] is CellKind.TEXT and holds_states(grid, index)]
    measured = [index for index in numeric if not counts_rows(grid, index)] or (states if numeric else []) or numeric
    # A sensor may be out of order for the whole start of the file.
    found = (
        measured
        or [index for index in free if fold(grid.names[index]) in _VALUE_NAMES or len(grid.names) == 1]
        or [index for index in free if CellKind.NUMBER in map(kind_of, grid.cells(index))]
        or states
    )
    if not found:
        raise NoNumbersError
    if len(found) > 1:
        hint = f"choose one with {option('column')}"
        if len(grid.names) == 2 and all(is_number(",".join(row)) for row in grid.rows):
            hint += f", or set {option('decimal')} to comma if each line is one number"
        raise InputError(f"several columns hold numbers: {grid.listing(found)}", hint)
    return found[0]


def holds_states(grid: Grid, index: int) -> bool:
    return 2 * sum(state_of(cell) is not None for cell in grid.cells(index)) > len(grid.rows)


def counts_rows(grid: Grid, index: int) -> bool:
    """Both the name and the numbers must say so: t is as often a temperature as a time."""
    name = without_unit(grid.names[index])
    steps = [after - before for before, after in pairwise(grid.numbers(index))]
    if _COUNTER_NAME.fullmatch(name) and any(grid.names):
        return set(steps) in (set(), {1}, {-1})
    is_elapsed = _ELAPSED_NAME.fullmatch(name) and not (name == "t" and grid.of_kind(CellKind.DATE))
    falls = name != "t" and all(step < 0 for step in steps)
    return bool(is_elapsed) and (falls or all(step > 0 if name == "t" else step >= 0 for step in steps))


def find_number_format(grid: Grid, index: int, separator: str, options: TableOptions, notes: list[str]) -> NumberFormat:
    parts = [split_unit(cell) for cell in grid.cells(index) if kind_of(cell) is CellKind.NUMBER]
    numbers = [number for number, _ in parts]
    units = Counter(unit for _, unit in parts)
    # One remark after a number is a bad cell; a unit that changes with the size (W, kW) would bias the series.
    usual_units = [unit for unit, count in units.most_common() if unit and count >= len(parts) / 20]
    if len(usual_units) > 1:
        raise InputError(
            f"column {quote(grid.label(index))} mixes the units {usual_units[0]} and {usual_units[1]}",
            "export the values unformatted",
        )
    unit = usual_units[0] if usual_units and 2 * units[usual_units[0]] > len(parts) else ""
    decimal = options.decimal_mark or evident_decimal(numbers) or _decimal_from_context(grid, numbers, separator, notes)
    sentinels = (parse_number(str(each)) for each in options.missing)
    has_states = not parts or holds_states(grid, index)
    return NumberFormat(decimal, unit, frozenset(each for each in sentinels if each is not None), has_states)


def _decimal_from_context(grid: Grid, numbers: list[str], separator: str, notes: list[str]) -> str | None:
    decimal = evident_decimal(cell for index in grid.of_kind(CellKind.NUMBER) for cell in grid.cells(index)[:200])
    if decimal == "," and separator == "," and not any("," in number for number in numbers):
        return None
    if decimal is None and separator != "," and (grouped := _may_have_thousands_points(numbers)):
        raise InputError(
            f"{quote(grouped)} has either a decimal point or a thousands point",
            f"set {option('decimal')} to point or comma",
        )
    doubtful = next((number for number in numbers if "," in number), None)
    if decimal is None and doubtful and separator == ";":
        notes.append(f"{quote(doubtful)} is read with a decimal comma; if wrong, set {option('decimal')} to point")
        return ","
    return decimal


def _may_have_thousands_points(numbers: list[str]) -> str | None:
    """A cell such as 1.204 that stands among whole numbers such as 987, which a decimal point would dwarf."""
    pointed = [number for number in numbers if "." in number]
    largest_whole = max((abs(parse_number(number) or 0) for number in numbers if "." not in number), default=0)
    dwarfed = all(10 * abs(parse_number(number) or 0) < largest_whole < 1000 for number in pointed)
    return pointed[0] if pointed and dwarfed else None
