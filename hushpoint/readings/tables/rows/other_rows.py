"""Tells the rows of a table's body that are no readings, whatever numbers they hold."""

import re
from collections import Counter
from collections.abc import Sequence

from hushpoint.errors import InputError
from hushpoint.readings.cells import VALUE_KINDS, CellKind, fold, kind_of, quote
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.tables.layout.inference import TableLayout
from hushpoint.readings.tables.layout.value_column import counts_rows
from hushpoint.readings.tables.records import Row, cell_at, holds_values, is_blank, is_comment, is_heading

HEADING, BLANK, COMMENT, TOTAL, MARKER = "heading", "blank", "comment", "total", "marker"
OTHER_TABLE, OTHER_SENSOR = "other table", "other sensor"


def _spellings(*words: str) -> frozenset[str]:
    cases = (str.lower, str.upper, str.title, str.capitalize)
    return frozenset(spell(word) + end for word in words for spell in cases for end in ("", ":", "."))


# These are units and labels of readings too.
_STATISTICS = _spellings("average", "avg", "mean", "median", "min", "max", "minimum", "maximum", "count", "mittelwert")
_STATISTICS |= _spellings("std", "std dev", "std. dev", "stdev", "standard deviation", "variance", "mkt") | {"StdDev"}
_TOTALS = _STATISTICS | _spellings("total", "totals", "grand total", "sum", "summe", "gesamt")
_UNIT_HEADINGS = ("unit", "units", "uom", "unit_of_measurement", "einheit")
_MARKER = re.compile(r"\$\w+\$|<[^<>]+>|([-*=])\1+\s*\w.*\1")
_MARKER_STARTS = frozenset("$<-*=")
_DIGITS = frozenset("0123456789-")
_MAX_STATISTICS_ROWS = 10


