"""Sizes, spans and times as people read and write them."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timezone

from hushpoint.errors import InputError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800, "y": 365 * 86400}
_BYTES = {"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30}


def in_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size * 0.9995:
            return f"{count / size:.3g} {unit}"
    return f"{count:.0f} B"


def in_time(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f}".removesuffix(".0") + f" {unit}"
    return f"{seconds:.3g} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[str], most: int = 3) -> str:
    """Such as "a, b and c", or "a, b, c and 197 more"."""
    *others, last = names = list(names)
    if len(names) > most:
        others, last = names[:most], f"{len(names) - most:,} more"
    return f"{', '.join(others)} and {last}" if others else last


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="seconds").replace("+00:00", "Z")


def seconds_of(iso: str) -> float:
    """The inverse of `iso_time`."""
    return datetime.fromisoformat(iso.replace("Z", "+00:00")).timestamp()


def local_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or start a new log line."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def as_span(seconds: float) -> str:
    """As a flag or a config takes it."""
    units = (("d", 86400), ("h", 3600), ("m", 60))
    return next((f"{seconds / size:g}{unit}" for unit, size in units if not seconds % size), f"{seconds:g}s")


def parse_duration(value: str | float) -> float:
    """Seconds, from a number of them or from text such as "90s", "5m" or "1d"."""
    return _quantity(value, _SECONDS, 'a duration such as "30s", "5m", "1h", "1d" or "1w"')


def parse_size(value: str | float) -> int:
    return int(_quantity(value, _BYTES, 'a size such as "200MB" or "4GB"'))


def _quantity(value: str | float, units: dict[str, float], expected: str) -> float:
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*([a-z]*)\s*", str(value).lower())
    if (
        not match
        or match[2] not in ("", *units)
        or not math.isfinite(amount := float(match[1]) * units.get(match[2], 1))
    ):
        raise InputError(f"{value!r} is not {expected}")
    return amount
