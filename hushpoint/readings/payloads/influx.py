"""InfluxDB's line protocol: measurement,tag=value field=1.5,other=2i 1700000000000000000."""

import re

from hushpoint.errors import InputError
from hushpoint.readings.payloads.points import AbsentError, Point, number_of
from hushpoint.readings.times import epoch_seconds

_NAME = r"(?:[^\\ ,=]|\\.)+"
_FIELD = re.compile(rf'({_NAME})=("(?:[^"\\]|\\.)*"|[^ ,"]+)')
_LINE = re.compile(
    rf"(?P<series>(?:[^\\ ]|\\.)+) +(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*)(?: +(?P<time>-?\d{{1,20}}))?"
)
_PART = re.compile(r"(?:[^\\,]|\\.)+")
_CHOICE = re.compile(r"((?:[^\\ ]|\\.)+) (.+)")
_BOOLEANS = {"t": 1.0, "f": 0.0}


def influx_points(text: str, field: str) -> list[Point]:
    """`field` is a field's key. A measurement and some of its tags may go before it, as in a line."""
    choice = _CHOICE.fullmatch(field)
    keys: list[str] = []
    points, unreadable = [], 0
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("#"):
            continue
        if not (match := _LINE.fullmatch(line)):
            unreadable += 1
            continue
        values = {_unescaped(key): value for key, value in _FIELD.findall(match["fields"])}
        keys += [f"{match['series']} {key}" for key in values]
        series = _parts(match["series"])
        key = _unescaped(choice[2] if choice and _is_within(_parts(choice[1]), series) else field)
        if key in values:
            time = epoch_seconds(int(match["time"])) if match["time"] else None
            value = None if match["time"] and time is None else _value(values[key])
            tags = {name: tag for name, _, tag in (part.partition("=") for part in series[1:])}
            points.append(Point(value, time, ",".join(series), {"measurement": "".join(series[:1]), **tags}))
    if unreadable and not keys:
        raise InputError("the payload is neither JSON nor Influx line protocol", "for a bare number, remove `field`")
    if not points:
        raise AbsentError(field, keys)
    return points + [points[0]._replace(value=None, time=None)] * unreadable


def _parts(series: str) -> list[str]:
    """The measurement, then the tags in order."""
    parts = [_unescaped(part) for part in _PART.findall(series)]
    return parts[:1] + sorted(parts[1:])


def _is_within(wanted: list[str], series: list[str]) -> bool:
    return wanted[:1] == series[:1] and set(wanted[1:]) <= set(series[1:])


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=\\])", r"\1", text) if "\\" in text else text


def _value(text: str) -> float | None:
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    return number_of(text[:-1] if re.fullmatch(r"-?\d+[iu]", text) else text.strip('"'))