class OtherRows:
    def __init__(self, layout: TableLayout, grid: Grid) -> None:
        """`grid` is the layout's, with its rows."""
        sample, above = grid.rows, layout.head.above_data
        self._layout, self._kinds = layout, grid.kinds
        self._names = [fold(name) for name in grid.names]
        self._headings = {tuple(row) for row in above}
        self._settings = {row[0] for row in above if row and kind_of(row[0]) is CellKind.TEXT}
        # A word that heads many rows is a label, not a sum. A live table's sample may be a single row.
        words = Counter(cell for row in sample for cell in row if cell in _TOTALS)
        wanted = {condition.label for condition in layout.conditions}
        labels = {word for word, count in words.items() if count > 1 or count == len(sample)}
        self._totals = frozenset(word for word in _TOTALS - labels if fold(word) not in wanted)
        self._label_columns = {
            index
            for index, name in enumerate(self._names)
            if name in _UNIT_HEADINGS or all(cell_at(row, index) in _TOTALS for row in sample)
        }
        has_keys = layout.head.keyed is not None and layout.head.keyed.kind != "list"
        self._has_keys, self._totals = has_keys, frozenset() if has_keys else self._totals
        self._tag_columns = [at for at in grid.of_kind(CellKind.TEXT) if all(grid.cells(at)[:3]) and not has_keys][:1]
        is_apart = layout.column != 0 and not has_keys and not (layout.time and 0 in layout.time.columns)
        # A first column of row numbers or clock times has one in every reading.
        self._is_keyed = is_apart and (self._kinds[0] is CellKind.CLOCK or counts_rows(grid, 0))
        self._may_have_label = layout.column != 0 and not has_keys and self._kinds[0] is not CellKind.TEXT
        self._starts_with_digit = is_apart and self._kinds[0] in VALUE_KINDS
        self.is_after_gap = False  # the rows since the last reading were blank, or no readings
        self._other_table: str | None = None
        self._statistics_left = 0

    def is_usual(self, row: Row) -> bool:
        """A quick test that most rows pass; `why` has the rules."""
        if self.is_after_gap or row[0][:1] in "#/ " or (self._starts_with_digit and row[0][0] not in _DIGITS):
            return False
        return self._totals.isdisjoint(row) and not (self._tag_columns and row[self._tag_columns[0]][:1] in "$<-*=")

    def are_usual(self, cells: Sequence[str], width: int) -> bool:
        """The same for many rows at once."""
        starts = {cell[:1] for cell in cells[::width]}
        if self.is_after_gap or not starts.isdisjoint(("", *"#/ ")) or (self._starts_with_digit and starts - _DIGITS):
            return False
        tags = {cell[:1] for index in self._tag_columns for cell in set(cells[index::width])}
        return tags.isdisjoint(_MARKER_STARTS) and self._totals.isdisjoint(cells)

    def why(self, row: Row) -> str | None:
        """None for a data row, good or bad. Rows must come in order."""
        why = self._why(row)
        self.is_after_gap = why is not None and not self._has_keys
        return why

    def _why(self, row: Row) -> str | None:
        if is_blank(row):
            return BLANK
        if is_comment(row) and (len(row) == 1 or not self._has_keys):
            return COMMENT
        if self._has_keys:
            return None
        if self._is_own_heading(row):
            return HEADING
        if self._begins_other_table(row) or self._is_in_other_table(row):
            return OTHER_TABLE
        if any(_MARKER.fullmatch(cell_at(row, index)) for index in self._tag_columns):
            return MARKER
        if not self._totals.isdisjoint(row) and any(self._marks_total(row, index) for index in range(len(row))):
            return TOTAL
        return TOTAL if self._has_label(row) else None

    def _is_own_heading(self, row: Row) -> bool:
        name, cell = self._names[self._layout.column], cell_at(row, self._layout.column)
        is_named = bool(name) and kind_of(cell) is not CellKind.NUMBER and fold(cell) == name
        if is_named and set(self._names) <= {"", *map(fold, row)}:
            self._other_table = None
        elif is_named and is_heading(row):
            return False
        return is_named or tuple(row) in self._headings

    def _begins_other_table(self, row: Row) -> bool:
        if holds_values(row) or not (is_heading(row) or (self.is_after_gap and row[0] in _STATISTICS)):
            return False
        names, column = [fold(cell) for cell in row], self._layout.column
        shared = set(names) & set(self._names) - {""}
        if (own := self._names[column]) in shared and shared - {own}:
            if cell_at(names, column) == own:  # a logger has gained or lost a column after it
                self._other_table = None
                return True
            label = quote(self._layout.grid.label(column))
            raise InputError(f"a later header moves column {label}", "split the file at that header")
        if not _STATISTICS.isdisjoint(map(str.strip, row)):
            self._other_table, self._statistics_left = "statistics", _MAX_STATISTICS_ROWS
        elif shared - {own}:
            self._other_table = "alike"
        elif self.is_after_gap or shared:
            self._other_table = "unlike"
        else:
            return False
        return True

    def _is_in_other_table(self, row: Row) -> bool:
        """A table that shares a column's name lasts until the header comes again, and others until a row fits."""
        if self._other_table in (None, "alike"):
            return self._other_table is not None
        kinds = [kind_of(cell) for cell in row]
        fits = len(row) == len(self._kinds) and all(
            found is usual or CellKind.MISSING in (found, usual)
            for found, usual in zip(kinds, self._kinds, strict=True)
        )
        if self._other_table == "statistics" and {CellKind.DATE, CellKind.CLOCK}.isdisjoint(kinds):
            self._statistics_left -= 1
            fits = fits and self._statistics_left < 0
        if fits:
            self._other_table = None
        return not fits

    def _has_label(self, row: Row) -> bool:
        """Such as "Std Dev" or "Interval", where readings have a number, a time or nothing."""
        if not self._may_have_label or not (holds_values(row) or self.is_after_gap):
            return False
        if kind_of(row[0]) is CellKind.TEXT:
            return self._is_keyed or self.is_after_gap or row[0] in self._settings
        return self._is_keyed and self.is_after_gap and not row[0].strip()

    def _marks_total(self, row: Row, index: int) -> bool:
        if row[index] not in self._totals:
            return False
        time = self._layout.time
        is_timed = time is not None and kind_of(cell_at(row, time.columns[0])) in VALUE_KINDS
        follows_timed_value = is_timed and index > self._layout.column
        return row[index] not in _STATISTICS or not (index in self._label_columns or follows_timed_value)


def why_above_data(row: Row) -> str:
    return BLANK if is_blank(row) else COMMENT if is_comment(row) else HEADING
