"""Finds the table of readings among settings blocks, smaller tables and statistics."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from hushpoint.errors import InputError
from hushpoint.readings.cells import VALUE_KINDS, CellKind, fold, kind_of, quote, usual_kind, without_unit
from hushpoint.readings.hints import option
from hushpoint.readings.tables.records import Row, cell_at, holds_values, is_comment, is_heading

_MAX_SETTINGS = 200  # more rows in a run, each with a label of its own, are a table
_SMALL_TABLE = 100
_SAMPLE_ROWS = 50


@dataclass
class Section:
    """Heading rows, and what follows them until the next."""

    start: int
    stop: int = 0
    headings: list[Row] = field(default_factory=list)
    data: list[int] = field(default_factory=list)  # the rows with values, but for those such as "Interval,60"

    @property
    def names(self) -> list[str]:
        names = [fold(cell) for cell in max(self.headings, key=lambda row: sum(map(bool, row)), default=[])]
        return names[: max((at + 1 for at, name in enumerate(names) if name), default=0)]

    def has(self, wanted: str) -> bool:
        return any(fold(wanted) in (fold(cell), without_unit(cell)) for row in self.headings for cell in row)

    def kinds(self, rows: Sequence[Row]) -> list[CellKind]:
        sample = [rows[index] for index in self.data[:_SAMPLE_ROWS]]
        width = Counter(map(len, sample)).most_common(1)[0][0]
        return [usual_kind(cell_at(row, index) for row in sample) for index in range(width)]


def find_table(rows: Sequence[Row], wanted: str | None, *, is_whole: bool) -> Section | None:
    """The largest table, or the one with the `wanted` name. Its start is the end of the table above it."""
    tables: list[Section] = []
    for section in _sections(rows):
        if tables and not _is_another_table(rows, tables[-1], section):
            tables[-1].stop = section.stop
            tables[-1].data += section.data
        else:
            section.start = tables[-1].data[-1] + 1 if tables else 0
            tables.append(section)
    if len(tables) < 2:
        return tables[0] if tables else None
    named = [table for table in tables if wanted and table.has(wanted)]
    choices = named or tables
    goes_on = choices[-1] is tables[-1] and not is_whole
    if goes_on and all(len(table.data) < _SMALL_TABLE for table in choices[:-1]):
        return choices[-1]
    largest = max(choices[::-1], key=lambda table: len(table.data))
    rivals = [
        table
        for table in choices
        if 2 * len(table.data) >= len(largest.data) and not _differ(table.kinds(rows), largest.kinds(rows))
    ]
    if len(rivals) > 1 and not named:
        headers = " and ".join(quote(",".join(table.names)) for table in rivals[:2])
        raise InputError(f"it holds several tables, headed {headers}", f"give a name to {option('column')}")
    return rivals[0]


def _sections(rows: Sequence[Row]) -> list[Section]:
    """Those that have data."""
    sections = [Section(0)]
    for index, row in enumerate(rows):
        if holds_values(row):
            sections[-1].data.append(index)
        elif is_heading(row):
            if sections[-1].data:
                sections.append(Section(index))
            sections[-1].headings.append(row)
        sections[-1].stop = index + 1
    found: list[Section] = []
    orphans: list[Row] = []  # a row such as "Serial,123" may stand between a header and its data
    for section in sections:
        labels = Counter(rows[index][0] for index in section.data)
        data = [index for index in section.data if labels[rows[index][0]] > 1 or not _is_label(rows[index][0])]
        if len(section.data) - len(data) <= _MAX_SETTINGS:
            section.data = data
        if section.data:
            section.headings, orphans = section.headings + orphans, []
            found.append(section)
        else:
            orphans = section.headings
    return found


def _is_label(cell: str) -> bool:
    return kind_of(cell) is CellKind.TEXT and len(re.findall(r"\d", cell)) < 4


def _is_another_table(rows: Sequence[Row], above: Section, below: Section) -> bool:
    """A repeated header is none, nor is a line such as "Sensor ready"."""
    headings = [row for row in below.headings if not is_comment(row) or len(row) > 1]
    if any(row in above.headings for row in headings) and below.names == above.names:
        return False
    if above.names and all(upper == lower for upper, lower in zip(above.names, below.names, strict=False)):
        return False
    kinds = below.kinds(rows)
    if len(below.names) < max((at + 1 for at, kind in enumerate(kinds) if kind in VALUE_KINDS), default=0):
        return False
    return _differ(above.kinds(rows), kinds) or bool(set(above.names) & set(below.names) - {""})


def _differ(first: Sequence[CellKind], second: Sequence[CellKind]) -> bool:
    pairs = list(zip_longest(first, second))
    return any(one is not other and CellKind.MISSING not in (one, other) for one, other in pairs)
