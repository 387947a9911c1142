"""Chooses the column, or the columns, that hold the times."""

import re
from dataclasses import replace
from datetime import timezone
from itertools import pairwise

import numpy as np

from hushpoint.errors import InputError
from hushpoint.readings.cells import CellKind, fold, kind_of, names_time, quote
from hushpoint.readings.hints import option
from hushpoint.readings.series import runs_backwards
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.tables.options import NO_TIME_COLUMN, TableOptions
from hushpoint.readings.tables.times.date_order import DateOrderError, likeliest_orders, stated_order
from hushpoint.readings.tables.times.parts import Parts, find_clock_parts, find_date_parts
from hushpoint.readings.tables.times.reader import MIDNIGHT, PLAUSIBLE_SECONDS, Style, TimeFormat, TimeReader
from hushpoint.readings.times import CLOCK, DATE_ORDERS, epoch_seconds, parse_moment, parse_short_compact, start_of
from hushpoint.readings.zones import fixed_zone, parse_zone, zone_in_name

_PLAUSIBLE_SERIALS = (32874, 73051)
_DAY = 86400
_SAMPLE = 100
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d\d|\d{6}[T_ ]\d{4}")
_OTHER_CLOCK = re.compile(r"\d\d?([-.h_])\d\d(?:[-.m_]\d\d)?")  # 09.10.00, 9h10


def find_time_format(grid: Grid, options: TableOptions, notes: list[str]) -> TimeFormat | None:
    """Where the times are and how they are written, but for the order of day and month."""
    value_column = None if options.column is None else grid.find(options.column, "column")
    if options.time_column is None:
        form = _likeliest_time(grid, value_column)
    elif fold(str(options.time_column)) == NO_TIME_COLUMN:
        return None
    else:
        form = _named_time(grid, grid.find(options.time_column, "time_column"), value_column)
    unread = [index for index in _like_times(grid) if index != value_column]
    if form is None:
        for index in unread[:1]:
            notes.append(f"column {quote(grid.label(index))} holds no readable dates, so the readings have no times")
        return None
    if form.style == "spreadsheet":
        notes.append(f"column {quote(grid.label(form.columns[0]))} is read as a spreadsheet's day numbers")
    if form.parts and not any(grid.names):
        parts = ", ".join(f"{index + 1} as the {part}" for index, part in zip(form.columns, form.parts, strict=True))
        notes.append(f"there is no header, so the time is taken from column {parts}; {option('time_column')} overrides")
    if 2 * _distinct(grid, form) <= len(grid.rows) and not _has_clock(grid, form):
        others = [f", and {quote(grid.label(index))} cannot be read as one" for index in set(unread) - {*form.columns}]
        notes.append(f"the dates have no clock{''.join(others[:1])}, so each reading is placed at midnight")
    heading = " ".join(grid.heading(index) for index in form.columns)
    zone = parse_zone(options.timezone) if options.timezone else zone_in_name(heading)
    clock = CLOCK.search(" ".join(grid.cells(index)[0] for index in form.columns))
    if zone is None and clock and clock[7] and not fixed_zone(clock[7]):
        notes.append(f"the zone {quote(clock[7])} is unknown or ambiguous, so UTC is taken; set {option('timezone')}")
    return replace(form, zone=zone or timezone.utc)


def clock_runs_backwards(grid: Grid, value_column: int) -> bool:
    """For a table without dates: whether its clock, or its elapsed time, shows that the newest row is first."""
    for index in grid.of_kind(CellKind.CLOCK)[:1]:
        moments = (parse_moment(f"2000-01-01 {start_of(cell)}", None) for cell in grid.cells(index))
        return runs_backwards(np.array([each.replace(tzinfo=timezone.utc).timestamp() for each in moments if each]))
    for index in grid.of_kind(CellKind.NUMBER):
        if index != value_column and re.fullmatch(r"time(?:stamp)?|zeit|millis|year", grid.bare_name(index)):
            steps = np.diff(grid.numbers(index))
            return len(steps) > 1 and bool((steps < 0).all())
    return False


