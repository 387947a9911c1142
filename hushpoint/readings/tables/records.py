"""Splits lines into cells. A quoted cell may span lines, but a stray quote must not swallow the file."""

import csv
import re
from collections.abc import Iterator, Sequence

from hushpoint.readings.cells import VALUE_KINDS, CellKind, kind_of
from hushpoint.readings.tables.lines import MAX_LINE_CHARACTERS, UNREADABLE

Row = list[str]

MAX_QUOTED_LINES = 50

# Spreadsheet errors such as #N/A and #DIV/0! are missing values, not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/?[AVD]\b|[A-Z/0]+[!?]|#{3,}\s*$)|//|```)")
_NO_SEPARATOR = "\x1f"


def is_comment(row: Row) -> bool:
    return bool(row) and _COMMENT.match(row[0]) is not None


def is_blank(row: Row) -> bool:
    """Bare separators are an empty row, but a lone empty cell is a missing value."""
    return len(row) != 1 and not "".join(row).strip()


def cell_at(row: Row, index: int) -> str:
    return row[index].strip() if index < len(row) else ""


def holds_values(row: Row) -> bool:
    return not is_comment(row) and any(kind_of(cell) in VALUE_KINDS for cell in row)


def is_heading(row: Row) -> bool:
    """Of a table with several columns."""
    kinds = [kind_of(cell) for cell in row]
    return kinds.count(CellKind.TEXT) > 1 and not any(kind in VALUE_KINDS for kind in kinds)


def split_rows(lines: Sequence[str], separator: str, final: bool) -> Iterator[tuple[Row, int]]:
    """Each row, with the number of lines used so far. Unless `final`, stops at a quotation that may yet close."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    delimiter = separator or _NO_SEPARATOR
    used = 0
    for index, line in enumerate(lines):
        if index < used:
            continue
        used = index + 1
        if '"' not in line:
            yield line.split(None if separator == " " else delimiter) if line.strip() else [], used
            continue
        row = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        if row[-1].endswith("\n") and not is_comment([line]):
            window = lines[index : index + MAX_QUOTED_LINES]
            joined, line_count = _close_quotation(window, delimiter)
            if not line_count and not final and len(window) < MAX_QUOTED_LINES:
                return
            row = joined or [*row[:-1], UNREADABLE]
            used = index + max(line_count, 1)
        yield row, used


def _close_quotation(lines: Sequence[str], delimiter: str) -> tuple[Row, int]:
    """The row and its line count; no row and 1 if the quote is a stray; no row and 0 if it is still open."""
    length = 0
    for count, line in enumerate(lines, 1):
        length += len(line) + 1
        if length > MAX_LINE_CHARACTERS:
            return [], 1
        if count > 1 and '"' in line:
            reader = csv.reader((each + "\n" for each in lines[:count]), delimiter=delimiter, skipinitialspace=True)
            row = next(reader)
            if not row[-1].endswith("\n") or line.endswith('"'):
                return (row, count) if _is_one_row(lines[:count], delimiter) else ([], 1)
    return [], 0


def _is_one_row(lines: Sequence[str], delimiter: str) -> bool:
    """False if the quotes are not well formed, or enclose what look like further rows."""
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    separators = lines[0].count(delimiter)
    return not any(line[:1].isdigit() and line.count(delimiter) == separators for line in lines[1:-1])
