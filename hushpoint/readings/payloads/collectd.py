"""collectd's MQTT plugin: a time and one value or more, joined by colons."""

import re

from hushpoint.readings.payloads.points import AbsentError, Point, number_of

_MESSAGE = re.compile(r"(\d{9,10}(?:\.\d+)?|N)((?::[^:\s]+)+)")


def is_collectd(text: str) -> bool:
    return _MESSAGE.fullmatch(text) is not None


def collectd_point(text: str, field: str | None) -> Point:
    """`field` is a value's number, from 1."""
    time, *values = text.split(":")
    by_number = {str(number): value for number, value in enumerate(values, 1)}
    if (chosen := field or ("1" if len(values) == 1 else None)) not in by_number:
        raise AbsentError(field, by_number)
    return Point(number_of(by_number[chosen]), None if time == "N" else float(time))
