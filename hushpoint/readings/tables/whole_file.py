"""Reads a whole table file."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from hushpoint.errors import InputError
from hushpoint.readings.cells import quote
from hushpoint.readings.counters import Rates, only_rises
from hushpoint.readings.formats.opening import sheets_of
from hushpoint.readings.formats.sheets import Sheet
from hushpoint.readings.hints import option
from hushpoint.readings.series import NEWEST_FIRST, Readings, runs_backwards
from hushpoint.readings.tables.layout.inference import TableLayout
from hushpoint.readings.tables.options import NO_TIME_COLUMN, TableOptions
from hushpoint.readings.tables.rows.line_log import LineRun
from hushpoint.readings.tables.rows.other_rows import MARKER, OTHER_SENSOR, OTHER_TABLE, TOTAL
from hushpoint.readings.tables.rows.reader import NO_TIME
from hushpoint.readings.tables.sheet_choice import choose_sheet, options_for
from hushpoint.readings.tables.stream import TableStream
from hushpoint.readings.tables.times.date_order import DateOrderError, likeliest_orders

_USUAL_SENTINELS = (-9999, -999, -999.9, -99.99, -7999, -6999, -32768)
_EPOCH = datetime.fromisoformat("1970-01-01T00:00+00:00")


@dataclass(frozen=True)
class Table:
    readings: Readings
    column: str
    notes: list[str]
    layout: TableLayout
    skipped_rows: dict[str, int]
    ignored_rows: dict[str, int]
    lines: list[LineRun]
    sheet: str

    def describe(self) -> dict[str, Any]:
        """What was read and how, ready for JSON."""
        values, times = self.readings.values, self.readings.times
        layout, time = self.layout, self.layout.time
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(values.sum())
        return {
            "count": len(values),
            "sum": float(f"{total:.15g}") if abs(total) < 1e308 else None,
            "skipped": self.readings.skipped,
            "column": self.column,
            "min": float(values.min()),
            "max": float(values.max()),
            "first_time": None if times is None else _iso(times[0]),
            "last_time": None if times is None else _iso(times[-1]),
            "time_column": time and " ".join(layout.grid.label(index) for index in time.columns),
            "date_order": time and time.date_order,
            "timezone": time and str(time.zone),
            "encoding": layout.head.encoding,
            "separator": layout.head.separator or None,
            "decimal": layout.numbers.decimal or ".",
            "columns": [layout.grid.label(index) for index in range(len(layout.grid.names))],
            "skipped_rows": self.skipped_rows,
            "ignored_rows": self.ignored_rows,
            "sheet": self.sheet or None,
            "lines": [asdict(run) for run in self.lines],
            "notes": self.notes,
        }


def _iso(seconds: float) -> str:
    return (_EPOCH + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


def read_table(path: str | os.PathLike[str], options: TableOptions | None = None) -> Table:
    """At least one reading, oldest first, from a file or, for "-", from standard input."""
    options = options or TableOptions()
    with opened_sheet(path, options) as (sheet, name):
        return read_sheet(sheet, options, name)


@contextmanager
def opened_sheet(path: str | os.PathLike[str], options: TableOptions) -> Iterator[tuple[Sheet, str]]:
    """With the name that messages give it."""
    name = "standard input" if str(path) == "-" else str(path)
    try:
        with nullcontext(sys.stdin.buffer) if str(path) == "-" else Path(path).open("rb") as file:
            source = file if file.seekable() and not file.tell() else io.BytesIO(file.read())
            yield choose_sheet(sheets_of(source, options.encoding), options), name
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file", "check the path") from None
    except IsADirectoryError:
        raise InputError(f"{name}: it is a folder", "name a table file in it") from None
    except OSError as error:
        raise InputError(f"{name}: it cannot be read ({error.strerror or error})") from None
    except MemoryError:
        raise InputError(f"{name}: it is too large for this machine's memory", "give a part of it") from None
    except InputError as error:
        error.at(name)
        raise


def read_sheet(sheet: Sheet, options: TableOptions, name: str) -> Table:
    options = options_for(sheet, options)
    try:
        table = _parse(sheet, options, name)
    except DateOrderError as doubt:
        table = _parse_in_doubt(sheet, options, name, doubt)
    if not len(table.readings):
        raise _nothing_read(table, options, name)
    table.notes.extend(_remarks(table))
    if runs_backwards(table.readings.times) or table.layout.clock_runs_backwards:
        table = _reversed(table)
    if options.counter:
        return _as_rates(table, options, name)
    if only_rises(table.readings.values):
        table.notes.append(f"the values only rise; if they are a meter's total, {option('counter')} reads its rate")
    return table


def _parse(sheet: Sheet, options: TableOptions, name: str) -> Table:
    stream = TableStream(options, name)
    readings = Readings.join([*map(stream.feed, sheet.pieces()), stream.finish()])
    assert stream.layout
    assert stream.column
    counts = stream.skipped_rows, stream.ignored_rows
    return Table(readings, stream.column, stream.notes, stream.layout, *counts, stream.lines, sheet.name)


def _parse_in_doubt(sheet: Sheet, options: TableOptions, name: str, doubt: DateOrderError) -> Table:
    """Later rows may settle the date order. If they do not, the values are still good."""
    tables = {order: _parse(sheet, msgspec.structs.replace(options, date_order=order), name) for order in doubt.orders}
    times = {order: np.empty(0) if t.readings.times is None else t.readings.times for order, t in tables.items()}
    orders = likeliest_orders(times)
    if all(np.array_equal(times[order], times[orders[0]]) for order in orders):
        return tables[orders[0]]
    layout = tables[orders[0]].layout
    column = options.column or (tables[orders[0]].column if layout.head.keyed else layout.column + 1)
    table = _parse(sheet, msgspec.structs.replace(options, column=column, time_column=NO_TIME_COLUMN), name)
    table.notes.append(f"{doubt.cause.removeprefix(name + ': ')}, so the readings have no times; {doubt.hint}")
    return _reversed(table) if all(runs_backwards(times[order]) for order in orders) else table


def _reversed(table: Table) -> Table:
    return replace(table, readings=table.readings.reversed(), notes=[*table.notes, f"the file {NEWEST_FIRST}"])


def _as_rates(table: Table, options: TableOptions, name: str) -> Table:
    if len(table.readings) < 2:
        raise InputError(f"{name}: a rate needs two totals, and it has one")
    is_timed = table.readings.times is not None
    notes = table.notes + ["without times, the rate is for each reading"] * (not is_timed)
    return replace(table, readings=Rates(options).of(table.readings), notes=notes)


def _nothing_read(table: Table, options: TableOptions, name: str) -> InputError:
    if NO_TIME in table.skipped_rows:
        return InputError(f"{name}: no row has a readable time", f"set {option('time_column')} to none")
    if OTHER_SENSOR in table.ignored_rows and not table.readings.skipped and options.where:
        seen = dict.fromkeys(table.layout.grid.cells(table.layout.conditions[0].column))
        examples = ", ".join(map(quote, list(seen)[:5]))
        return InputError(
            f"{name}: no row has {options.where!r}", f"{option('where')} can pick values such as {examples}"
        )
    hint, grid = f"check {option('column')} and {option('decimal')}", table.layout.grid
    if table.layout.head.keyed:
        hint = f"{option('column')} takes one of {grid.listing([*set(range(len(grid.names))) - {table.layout.column}])}"
    return InputError(f"{name}: column {quote(table.column)} holds no numbers", hint)


def _remarks(table: Table) -> list[str]:
    values, times = table.readings.values, table.readings.times
    notes = [f"{_rows(count)} skipped: {cause}" for cause, count in table.skipped_rows.items()]
    if NO_TIME in table.skipped_rows:
        notes.append(f"to keep rows whatever their time, set {option('time_column')} to none")
    kinds = {TOTAL: "of totals or settings", MARKER: "of markers", OTHER_TABLE: "of another table"}
    notes += [f"{_rows(count)} {kinds[why]} left out" for why, count in table.ignored_rows.items() if why in kinds]
    if times is not None:
        steps = np.diff(times)
        if out_of_order := int(min((steps < 0).sum(), (steps > 0).sum())):
            notes.append(f"{_rows(out_of_order)} out of time order; the rows are not sorted")
    for sentinel in _USUAL_SENTINELS:
        if values.min() == sentinel:
            notes.append(f"{sentinel} is read as a value; if it means no reading, give it to {option('missing')}")
    return notes


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows"
