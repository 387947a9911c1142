"""The start of a table as named columns, from which the value, time and sensor columns are chosen."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from hushpoint.errors import InputError
from hushpoint.readings.cells import CellKind, fold, quote, usual_kind, without_unit
from hushpoint.readings.hints import option
from hushpoint.readings.numbers import parse_number
from hushpoint.readings.tables.records import Row, cell_at

_MAX_LISTED = 60
_KIND_SAMPLE = 100


@dataclass(frozen=True)
class Grid:
    names: list[str]  # one a column, empty where the file gives none
    rows: list[Row]
    encoding_guessed: bool = False
    under_names: Sequence[Row] = ()  # such as units

    @cached_property
    def kinds(self) -> list[CellKind]:
        filled = ([cell for cell in self.cells(index) if cell] for index in range(len(self.names)))
        return [usual_kind(cells[:: len(cells) // _KIND_SAMPLE + 1]) for cells in filled]

    def of_kind(self, kind: CellKind) -> list[int]:
        return [index for index, found in enumerate(self.kinds) if found is kind]

    def cells(self, index: int) -> list[str]:
        return [cell_at(row, index) for row in self.rows]

    def numbers(self, index: int) -> list[float]:
        return [number for number in map(parse_number, self.cells(index)) if number is not None]

    def heading(self, index: int) -> str:
        """The name, with what stands under it."""
        return " ".join([self.names[index], *(cell_at(row, index) for row in self.under_names)])

    def bare_name(self, index: int) -> str:
        return without_unit(self.names[index])

    def label(self, index: int) -> str:
        """What the user can type to choose this column."""
        return self.names[index] or str(index + 1)

    def listing(self, indexes: list[int]) -> str:
        shown = [quote(self.names[index]) if self.names[index] else str(index + 1) for index in indexes[:_MAX_LISTED]]
        return ", ".join(shown) + (f" and {len(indexes) - _MAX_LISTED} more" if indexes[_MAX_LISTED:] else "")

    def find(self, wanted: str | int, key: str) -> int:
        """The column that the option `key` names: exactly, in any letter case, by number, or without its unit."""
        found = self.named(wanted) if isinstance(wanted, str) else []
        number = str(wanted).strip()
        if not found and number.isdecimal() and len(number) < 9 and 1 <= int(number) <= len(self.names):
            return int(number) - 1
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " and ".join(str(index + 1) for index in found)
            raise InputError(f"{quote(str(wanted))} fits columns {numbers}", f"give its number to {option(key)}")
        columns = self.listing(list(range(len(self.names))))
        if self.encoding_guessed:
            columns += f"; if these look garbled, set {option('encoding')}"
        raise InputError(f"there is no column {quote(str(wanted))}", f"{option(key)} takes one of {columns}")

    def named(self, wanted: str) -> list[int]:
        for spell in (str.strip, fold, without_unit, _last_key, _letters):
            target = spell(wanted) if spell in (str.strip, _letters) else fold(wanted)
            if found := [index for index, name in enumerate(self.names) if target and name and spell(name) == target]:
                return found
        return []


def _letters(name: str) -> str:
    """So that VarValue is "Var Value" and var_value too."""
    return re.sub(r"[\s_]", "", fold(name))


def _last_key(path: str) -> str:
    """Of a JSON path. A name that ends in a number keeps it for the column of that number."""
    key = fold(path).rpartition(".")[2]
    return "" if key.isdecimal() else key
