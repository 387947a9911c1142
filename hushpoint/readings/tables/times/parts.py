"""Times that are split over columns of numbers: year, month, day or day of the year, hour, minute and second."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

from hushpoint.readings.cells import CellKind, words_of
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.times import parse_moment

Part = Literal["date", "year", "month", "day", "yearday", "clock", "hhmmss", "hhmm", "hour", "minute", "second"]
Parts = dict[Part, int]  # the column of each

_NAMES: dict[Part, str] = {
    "year": "y|yy|yyyy|yr|year|jahr|jjjj|année|annee|año|ano|anno|jaar",
    "month": "m|mm|mo|mon|mth|month|monat|mois|mes|mese|maand",
    "day": "d|dd|dy|da|day|dayofmonth|tag|tt|jour|día|dia|giorno|dag",
    "yearday": "doy|yday|jday|julian|julianday|dayofyear|yearday|day",
    "hour": "h|hh|hr|hour|hours|stunde|heure|hora|ora|uur",
    "minute": "m|mm|mi|mn|min|minute|minutes|minuto|minuut",
    "second": "s|ss|sec|second|seconds|sekunde|seconde|segundo",
}
_CLOCK_NAME = "time|hhmm|hhmmss|hrmn|hourminute|hour|zeit|uhrzeit|heure|hora|utc|gmt|[ecmp]st"
_RANGES: dict[Part, tuple[float, float]] = {
    "year": (0, 2100),
    "month": (1, 12),
    "day": (1, 31),
    "yearday": (1, 366),
    "hhmmss": (0, 240000),
    "hhmm": (0, 2400),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60.999),
}
_IN_ORDER: tuple[Part, ...] = ("year", "month", "day", "hour", "minute", "second")
_SECONDS: dict[Part, int] = {"hour": 3600, "minute": 60, "second": 1}
_OF_CLOCK = (*_SECONDS, "hhmm", "hhmmss")
_BESIDE = ("utc", "gmt", "local", "lst", "rtm", "date", "time")  # words that may go with a part's name


def find_date_parts(grid: Grid, value_column: int | None) -> Parts:
    """With those of the clock. Empty if the table has none."""
    free = [index for index in range(len(grid.names)) if index != value_column]
    if not any(grid.names):
        return _unnamed_parts(grid, free[:-1] if value_column is None else free)
    parts: Parts = {}
    _add_named(parts, grid, free, ("year", "month", "day"))
    if "month" not in parts or "day" not in parts:
        monthly, parts = parts, {}
        _add_named(parts, grid, free, ("year", "yearday"))
        if "yearday" not in parts:
            parts = {part: index for part, index in monthly.items() if part != "day"}
    if "year" not in parts or len(parts) < 2:
        return {}
    return parts | find_clock_parts(grid, [index for index in free if index not in parts.values()])


def find_clock_parts(grid: Grid, free: Sequence[int]) -> Parts:
    """For a date that has no clock of its own."""
    if clocks := [index for index in free if grid.kinds[index] is CellKind.CLOCK]:
        return {"clock": clocks[0]}
    parts: Parts = {}
    _add_named(parts, grid, free, ("hour", "minute", "second"))
    if "minute" in parts and _name(grid, parts["minute"]) == "min" and _name(grid, parts["minute"] + 1) == "max":
        return {"hour": parts["hour"]}
    named = [index for index in free if re.fullmatch(_CLOCK_NAME, _name(grid, index))]
    for index in () if parts else named if any(grid.names) else free[:1]:
        for part in ("hhmm", "hhmmss"):
            if _holds(grid, index, part) and _spells_clocks(grid.cells(index), part):
                return {part: index}
    return parts


def join_parts(parts: Sequence[Part], cells: Sequence[str], date_order: str | None) -> datetime | None:
    given = dict(zip(parts, map(str.strip, cells), strict=True))
    try:
        day = parse_moment(given["date"], date_order) if "date" in given else _day_of(given)
        if day is None or "clock" in given:
            return day and parse_moment(f"{day:%Y-%m-%d} {given['clock']}", None)
        numbers = {part: float(given[part].replace(",", ".")) for part in parts if part in _OF_CLOCK}
        if not all(_RANGES[part][0] <= number <= _RANGES[part][1] for part, number in numbers.items()):
            return None
        packed = numbers.pop("hhmmss", 0) + 100 * numbers.pop("hhmm", 0)
        seconds = 3600 * (packed // 10000) + 60 * (packed // 100 % 100) + packed % 100
        return day + timedelta(seconds=seconds + sum(_SECONDS[part] * number for part, number in numbers.items()))
    except (ValueError, OverflowError):
        return None


def _day_of(given: dict[Part, str]) -> datetime | None:
    year = int(float(given["year"]))
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    month = given.get("month", "1")
    if not month[:1].isdigit():
        return parse_moment(f"{given.get('day', 1)} {month} {year}", None)
    first = datetime(year, int(float(month)), int(float(given.get("day", 1))))  # noqa: DTZ001 (the caller adds the zone)
    return first + timedelta(days=float(given.get("yearday", 1)) - 1)


def _name(grid: Grid, index: int) -> str:
    words = words_of(grid.names[index]) if index < len(grid.names) else []
    return "".join([word for word in words if word not in _BESIDE] or words[:1])


def _add_named(parts: Parts, grid: Grid, free: Sequence[int], wanted: Sequence[Part]) -> None:
    """Each part needs the one before it. A name of one letter, or `min`, must also stand beside another part."""
    for part in wanted:
        named = [index for index in free if re.fullmatch(_NAMES[part], _name(grid, index))]
        near = {index + step for index in parts.values() for step in (-2, -1, 1)} if parts else set(named)
        found = [
            index
            for index in named
            if index not in parts.values() and _holds(grid, index, part)
            if index in near or not re.fullmatch("min|mm|.", _name(grid, index))
        ]
        if not found or (not parts and len(_name(grid, found[0])) == 1 and not _is_followed(grid, found[0], wanted)):
            return
        parts[part] = found[0]


def _is_followed(grid: Grid, index: int, wanted: Sequence[Part]) -> bool:
    """Alone, y is an axis and h a humidity."""
    return re.fullmatch(_NAMES[wanted[1]], _name(grid, index + 1)) is not None


def _holds(grid: Grid, index: int, part: Part) -> bool:
    if part == "month" and grid.kinds[index] is CellKind.TEXT:
        return parse_moment(f"1 {grid.cells(index)[0]} 2000", None) is not None
    numbers, (low, high) = grid.numbers(index), _RANGES[part]
    may_have_fraction = part in ("second", "hhmmss", "yearday", "hour")
    good = sum(low <= number <= high and (may_have_fraction or number.is_integer()) for number in numbers)
    return bool(numbers) and good >= 0.95 * len(numbers)


def _spells_clocks(cells: Sequence[str], part: Part) -> bool:
    """Seconds since midnight fail this: some of them end in 60 or more."""
    digits = [cell.partition(".")[0] for cell in cells if cell[:1].isdigit()]
    width = max(map(len, digits), default=0)
    sixties = (-2,) if part == "hhmm" else (-2, -4)
    is_wide_enough = 3 <= width <= 4 if part == "hhmm" else width >= 5
    return is_wide_enough and all(each.zfill(4)[at] < "6" for each in digits for at in sixties)


def _unnamed_parts(grid: Grid, free: Sequence[int]) -> Parts:
    """A year of four digits and its month and day, then as many more as tell the rows apart and keep them in order."""
    for first in free[:3]:
        years = grid.numbers(first)
        if years and 1900 <= min(years) <= max(years) <= 2100:
            start = first + 1 + _has_yearday(grid, first)
            parts = _parts_in_order(grid, {"year": first}, [at for at in free if at >= start])
            if "day" in parts:
                return parts
    return {}


def _has_yearday(grid: Grid, year: int) -> bool:
    """Between the year and the month."""
    rows = zip(*(grid.cells(year + step) for step in range(4)), strict=True)
    days = [(join_parts(_IN_ORDER[:3], (row[0], *row[2:]), None), row[1]) for row in rows]
    return all(day and f"{day:%j}" == yearday.zfill(3) for day, yearday in days)


def _parts_in_order(grid: Grid, parts: Parts, columns: Sequence[int]) -> Parts:
    for index, part in zip(columns, _IN_ORDER[1:], strict=False):
        keys = list(zip(*map(grid.numbers, (*parts.values(), index)), strict=False))
        if not _holds(grid, index, part) or sorted(keys) not in (keys, keys[::-1]):
            break
        is_needless = "day" in parts and len({key[:-1] for key in keys}) == len(keys)
        if is_needless and len({key[-1] for key in keys}) > 1:  # a measurement; a minute would stay the same
            break
        parts[part] = index
    return parts
