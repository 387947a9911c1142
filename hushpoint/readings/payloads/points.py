"""What the parsers of message payloads share. Their errors name fields but never values, since logs travel."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hushpoint.errors import InputError
from hushpoint.readings.cells import quote, state_of
from hushpoint.readings.numbers import parse_number, split_unit

_MAX_EXAMPLES = 12


class Point(NamedTuple):
    value: float | None
    time: float | None = None
    series: str = ""  # where a payload can hold several sensors
    tags: Mapping[str, str] = {}  # by which `where` picks among them


class AbsentError(InputError):
    """The payload is well formed, but says nothing of the wanted field."""

    def __init__(self, field: str | None, present: Iterable[str]) -> None:
        self.present = list(dict.fromkeys(present))
        examples = ", ".join(map(quote, self.present[:_MAX_EXAMPLES]))
        cause = f"the payload has no field {quote(field)}" if field else "the payload has fields, but none is chosen"
        super().__init__(cause, f"`field` can be {examples}" if examples else "")


def number_of(value: object) -> float | None:
    """A finite number from a number, a boolean, or text that spells either."""
    if isinstance(value, str):
        return parse_number(split_unit(value)[0]) if (state := state_of(value)) is None else state
    try:
        return float(value) if isinstance(value, int | float) and math.isfinite(value) else None
    except OverflowError:
        return None
