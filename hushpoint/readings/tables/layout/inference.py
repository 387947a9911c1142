"""Works out from the head of a file how to read all of it."""

from dataclasses import dataclass, replace

import numpy as np

from hushpoint.errors import InputError
from hushpoint.readings.cells import CellKind, quote
from hushpoint.readings.hints import option
from hushpoint.readings.numbers import parse_number, split_unit
from hushpoint.readings.sensors.conditions import ANY_VALUE, matches
from hushpoint.readings.sensors.guard import SensorGuard
from hushpoint.readings.series import Readings
from hushpoint.readings.tables.keyed.fields import LABEL
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.tables.layout.head import Head
from hushpoint.readings.tables.layout.value_column import (
    NumberFormat,
    choose_value_column,
    find_number_format,
)
from hushpoint.readings.tables.options import TableOptions
from hushpoint.readings.tables.records import Row, cell_at
from hushpoint.readings.tables.times.column import clock_runs_backwards, find_time_format, with_date_order
from hushpoint.readings.tables.times.reader import TimeFormat


@dataclass(frozen=True)
class Condition:
    column: int
    label: str

    def holds(self, row: Row) -> bool:
        return matches(cell_at(row, self.column), self.label)


@dataclass(frozen=True)
class TableLayout:
    head: Head
    grid: Grid
    column: int
    numbers: NumberFormat
    time: TimeFormat | None
    conditions: list[Condition]
    label_columns: list[int]  # those that may turn out to tell sensors apart
    clock_runs_backwards: bool  # in a table without times
    notes: list[str]


def find_layout(head: Head, options: TableOptions) -> TableLayout:
    notes = []
    if head.encoding_guessed:
        notes.append(f"the text is not UTF-8 and is read as {head.encoding}; {option('encoding')} overrides")
    grid = grid_of(head, options)
    conditions = [Condition(grid.find(name, "where"), label) for name, label in options.conditions]
    # The wanted sensor may come after the head; then the others show the layout.
    chosen = [row for row in grid.rows if all(condition.holds(row) for condition in conditions)]
    grid = replace(grid, rows=chosen or grid.rows)
    time = find_time_format(grid, options, notes)
    time_columns = time.columns if time else ()
    taken = {*time_columns, *(condition.column for condition in conditions)}
    column = choose_value_column(grid, options, taken)
    labels = _label_columns(grid, {column, *taken}, [each.column for each in conditions if each.label == ANY_VALUE])
    try:
        numbers = find_number_format(grid, column, "," if head.keyed else head.separator, options, notes)
    except InputError:
        _refuse_several_sensors(head, grid, column, labels)  # which is why their numbers are unlike
        raise
    if head.keyed and head.keyed.kind == "json" and not numbers.decimal:
        numbers = replace(numbers, decimal=".")
    numbers = numbers if chosen else replace(numbers, has_states=True)
    if time:
        time = with_date_order(time, grid, options.date_order and options.date_order.lower(), notes)
    if head.separator == "" and not head.keyed and options.decimal is None and numbers.decimal == ",":
        notes.append(f"each line is read as one number with a decimal comma; {option('separator')} overrides")
    is_backwards = time is None and options.time_column is None and clock_runs_backwards(grid, column)
    return TableLayout(head, grid, column, numbers, time, conditions, labels, is_backwards, notes)


def grid_of(head: Head, options: TableOptions) -> Grid:
    return Grid(_column_names(head, options), head.rows, head.encoding_guessed, head.header.under_names)


def sensor_guard(head: Head) -> SensorGuard:
    return SensorGuard(certain=[LABEL] if head.keyed and head.keyed.kind == "list" else [])


def _refuse_several_sensors(head: Head, grid: Grid, column: int, labels: list[int]) -> None:
    values = np.array([parse_number(split_unit(cell)[0]) or 0.0 for cell in grid.cells(column)])
    sensor_guard(head).passed(Readings(values), {grid.label(index): grid.cells(index) for index in labels})


def _label_columns(grid: Grid, taken: set[int], mixed: list[int]) -> list[int]:
    """Where the user mixes sensors on purpose, a column that says no more than theirs is no news."""
    free = [at for at, kind in enumerate(grid.kinds) if at not in taken and kind not in (CellKind.DATE, CellKind.CLOCK)]
    sensors = list(zip(*map(grid.cells, mixed), strict=True))
    return [at for at in free if not mixed or len(set(zip(sensors, grid.cells(at), strict=True))) > len(set(sensors))]


def _column_names(head: Head, options: TableOptions) -> list[str]:
    """The header's names, lined up with the data where it has fewer names than the rows have cells."""
    names, width = list(head.header.names), head.header.width
    unnamed = Grid([""] * width, [row for row in head.rows if len(row) == width])
    if names and len(names) < width and unnamed.kinds[-1] is not CellKind.MISSING:
        dates = unnamed.of_kind(CellKind.DATE)
        if dates and unnamed.kinds[dates[0] + 1 : dates[0] + 2] == [CellKind.CLOCK] and head.separator == " ":
            names.insert(dates[0] + 1, "")
        elif len(names) == width - 1 and unnamed.cells(0)[:3] == ["1", "2", "3"]:  # R leaves row names unnamed
            names.insert(0, "")
    # Blanks inside headings, or decimal commas between commas, put the names over the wrong cells.
    split_headings = head.separator == " " and names and len(names) != width
    split_numbers = head.separator == "," and 0 < len(names) < width and _ends_in_digits(head.rows, len(names))
    if split_headings or split_numbers:
        if split_numbers and not str(options.column).isdecimal():
            raise InputError(
                f"rows such as {quote(','.join(unnamed.rows[0]))} have more cells than the header has names",
                f"save decimal commas with semicolons between cells, or give a number to {option('column')}",
            )
        names = []
    return names + [""] * (width - len(names))


def _ends_in_digits(rows: list[Row], named: int) -> bool:
    return 2 * sum(len(row) > named and cell_at(row, len(row) - 1).isdigit() for row in rows) > len(rows)
