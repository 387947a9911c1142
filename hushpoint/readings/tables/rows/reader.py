"""Turns the rows of a table with a known layout into readings, and accounts for each row that gives none."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from hushpoint.errors import InputError
from hushpoint.readings.cells import VALUE_KINDS, CellKind, kind_of
from hushpoint.readings.series import Readings
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.tables.layout.inference import TableLayout, sensor_guard
from hushpoint.readings.tables.records import Row, split_rows
from hushpoint.readings.tables.rows.line_log import LineLog
from hushpoint.readings.tables.rows.other_rows import HEADING, OTHER_SENSOR, OtherRows, why_above_data
from hushpoint.readings.tables.times.reader import TimeReader

# Why a data row was skipped.
NO_VALUE, NO_TIME, MISALIGNED = "missing or unreadable value", "unreadable time", "wrong number of cells"

_SKIPPED = (NO_VALUE, NO_TIME, MISALIGNED)


class RowReader:
    def __init__(self, layout: TableLayout, sample: Grid) -> None:
        head = layout.head
        self.skipped: Counter[str] = Counter()
        self.ignored = Counter(map(why_above_data, head.above_data))
        self.guard = sensor_guard(head)
        self.log = LineLog()
        self.log.add(head.above_lines, [(0, len(head.above_lines), HEADING)])
        self._layout = layout
        self._width = len(layout.grid.names)
        self._others = OtherRows(layout, sample)
        self._times = TimeReader(layout.time) if layout.time else None
        self._series_ended = False
        has_split_time = layout.time is not None and len(layout.time.columns) > 1
        self._may_be_plain = not (head.one_row or head.keyed or layout.conditions or has_split_time)

    def read(self, lines: Sequence[str], final: bool) -> tuple[Readings, int]:
        """The readings, and how many lines at the end must wait for a closing quote."""
        grid = self._layout.grid
        watched = {grid.label(at): at for at in self._layout.label_columns if self.guard.watches(grid.label(at))}
        if lines and (plain := self._read_if_plain(lines)):
            (readings, cells), used = plain, len(lines)
            labels = {name: cells[index :: self._width] for name, index in watched.items()}
            self.log.add(lines, [])
        else:
            readings, rows, used = self._read_each(lines, final)
            labels = {name: [row[at] if at < len(row) else "" for row in rows] for name, at in watched.items()}
        return self.guard.passed(readings, labels, final=final), len(lines) - used

    def _read_each(self, lines: Sequence[str], final: bool) -> tuple[Readings, list[Row], int]:
        """With the rows that they came from, and the number of lines used."""
        layout, is_usual = self._layout, self._others.is_usual
        read_number, column, width = layout.numbers.read, layout.column, self._width
        read_time = self._times.read if self._times else None
        is_filtered = bool(layout.conditions)
        values, times, rows = [], [], []
        left: list[tuple[int, int, str]] = []
        skipped_before = self.skipped.total()
        used = 0
        for row, now_used in self._split(lines, final):
            is_checked = is_filtered or len(row) != width or not is_usual(row)
            why = self._why_not_read(row) if is_checked else None
            value = read_number(row[column]) if not why and column < len(row) else None
            if value is None:
                why = why or (not is_checked and self._others.why(row)) or self._why_no_value(row)
            elif read_time and (time := read_time(row)) is None:
                why = NO_TIME
            else:
                values.append(value)
                rows.append(row)
                if read_time:
                    times.append(time)
            if why:
                (self.skipped if why in _SKIPPED else self.ignored)[why] += 1
                left.append((used, now_used, why))
            used = now_used
        self.log.add(lines[:used], left)
        skipped = self.skipped.total() - skipped_before
        return Readings(np.array(values), np.array(times) if read_time else None, skipped), rows, used

    def _read_if_plain(self, lines: Sequence[str]) -> tuple[Readings, Sequence[str]] | None:
        """A column at a time, which is several times quicker, where no row needs any of the rules."""
        layout, width = self._layout, self._width
        if not self._may_be_plain or (cells := self._plain_cells(lines)) is None:
            return None
        values = layout.numbers.read_if_plain(cells[layout.column :: width])
        if values is None or not (self._times and layout.time):
            return None if values is None else (Readings(values), cells)
        times = self._times.read_if_plain(cells[layout.time.columns[0] :: width])
        return None if times is None else (Readings(values, times), cells)

    def _plain_cells(self, lines: Sequence[str]) -> Sequence[str] | None:
        if self._width == 1:
            return None if self._others.is_after_gap else lines
        separator = self._layout.head.separator
        if separator in " " or {line.count(separator) for line in lines} != {self._width - 1}:
            return None
        cells = (text := separator.join(lines)).split(separator)
        return cells if '"' not in text and self._others.are_usual(cells, self._width) else None

    def _split(self, lines: Sequence[str], final: bool) -> Iterable[tuple[Row, int]]:
        head = self._layout.head
        if head.keyed:
            return head.keyed.split(lines)
        return self._split_series(lines) if head.one_row else split_rows(lines, head.separator, final)

    def _split_series(self, lines: Sequence[str]) -> list[tuple[Row, int]]:
        """Each "line" is one cell with its separator; the cell that has none ends the row."""
        separator = self._layout.head.separator
        rows = []
        for used, line in enumerate(lines, 1):
            cell = line.removesuffix(separator).strip(' \t"[]')
            if self._series_ended and kind_of(cell) is CellKind.NUMBER:
                raise InputError("a second row follows the series on one row", "save each series as a column")
            self._series_ended |= not line.endswith(separator)
            rows.append(([cell] if cell or line.strip(" ") == separator != " " else [], used))
        return rows

    def _why_not_read(self, row: Row) -> str | None:
        """Why a row's value must not be read, even if it is a number."""
        is_usual = len(row) == self._width and self._others.is_usual(row) and row[self._layout.column][-1:].isdigit()
        if not is_usual and (why := self._others.why(row)):
            return why
        conditions = self._layout.conditions
        is_wanted = all(condition.holds(row) for condition in conditions)
        if len(row) != self._width and self._is_misaligned(row):
            # A line that begins with another label may well have another shape.
            is_other = not is_wanted and len(row) > 1 and all(condition.column == 0 for condition in conditions)
            return OTHER_SENSOR if is_other else MISALIGNED
        return None if is_wanted else OTHER_SENSOR

    def _why_no_value(self, row: Row) -> str:
        keyed = self._layout.head.keyed
        has_other_labels = keyed and keyed.kind == "labels" and len(row) == self._width and not row[self._layout.column]
        return OTHER_SENSOR if has_other_labels else NO_VALUE

    def _is_misaligned(self, row: Row) -> bool:
        """Rows may leave off empty cells or add a remark, except where blanks separate and so hide empty cells."""
        if len(row) < self._width:
            return self._layout.head.separator == " "
        return any(kind_of(cell) in VALUE_KINDS for cell in row[self._width :])
