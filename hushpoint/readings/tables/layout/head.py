"""The shape of a file, from its first bytes: its encoding, its separator, and where its data begin."""

import re
from dataclasses import dataclass

from hushpoint.errors import InputError
from hushpoint.readings.cells import CellKind, kind_of
from hushpoint.readings.hints import option
from hushpoint.readings.tables.encoding import begins_json, check_is_text, find_encoding
from hushpoint.readings.tables.keyed.fields import LABEL
from hushpoint.readings.tables.keyed.format import KeyedFormat, find_keyed_format
from hushpoint.readings.tables.layout.header import Header, find_header, header_of_gaps, header_of_states
from hushpoint.readings.tables.layout.separator import find_separator
from hushpoint.readings.tables.layout.value_column import (
    NoNumbersError,
)
from hushpoint.readings.tables.lines import HEAD_BYTES, decode_lines, line_ends
from hushpoint.readings.tables.options import TableOptions
from hushpoint.readings.tables.records import Row, cell_at, holds_values, is_blank, is_comment, split_rows

_MIN_SERIES = 3
_ENOUGH_LINES = 1000


@dataclass(frozen=True)
class Head:
    """The shape of a file, which does not depend on the column that is wanted."""

    encoding: str
    encoding_guessed: bool
    separator: str
    one_row: bool  # a series along one row; each of its cells stands in `rows` as a row
    data_offset: int
    header: Header
    above_data: list[Row]
    above_lines: list[str]
    rows: list[Row]
    keyed: KeyedFormat | None = None


def read_head(data: bytes, options: TableOptions, at_end: bool, may_be_series: bool = True) -> Head:
    """`data` is the file's first HEAD_BYTES or fewer; `at_end` says that nothing follows it."""
    typed = [str(options.column or ""), *(word for condition in options.conditions for word in condition)]
    encoding, guessed = find_encoding(data, options.encoding, typed)
    check_is_text(data, encoding)
    starts = [0, *line_ends(data, encoding).tolist()]
    lines = decode_lines(data, encoding)
    is_full = len(data) >= HEAD_BYTES and not at_end
    if at_end and not "".join(lines).strip():
        raise InputError("it is empty")
    whole_lines = lines if at_end else lines[: len(starts) - 1]
    # An unfinished line counts only where it takes up most of the head, as a series on one row does.
    lines = lines if is_full and starts[-1] < HEAD_BYTES // 2 else whole_lines
    if len(lines) > _ENOUGH_LINES and _are_alike(lines[_ENOUGH_LINES // 2 :]):
        lines = lines[:_ENOUGH_LINES]  # the others would tell nothing new, and cost a small device megabytes
    separator = options.separator_character
    if separator is None:
        separator = find_separator(lines, options.decimal_mark)
    split = list(split_rows(lines, separator, final=at_end or is_full))
    rows = [row for row, _ in split]
    whole_lines = whole_lines[: len(lines)]
    if not _counts_cells(rows, options) and (found := find_keyed_format(whole_lines, options, is_whole=at_end)):
        keyed, start = found
        rows = [row for row, _ in keyed.split(whole_lines)]
        body = [row for row in rows[start:] if len(row) == len(keyed.names)]
        named, offset = Header(keyed.names, start, len(keyed.names)), starts[start]
        return Head(encoding, guessed, "", False, offset, named, rows[:start], lines[:start], body, keyed)
    if begins_json(data, encoding):
        raise InputError("it is JSON, and not one object a line", "a whole file of it can be read, but no stream")
    header = _series_header(rows) if is_full or (at_end and may_be_series) else None
    one_row = header is not None
    if header is None:
        rows = [row for row, used in split if used <= len(whole_lines)]
        wanted = options.column if isinstance(options.column, str) else None
        header = find_header(rows, wanted, is_whole=at_end) or header_of_states(rows)
    if header is None and is_full:
        header = header_of_gaps(rows)
    if header is None and len(lines) > len(whole_lines):
        raise InputError(f"a line is longer than {HEAD_BYTES // 1024} KiB", f"check {option('separator')}")
    if header is None:
        raise NoNumbersError
    start = header.data_start
    above = lines[: split[start - 1][1]] if start else []
    offset = starts[min(len(above), len(starts) - 1)]
    body = [[cell.strip("[]")] for cell in rows[start]] if one_row else rows[start : header.data_stop]
    repeats = {tuple(row) for row in rows[:start]}
    body = [row for row in body if not (is_blank(row) or is_comment(row) or tuple(row) in repeats)]
    body = [row for row in body if header.has_row_labels or kind_of(row[0]) is not CellKind.TEXT] or body
    return Head(encoding, guessed, separator, one_row, offset, header, rows[:start], above, body)


def _counts_cells(rows: list[Row], options: TableOptions) -> bool:
    """Whether the options take labelled lines for rows of cells, as `--column 5` does for "RH: 48 % T: 20.5"."""
    numbers = [int(name) for name in (str(options.column), *dict(options.conditions)) if re.fullmatch(r"\d{1,6}", name)]
    if options.separator is not None or (options.column is None and set(numbers) - {1}):
        return True
    is_numbered = str(options.column).isdecimal() and bool(numbers)
    return is_numbered and any(kind_of(cell_at(row, numbers[0] - 1)) is CellKind.NUMBER for row in rows if numbers[0])


def _are_alike(lines: list[str]) -> bool:
    """Whether each is one number, and all have as many decimals."""
    decimals = len(lines[0].partition(".")[2])
    shape = re.compile(r"-?\d+" + (rf"\.\d{{{decimals}}}" if decimals else ""))
    return all(map(shape.fullmatch, lines))


def _series_header(rows: list[Row]) -> Header | None:
    """The header of a series on one row: a lone row of numbers that has no names above its cells."""
    with_values = [index for index, row in enumerate(rows) if holds_values(row)]
    if len(with_values) != 1:
        return None
    start = with_values[0]
    kinds = [kind_of(cell.strip("[]")) for cell in rows[start]]
    above = [row for row in rows[:start] if not is_blank(row) and not is_comment(row)]
    if kinds.count(CellKind.NUMBER) < max(_MIN_SERIES, 10 * kinds[1:-1].count(CellKind.TEXT)) or CellKind.DATE in kinds:
        return None
    if above and 2 * len(above[-1]) > len(kinds):
        return None
    name = rows[start][0] if kinds[0] is CellKind.TEXT else above[-1][0] if above else ""
    return Header([name.strip()] if name.strip() else [], start, 1)


def may_be_export_details(head: Head) -> bool:
    """Rows such as "Serial,123" each have a label of their own, and no header."""
    if head.keyed:
        names = head.keyed.names
        return head.keyed.kind != "json" and len({row[names.index(LABEL)] for row in head.rows}) == len(head.rows)
    labels = [row[0] for row in head.rows]
    return (
        not head.header.names and len(set(labels)) == len(labels) and all(kind_of(x) is CellKind.TEXT for x in labels)
    )
