"""Finds what stands between the cells of a table."""

import re
from collections.abc import Sequence

from hushpoint.readings.cells import VALUE_KINDS, is_missing, kind_of
from hushpoint.readings.numbers import is_number
from hushpoint.readings.tables.records import is_comment, split_rows

# In order of preference: a comma or a space may also be part of a number. The last means one column.
_CANDIDATES = ("\t", ";", "|", ",", " ", "")
_TAB_BONUS = 0.15
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 2000


def find_separator(lines: Sequence[str], decimal: str | None) -> str:
    """The separator that leaves the most text in cells that are numbers or times."""
    if lines and (declared := re.fullmatch(r'"?sep=([\t;|,:^~ ])"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    filled = [line for line in lines if line.strip(' \t,;|"') and not is_comment([line])]
    # The later lines, since export details above the table follow no rule.
    numeric = [line for line in filled if re.search(r"\d", line)]
    sample = [line[:_SAMPLE_CHARACTERS] for line in numeric[len(numeric) // 2 :][-_SAMPLE_LINES:]]
    if _is_one_column(filled, decimal):
        return ""
    scores = {separator: _readable_characters(sample, separator) for separator in _CANDIDATES}
    # Blanks find the numbers that tabs find, and a few more in the text of settings.
    return max(_CANDIDATES, key=lambda separator: scores[separator] * (1 + _TAB_BONUS * (separator == "\t")))


def _readable_characters(lines: Sequence[str], separator: str) -> int:
    rows = [row for row, _ in split_rows(lines, separator, final=True) if len(row) > 1 or not separator]
    cells = [cell for row in rows for cell in row if kind_of(cell) in VALUE_KINDS]
    # Neither blanks nor commas count, so that 12,5 scores the same as one cell and as two.
    return sum(len(re.sub(r"[\s,]", "", cell)) for cell in cells)


def _is_one_column(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether lines such as 12,5 or 1 234 are single numbers: so if the user or a lone heading says so."""
    values = [line for line in lines if not is_missing(line)]
    first = next((index for index, line in enumerate(values) if is_number(line)), None)
    if first is None or sum(map(is_number, values[first:][:500])) < 0.9 * len(values[first:][:500]):
        return False
    marks = {mark for line in values[first:] for mark in ", " if mark in line.strip() and is_number(line)}
    if not marks or (decimal == "," and "," in marks):
        return True
    return first > 0 and not any(mark in values[first - 1].strip() for mark in marks)
