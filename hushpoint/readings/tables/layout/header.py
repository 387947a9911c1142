"""Finds where a table's data start and which of the rows above them names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from hushpoint.readings.cells import (
    UNIT,
    VALUE_KINDS,
    CellKind,
    fold,
    kind_of,
    names_time,
    state_of,
    usual_kind,
    without_unit,
)
from hushpoint.readings.numbers import parse_number
from hushpoint.readings.tables.layout.sections import find_table
from hushpoint.readings.tables.records import Row, cell_at, holds_values, is_blank, is_comment

_NUMBER_AS_WORD = re.compile(r"(?:^|\s)[<>~-]?\d")
_SAMPLE_ROWS, _ENOUGH_ROWS = 200, 20


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty if the table has none
    data_start: int  # index of the first data row
    width: int  # of the usual data row
    data_stop: int | None = None  # where another table begins
    under_names: Sequence[Row] = ()
    has_row_labels: bool = True  # whether data rows may begin with text


def find_header(rows: Sequence[Row], wanted: str | None, *, is_whole: bool) -> Header | None:
    """None if no row holds a number or a time. A row with the `wanted` name is the likelier header."""
    table = find_table(rows, wanted, is_whole=is_whole)
    with_values = [rows[index] for index in table.data] if table else [row for row in rows if holds_values(row)]
    # The later rows show the shape of the data, since export details above them hold numbers too.
    body = with_values[len(with_values) // 2 :][:_SAMPLE_ROWS]
    if not body:
        return None
    top, stop = (table.start, table.stop) if table else (0, len(rows))
    late_widths, widths = Counter(map(len, body)), Counter(map(len, rows[top:stop]))
    width = max(late_widths, key=lambda each: (late_widths[each], widths[each]))
    kinds = [usual_kind(cell_at(row, index) for row in body if len(row) == width) for index in range(width)]
    # Labels of their own, where the data have none, are those of settings.
    is_labelled = kinds[0] is CellKind.TEXT or width == 1
    first = table.data[0] if table and kinds[0] is not CellKind.TEXT else top
    start = next((index for index in range(first, stop) if _fits(rows[index], kinds)), rows.index(body[0], top))
    start = _past_export_details(rows, start, kinds)
    position = _likeliest_header(rows[top:start], kinds, wanted)
    lowest = top if position is None else top + position + 1
    # A labelled row that a blank one parts from the data is a setting.
    parted = max((index for index in range(lowest, start) if is_blank(rows[index])), default=0)
    between = [at for at in range(lowest, start) if at > parted or kind_of(cell_at(rows[at], 0)) is not CellKind.TEXT]
    start = next((index for index in between if _is_faulty_data(rows[index], kinds)), start)
    if position is None:
        return Header(
            [], start + _is_header_of_numbers(rows[start], rows[start + 1 : stop]), width, stop, (), is_labelled
        )
    return Header(_names(rows[lowest - 1], width), start, width, stop, rows[lowest:start][:2], is_labelled)


def header_of_states(rows: Sequence[Row]) -> Header | None:
    """The header of a table that has words such as on and off, and no number."""
    states = [index for index, row in enumerate(rows) if any(state_of(cell) is not None for cell in row)]
    if 2 * len(states) < len(rows) or not states:
        return None
    width = len(rows[states[-1]])
    return Header(_names(rows[states[0] - 1], width)[:width] if states[0] else [], states[0], width)


def header_of_gaps(rows: Sequence[Row]) -> Header | None:
    """The header of one column whose sensor has given nothing but missing values so far."""
    gaps = [index for index, row in enumerate(rows) if len(row) == 1 and kind_of(row[0]) is CellKind.MISSING]
    if 2 * len(gaps) <= len(rows):
        return None
    return Header(_names(rows[gaps[0] - 1], 1)[:1] if gaps[0] else [], gaps[0], 1)


def _is_header_of_numbers(first: Row, rest: Sequence[Row]) -> bool:
    """Such as the numbers of channels: they are whole, and most lie far from all that is under them."""
    if len(rest) < _ENOUGH_ROWS or not all(cell.strip().isdecimal() for cell in first) or len(set(first)) < 3:
        return False
    far = 0
    for index, cell in enumerate(first):
        under = [number for row in rest if (number := parse_number(cell_at(row, index))) is not None] or [float(cell)]
        far += abs(float(cell) - max(under)) + abs(float(cell) - min(under)) > 3 * (max(under) - min(under))
    return 2 * far > len(first)


def _fits(row: Row, kinds: Sequence[CellKind]) -> bool:
    """Whether a row is data: it has a time where the table has times, or else numbers where it has numbers."""
    if is_comment(row) or row == ["", *map(str, range(len(kinds) - 1))]:  # the second is pandas' default header
        return False
    if CellKind.DATE in kinds:
        dated = any(kind is CellKind.DATE and kind_of(cell) is kind for cell, kind in zip(row, kinds, strict=False))
        return dated and 2 * len(row) > len(kinds) and not _has_text_for_number(row[:1], kinds)
    found = [kind_of(cell) for cell, kind in zip(row, kinds, strict=False) if kind in VALUE_KINDS]
    values = sum(kind in VALUE_KINDS for kind in found)
    return (
        2 * len(row) > len(kinds) and values > found.count(CellKind.TEXT) and not _has_text_for_number(row[:1], kinds)
    )


def _has_text_for_number(row: Row, kinds: Sequence[CellKind]) -> bool:
    return any(kind in VALUE_KINDS and kind_of(cell) is CellKind.TEXT for cell, kind in zip(row, kinds, strict=False))


def _is_faulty_data(row: Row, kinds: Sequence[CellKind]) -> bool:
    """Whether a row between the header and the first good row is data, to be counted, rather than units."""
    if is_blank(row) or is_comment(row) or len(row) != len(kinds):
        return False
    if re.fullmatch(r"[\s-]*-\s*", "".join(row)):
        return False  # a rule under the header, or "no unit"
    if len(row) == 1:
        return not UNIT.fullmatch(fold(row[0]))
    if kinds[0] is CellKind.MISSING and kind_of(row[0]) is CellKind.TEXT:
        return False  # a setting
    found = [kind_of(cell) for cell, kind in zip(row, kinds, strict=True) if kind in VALUE_KINDS]
    return CellKind.TEXT not in found or any(kind in VALUE_KINDS for kind in found)


def _is_all_names(row: Row, kinds: Sequence[CellKind]) -> bool:
    names = {cell for cell in row if kind_of(cell) is CellKind.TEXT}
    return len(names) >= len(kinds) - (kinds[-1] is CellKind.MISSING) and not is_comment(row)


def _past_export_details(rows: Sequence[Row], start: int, kinds: Sequence[CellKind]) -> int:
    """Rows such as "Interval,60" can pass for data, but a header follows them."""
    if start and _is_all_names(rows[start - 1], kinds):
        return start
    labels = set()
    for index in range(start, len(rows) - 1):
        row = rows[index]
        if is_blank(row):
            continue
        if kind_of(row[0]) is not CellKind.TEXT or row[0] in labels or row in rows[:start]:
            break
        if _is_all_names(row, kinds):
            return next((later for later in range(index, len(rows)) if _fits(rows[later], kinds)), start)
        labels.add(row[0])
    return start


def _likeliest_header(rows: Sequence[Row], kinds: Sequence[CellKind], wanted: str | None) -> int | None:
    """Titles and group names fill fewer cells than the header; units fill fewer or come after it."""
    ranks = []
    paragraph = 0
    for index, row in enumerate(rows):
        paragraph += is_blank(row) or (index > 0 and holds_values(rows[index - 1]))
        names = _names(row, len(kinds))
        filled = [name for name in names if kind_of(name) is not CellKind.MISSING]
        # A title in a wider table, or a sentence that happens to hold separators.
        if len(filled) < min(
            2, sum(kind is not CellKind.MISSING for kind in kinds) - (not cell_at(row, 0)), len(kinds)
        ):
            continue
        if not filled or (is_comment(row) and (len(names) != len(kinds) or row[0].startswith("`"))):
            continue
        is_setting = holds_values(row) and abs(len(names) - len(kinds)) > 1 and len(kinds) > 1
        if is_setting or (len(kinds) > 4 * len(names) and any(map(holds_values, rows[index + 1 :]))):
            continue
        clues = any(fold(wanted or "value") in (fold(name), without_unit(name)) for name in names)
        dated = any(kind is CellKind.DATE and names_time(name) for name, kind in zip(names, kinds, strict=False))
        over_data = {name for name, kind in zip(names, kinds, strict=False) if kind is not CellKind.MISSING}
        words = sum(kind_of(name) is CellKind.TEXT and not UNIT.fullmatch(fold(name)) for name in over_data)
        # Over a single column, a title is as wide as the heading, and "ca. 3" is a bad value.
        order = index if len(kinds) == 1 and not _NUMBER_AS_WORD.search(names[0]) else -index
        ranks.append((clues + dated, not is_comment(row), words, paragraph, order, index))
    return max(ranks)[-1] if ranks else None


def _names(row: Row, width: int) -> list[str]:
    names = [" ".join(cell.split()) for cell in row]
    if is_comment(row):
        bare = names[0].lstrip("#/ ")
        # Among blanks, the mark of "# time value" is a cell of its own; in "#,Date" it is a name.
        names = names[1:] if not bare and len(names) > width else [bare or names[0], *names[1:]]
    return names
