"""The settings that say what a table file leaves open."""

import re

from hushpoint.errors import InputError
from hushpoint.readings.counters import CounterOptions
from hushpoint.readings.hints import option
from hushpoint.readings.sensors.conditions import parse_conditions
from hushpoint.readings.tables.encoding import codec_name
from hushpoint.readings.times import DATE_ORDERS
from hushpoint.readings.zones import parse_zone

NO_TIME_COLUMN = "none"
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " ", "none": ""}
DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}


class TableOptions(CounterOptions, frozen=True, kw_only=True):
    """Whatever is left as None is worked out from the file."""

    column: str | int | None = None
    time_column: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    where: str | None = None
    missing: tuple[str | float, ...] = ()
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, column in (("column", self.column), ("time_column", self.time_column)):
            if isinstance(column, int) and column < 1:
                raise _refusal(key, column, "a name, or a number that counts from 1")
        if self.encoding is not None and codec_name(self.encoding) is None:
            raise _refusal("encoding", self.encoding, "a name such as utf-8, utf-16, cp1252 or gbk")
        if self.separator_character and not re.fullmatch(r"[\t !#-*,/:-@\\^_|~]", self.separator_character):
            raise _refusal("separator", self.separator, "one punctuation mark, or tab, space or none")
        if self.decimal is not None and self.decimal_mark is None:
            raise _refusal("decimal", self.decimal, "point or comma")
        if self.date_order is not None and self.date_order.lower() not in DATE_ORDERS:
            raise _refusal("date_order", self.date_order, "dmy, mdy or ymd")
        if self.timezone is not None and parse_zone(self.timezone) is None:
            raise _refusal("timezone", self.timezone, "a name such as Europe/Berlin, or an offset such as +02:00")
        parse_conditions(self.where)

    @property
    def separator_character(self) -> str | None:
        """A space stands for any run of blanks, and the empty string for a table of one column."""
        return None if self.separator is None else SEPARATOR_NAMES.get(self.separator.lower(), self.separator)

    @property
    def decimal_mark(self) -> str | None:
        return DECIMAL_NAMES.get((self.decimal or "").lower())

    @property
    def conditions(self) -> list[tuple[str, str]]:
        return parse_conditions(self.where)


def _refusal(key: str, value: object, wanted: str) -> InputError:
    return InputError(f"{value!r} is not a usable {key.replace('_', ' ')}", f"{option(key)} takes {wanted}")
