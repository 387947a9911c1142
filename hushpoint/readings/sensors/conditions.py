"""The option `where`."""

import re
from functools import lru_cache

from hushpoint.errors import InputError
from hushpoint.readings.cells import fold
from hushpoint.readings.hints import option

ANY_VALUE = "*"

_NAME = r"(?:[^=\[]|\[[^\[\]]*\]|\[(?![^\[\]]*\]))+?"  # a path may pick from a list: tags[key=room].value
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")


def parse_conditions(where: str | None) -> list[tuple[str, str]]:
    """Pairs of a name and a folded value. A comma starts a new pair only if an equals sign follows."""
    if where is None:
        return []
    if not re.match(r"[^=]*[^=\s][^=]*=", where):
        raise InputError(
            f"{where!r} is not a usable where", f"{option('where')} takes COLUMN=VALUE, such as entity_id=sensor.a"
        )
    pairs = re.findall(rf"({_NAME})=(.*?)(?:,(?=[^=,]+=)|\Z)", where, re.DOTALL)
    return [(name.strip(), as_label(value)) for name, value in pairs]


def as_label(cell: str) -> str:
    """The form in which labels are compared. A spreadsheet writes the id 17 as 17.0."""
    label = fold(cell).removesuffix(":")
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(label)) else label


def matches(cell: str, wanted: str) -> bool:
    return wanted in (cell, ANY_VALUE) or (_as_short_label if len(cell) < 100 else as_label)(cell) == wanted


_as_short_label = lru_cache(maxsize=256)(as_label)