def _like_times(grid: Grid) -> list[int]:
    """The columns that a person would take for times."""
    texts = [
        index
        for index in grid.of_kind(CellKind.TEXT)
        if names_time(grid.names[index]) or all(map(_LIKE_A_TIME.search, grid.cells(index)[:_SAMPLE]))
    ]
    numbers = [
        index
        for index in grid.of_kind(CellKind.NUMBER)
        if (names_time(grid.names[index]) and len(grid.bare_name(index)) > 1)
        or grid.bare_name(index) in ("day", "hour")
    ]
    return grid.of_kind(CellKind.CLOCK) + texts + numbers


def _distinct(grid: Grid, form: TimeFormat) -> int:
    return len(set(zip(*map(grid.cells, form.columns), strict=True)))


def _has_clock(grid: Grid, form: TimeFormat) -> bool:
    readers = [TimeReader(replace(form, date_order=order)) for order in DATE_ORDERS]
    return any((reader.read(row) or 0) % _DAY for row in grid.rows[:_SAMPLE] for reader in readers) or any(
        ":" in grid.cells(index)[0] for index in form.columns
    )


def _likeliest_time(grid: Grid, value_column: int | None) -> TimeFormat | None:
    forms = [_with_clock(grid, index, value_column) for index in grid.of_kind(CellKind.DATE) if index != value_column]
    for index, name in enumerate(grid.names):
        if index != value_column and len(grid.names) > 1 and (style := _numeric_style(grid, index)):
            numbers = grid.numbers(index)
            in_order = sorted(numbers) in (numbers, numbers[::-1]) and style in ("epoch", "text")
            is_spelt_out = style == "text" and re.search("yyyy|jjjj", fold(name))
            if names_time(name) or is_spelt_out or (not any(grid.names) and not forms and in_order):
                forms.append(_with_clock(grid, index, value_column) if style == "text" else TimeFormat((index,), style))
    if parts := find_date_parts(grid, value_column):
        forms.append(_of_parts(parts))

    def rank(form: TimeFormat) -> tuple[bool, int, int]:
        # A column that hardly varies is the date of the export or the bound of a query.
        return grid.names[form.columns[0]] == "_time", _distinct(grid, form), len(form.columns) == 2

    return max(forms, key=rank, default=None)


def _of_parts(parts: Parts) -> TimeFormat:
    return TimeFormat(tuple(parts.values()), "text", parts=tuple(parts))


def _named_time(grid: Grid, index: int, value_column: int | None) -> TimeFormat:
    forms = [_with_clock(grid, date, value_column) for date in sorted(grid.of_kind(CellKind.DATE), key=index.__ne__)]
    for form in [*forms, _of_parts(find_date_parts(grid, value_column))]:
        if index in form.columns:
            return form
    style = _numeric_style(grid, index)
    if style or grid.kinds[index] is CellKind.NUMBER:
        return _with_clock(grid, index, value_column) if style == "text" else TimeFormat((index,), style or "epoch")
    raise InputError(
        f"column {quote(grid.label(index))} holds no readable dates",
        f"set {option('time_column')} to another column, or to none",
    )


def _with_clock(grid: Grid, date: int, value_column: int | None) -> TimeFormat:
    days = [MIDNIGHT.sub("", cell) for cell in grid.cells(date)[:_SAMPLE]]
    moments = [parse_moment(day, order) for day in days for order in DATE_ORDERS]
    if any(":" in day for day in days) or any(moment and (moment.hour or moment.minute) for moment in moments):
        return TimeFormat((date,), "text")
    free = [index for index in range(len(grid.names)) if index not in (date, value_column)]
    if clocks := [index for index in free if grid.kinds[index] is CellKind.CLOCK or _holds_other_clock(grid, index)]:
        clock = min(clocks, key=lambda index: abs(index - date - 0.5))
        has_half_day = grid.cells(clock + 1)[0].upper().replace(".", "") in ("AM", "PM", "A", "P")
        return TimeFormat((date, clock, clock + 1) if has_half_day else (date, clock), "text")
    parts = find_clock_parts(grid, [index for index in free if index > date or any(grid.names)])
    # Beside dates that differ anyway, a column called hours is a measurement.
    is_needed = len(set(days)) < len(days) or len(days) == 1
    return _of_parts({"date": date, **parts}) if parts and is_needed else TimeFormat((date,), "text")


