"""CSV that is safe to open in a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

from hushpoint.stats.summaries import STATISTICS
from hushpoint.text import iso_time, printable
from owner.site.model import Generation
from owner.store.history import History

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # and their full-width forms
_SUMMARY_COLUMNS = (
    *("stream", "first_time", "last_time", "blocks", "readings", "unit"),
    *(*STATISTICS, "least_mean", "greatest_mean"),
)


def write_csv(file: IO[str], columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    # All text is quoted, so that a spreadsheet that splits at semicolons cannot find a formula inside a cell.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(record.get(column)) for column in columns] for record in records)


def write_summaries(
    file: IO[str], history: History, streams: Iterable[Generation], since: float | None, until: float | None
) -> None:
    """Of the blocks that begin in that time."""
    span = -math.inf if since is None else since, math.inf if until is None else math.nextafter(until, math.inf)
    records = (
        {
            **record,
            **{key: iso_time(record[key]) for key in ("first_time", "last_time")},
            "stream": stream.full_name,
            "unit": stream.unit,
            "readings": record["count"],
        }
        for stream in streams
        for record in history.blocks.summaries(stream.full_name, *span)
    )
    write_csv(file, _SUMMARY_COLUMNS, records)


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    text = printable(" ".join(map(str, value)) if isinstance(value, list) else str(value))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
