"""Reads each row's time, once it is known where the times are and how they are written."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone, tzinfo
from typing import Literal

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.readings.numbers import parse_number
from hushpoint.readings.tables.records import Row
from hushpoint.readings.tables.times.parts import Part, join_parts
from hushpoint.readings.times import epoch_seconds, parse_moment, parse_short_compact, spreadsheet_moment

Style = Literal["text", "hour", "short", "epoch", "spreadsheet"]  # "hour" is YYYYMMDDHH, "short" YYMMDDHHMMSS

PLAUSIBLE_SECONDS = (6.3e8, 4.1e9)  # numbers pass for times only between 1990 and 2100
MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)\s*$")

_EPOCH = datetime.fromisoformat("1970-01-01")
_ISO_SECONDS = re.compile(r"(?:[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\dZ?\n)+", re.ASCII)
_ISO_START = re.compile(r"^[12]\d{3}-\d\d-\d\d[T ]\d\d:\d", re.MULTILINE)


@dataclass(frozen=True)
class TimeFormat:
    columns: tuple[int, ...]
    style: Style
    zone: tzinfo = timezone.utc
    date_order: str | None = None
    parts: tuple[Part, ...] = ()  # what each column holds; without them, the cells are joined with spaces


class TimeReader:
    """Reads the rows in file order, which tells the two passes of a repeated hour apart."""

    def __init__(self, form: TimeFormat) -> None:
        self._form = form
        self._column = form.columns[0] if len(form.columns) == 1 else None
        self._previous: float | None = None
        self._step = 0.0

    def read(self, row: Row) -> float | None:
        form = self._form
        try:
            if self._column is not None:
                return self._seconds_of(row[self._column])
            cells = [row[index] for index in form.columns]
        except IndexError:
            return None
        if ":" in cells[0]:  # a spreadsheet's date, beside its clock
            cells[0] = MIDNIGHT.sub("", cells[0])
        if form.parts:
            return self._unix(join_parts(form.parts, cells, form.date_order))
        return self._seconds_of(" ".join(cells))

    def read_if_plain(self, cells: Sequence[str]) -> Floats | None:
        """What `read` gives for each cell, at a fraction of the cost, if all are Unix seconds or ISO 8601 alike."""
        text = "\n".join(cells)
        with suppress(ValueError, TypeError):  # the second where only some state a zone
            if self._form.style == "epoch" and "_" not in text:
                seconds = np.fromiter(map(float, cells), np.float64, len(cells))
                return seconds if ((seconds >= 0) & (seconds < PLAUSIBLE_SECONDS[1])).all() else None
            if self._form.style == "text" and self._form.zone is timezone.utc and _ISO_SECONDS.fullmatch(text + "\n"):
                return np.array(text.replace("Z", "").split("\n"), "datetime64[s]").astype(np.float64)
            if self._form.style == "text" and len(_ISO_START.findall(text)) == len(cells):
                moments = list(map(datetime.fromisoformat, text.replace("Z", "+00:00").split("\n")))
                if moments[0].tzinfo or self._form.zone is timezone.utc:
                    epoch = _EPOCH.replace(tzinfo=moments[0].tzinfo and timezone.utc)
                    return np.array([(moment - epoch).total_seconds() for moment in moments])
        return None

    def _seconds_of(self, text: str) -> float | None:
        style = self._form.style
        if style == "text":
            return self._unix(parse_moment(text, self._form.date_order))
        if style == "hour":
            return self._unix(parse_moment(text.strip() + "00", None))
        if style == "short":
            return self._unix(parse_short_compact(text))
        if (number := parse_number(text)) is None:
            return None
        return epoch_seconds(number) if style == "epoch" else self._unix(spreadsheet_moment(number))

    def _unix(self, moment: datetime | None) -> float | None:
        if moment is None or not 1 < moment.year < 9999:
            return None
        if moment.tzinfo:
            return moment.timestamp()
        return (moment - _EPOCH).total_seconds() if self._form.zone is timezone.utc else self._in_zone(moment)

    def _in_zone(self, moment: datetime) -> float:
        seconds = moment.replace(tzinfo=self._form.zone).timestamp()
        if self._previous is not None:
            second_pass = moment.replace(tzinfo=self._form.zone, fold=1).timestamp()
            expected = self._previous + self._step
            if second_pass > seconds and abs(second_pass - expected) < abs(seconds - expected):
                seconds = second_pass
            self._step = seconds - self._previous
        self._previous = seconds
        return seconds