def _holds_other_clock(grid: Grid, index: int) -> bool:
    cells = [cell for cell in grid.cells(index)[:_SAMPLE] if kind_of(cell) is not CellKind.MISSING]
    is_named = re.fullmatch("time|zeit|uhrzeit|heure|hora|ora|tijd|klo|aika|tid", grid.bare_name(index))
    return bool(is_named and cells) and all(
        _OTHER_CLOCK.fullmatch(cell) and parse_moment(f"2000-01-01 {cell}", None) for cell in cells
    )


def _numeric_style(grid: Grid, index: int) -> Style | None:
    cells = grid.cells(index)[:_SAMPLE] if grid.kinds[index] in (CellKind.NUMBER, CellKind.TEXT) else []
    # As milliseconds, these would lie before 2002.
    short = [cell for cell in cells if len(cell) > 10 and parse_short_compact(cell)]
    if 3 * len(short) > 2 * sum(map(bool, cells)):
        return "text" if all(parse_moment(cell, None) for cell in short) else "short"
    numbers = sorted(grid.numbers(index)) if grid.kinds[index] is CellKind.NUMBER else []
    if not numbers:
        return None
    # The median, as a logger may start in 1970 before its clock is set.
    middle = numbers[len(numbers) // 2]
    if middle.is_integer() and parse_moment(f"{middle:.0f}", None):
        return "text"
    if all(1e9 < number < 1e10 and parse_moment(f"{number:.0f}00", None) for number in numbers):
        return "hour"
    if PLAUSIBLE_SECONDS[0] < (epoch_seconds(middle) or 0) < PLAUSIBLE_SECONDS[1]:
        return "epoch"
    # Elapsed seconds pass through the same range as day numbers, but in round steps.
    like_days = "dat" in fold(grid.names[index]) or any(
        round(b - a, 3) != round(b - a, 6) for a, b in pairwise(numbers)
    )
    return "spreadsheet" if like_days and _PLAUSIBLE_SERIALS[0] < numbers[0] <= middle < _PLAUSIBLE_SERIALS[1] else None


def with_date_order(form: TimeFormat, grid: Grid, stated: str | None, notes: list[str]) -> TimeFormat:
    """Raises DateOrderError if the rows leave the order open."""
    if form.style != "text":
        return replace(form, date_order=stated)
    dates = [cell for cell in grid.cells(form.columns[0]) if any(parse_moment(cell, each) for each in DATE_ORDERS)]
    if 2 * sum(parse_moment(cell, None) is not None for cell in dates) >= len(dates):
        return replace(form, date_order=stated)
    times = {}
    for order in DATE_ORDERS:
        seconds = map(TimeReader(replace(form, date_order=order, zone=timezone.utc)).read, grid.rows)
        times[order] = np.array([each for each in seconds if each is not None])
    if stated:
        if len(times[stated]) < max(map(len, times.values())):
            misfit = next((cell for cell in dates if not parse_moment(cell, stated)), dates[0])
            raise InputError(f"{quote(misfit)} is not a date in {stated} order", f"correct {option('date_order')}")
        return replace(form, date_order=stated)
    orders = likeliest_orders(times)
    in_heading = stated_order(grid.heading(form.columns[0]))
    if in_heading and len(times[in_heading]) == len(times[orders[0]]):
        orders = [in_heading]
    elif "dmy" in orders and re.match(r"\d\d?\. ?\d\d?\. ?\d{4}", dates[0]):  # nobody puts the month first with dots
        orders = ["dmy"]
    elif len(orders) > 1:
        raise DateOrderError(f"the order of day and month in {quote(dates[0])} is in doubt", orders)
    elif sum(len(each) == len(times[orders[0]]) for each in times.values()) > 1:
        notes.append(f"dates are read in {orders[0]} order, which keeps them closest; {option('date_order')} overrides")
    return replace(form, date_order=orders[0])
