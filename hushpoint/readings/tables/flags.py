"""TableOptions as command-line flags."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import click

from hushpoint.readings.tables.options import TableOptions

Result = TypeVar("Result")

_FLAGS = {
    "column": ("NAME|N", "By name, with or without its unit, or by number from 1.  [default: the only numeric one]"),
    "time_column": ("NAME|N|none", "Column that holds the times.  [default: the dates that vary most]"),
    "where": ("COLUMN=VALUE", "Read only these rows, to pick one of several sensors. Join with commas; * keeps all."),
    "missing": ("VALUE", "A value that stands for no reading, such as -9999. Repeatable."),
    "encoding": ("NAME", "Such as cp1251.  [default: UTF-8, -16 or -32, else one that shows the column, else cp1252]"),
    "separator": ("CHAR", "Between fields: a character, tab, space or none."),
    "decimal": ("point|comma", "Decimal mark."),
    "date_order": ("dmy|mdy|ymd", "How to read dates such as 01/02/03."),
    "timezone": ("ZONE", "Zone of times that state none, such as Europe/Berlin.  [default: the heading's, or UTC]"),
    "sheet": ("NAME|N", "Sheet of a workbook, or list of a JSON document."),
    "counter": ("", "The column is a running total: read its rate."),
    "counter_per": ("SPAN", "The rate is for this span, such as 1h for kW from kWh.  [default: 1s]"),
    "counter_wrap": ("COUNT", "The total goes back to zero at this count.  [default: as the totals show]"),
}
_KINDS: dict[str, dict[str, Any]] = {
    "missing": {"multiple": True},
    "counter": {"is_flag": True},
    "counter_wrap": {"type": float},
}


def table_options(command: Callable[..., Result]) -> Callable[..., Result]:
    """Add the flags to a click command, which receives them as one keyword, `table`."""

    @functools.wraps(command)
    def with_table(*args: Any, **kwargs: Any) -> Result:
        table = TableOptions(**{key: kwargs.pop(key) for key in _FLAGS})
        return command(*args, table=table, **kwargs)

    for key, (metavar, text) in reversed(_FLAGS.items()):
        click.option(f"--{key.replace('_', '-')}", metavar=metavar, help=text, **_KINDS.get(key, {}))(with_table)
    return with_table
