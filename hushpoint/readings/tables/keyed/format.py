"""Recognises keyed lines, and makes rows of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from hushpoint.readings.cells import CellKind, fold, kind_of, state_of
from hushpoint.readings.tables.keyed.fields import LABEL, TIME, Fields, has_number, json_fields, labelled_fields
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.tables.layout.value_column import NoNumbersError
from hushpoint.readings.tables.lines import UNREADABLE
from hushpoint.readings.tables.options import TableOptions
from hushpoint.readings.tables.records import Row, is_comment

_SAMPLE_LINES = 60
_MAX_NAMES = 500
_VALUE = "value"


@dataclass(frozen=True)
class KeyedFormat:
    # In a "list", each line has one quantity: its label is the first cell, and its value the second.
    kind: Literal["json", "labels", "list"]
    names: list[str]

    def split(self, lines: Sequence[str]) -> Iterator[tuple[Row, int]]:
        """As `split_rows` does."""
        parse, names = json_fields if self.kind == "json" else labelled_fields, self.names
        known, spelt = set(names), {name.casefold(): name for name in names}
        for used, line in enumerate(lines, 1):
            if (fields := parse(line)) is None or line[0] == "#":
                yield [] if not line.strip(" \t[],") else [line] if is_comment([line]) else [UNREADABLE], used
                continue
            if self.kind == "list":
                fields = fields | {_VALUE: next((fields[name] for name in _quantities(fields)), "")}
            elif self.kind == "labels" and not fields.keys() <= known:
                fields = {spelt.get(name.casefold(), name): cell for name, cell in fields.items()}
            yield [fields.get(name, "") for name in names], used


def find_keyed_format(lines: Sequence[str], options: TableOptions, *, is_whole: bool) -> tuple[KeyedFormat, int] | None:
    """With the index of the first line of data. Unless the lines are all there are, a wanted name may come later."""
    filled = [line for line in lines if line.strip() and not is_comment([line])]
    sample = filled[len(filled) // 2 :][-_SAMPLE_LINES:]
    wanted = [each for each in (options.column, *(name for name, _ in options.conditions)) if isinstance(each, str)]
    wanted = [] if is_whole else [name for name in wanted if not name.isdecimal()]
    if 2 * sum(json_fields(line) is not None for line in sample) > len(sample):
        records = list(map(json_fields, lines))
        if not any(records):
            raise NoNumbersError
        return KeyedFormat("json", _names_in(records, wanted)), next(at for at, each in enumerate(records) if each)
    if not any(map(_labelled_reading, sample)):
        return None
    records = list(map(_labelled_reading, lines))
    counts = Counter(fold(each[LABEL]) for each in records if each)
    # A label that comes only once is a setting, or a board's banner.
    data = [at for at, each in enumerate(records) if each and counts[fold(each[LABEL])] > 1]
    others = sum(labelled_fields(line) is None and any(map(str.isdigit, line)) for line in sample)
    if 2 * others >= sum(any(map(str.isdigit, line)) for line in sample) and others:
        return None
    start = data[0] if data else next(at for at, each in enumerate(records) if each)
    if not data and others:
        return None
    names = [name for name in _names_in(records[start:], wanted) if name != LABEL]
    if not any(each and len({name.casefold() for name in each}) < len(each) for each in records):  # as t beside T
        names = list({name.casefold(): name for name in names}.values())
    if any(len(_quantities(each)) > 1 for each in records[start:] if each):
        return KeyedFormat("labels", [*sorted(names, key=TIME.__eq__), LABEL]), start
    if options.column is None or fold(str(options.column)) in (_VALUE, "2"):
        return KeyedFormat("list", [LABEL, _VALUE, *[TIME] * (TIME in names)]), start
    return KeyedFormat("labels", [LABEL, *names]), start


def _labelled_reading(line: str) -> Fields | None:
    if is_comment([line]) or not (fields := labelled_fields(line)):
        return None
    cells = [fields[name] for name in _quantities(fields)]
    is_reading = has_number(fields) or any(state_of(at) is not None or kind_of(at) is CellKind.MISSING for at in cells)
    return fields if is_reading else None


def _quantities(fields: Fields) -> list[str]:
    return [name for name in fields if name not in (LABEL, TIME)]


def _names_in(records: Sequence[Fields | None], wanted: Sequence[str]) -> list[str]:
    counts = Counter(name for record in records if record for name in record)
    usual = {name for name, _ in counts.most_common(_MAX_NAMES)}
    names = [name for name in counts if name in usual]
    return names + [name for name in wanted if not Grid(names, []).named(name)]
