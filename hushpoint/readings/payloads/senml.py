"""SenML in JSON (RFC 8428)."""

from typing import Any

from hushpoint.errors import InputError
from hushpoint.readings.payloads.points import AbsentError, Point, number_of

_RELATIVE_BELOW = 2**28
_VALUES = ("v", "vb", "vs", "s")
_BASES = ("bn", "bt", "bv", "bs")


def is_senml(document: object) -> bool:
    if not isinstance(document, list) or not all(isinstance(record, dict) for record in document):
        return False
    return any("n" in record or "bn" in record for record in document)


def senml_points(pack: list[dict[str, Any]], field: str | None, now: float) -> list[Point]:
    """`field` is a record's name, with or without its base name."""
    base: dict[str, Any] = {}
    points, names = [], []
    for record in pack:
        if any(label.endswith("_") for label in record):
            raise InputError("the SenML pack needs an extension that is not known here")
        base.update({label: record[label] for label in _BASES if label in record})
        label = next((each for each in _VALUES if each in record), None)
        if label is None and "n" not in record:
            continue
        base_name, name = base.get("bn", ""), record.get("n", "")
        base_time, offset = number_of(base.get("bt", 0)), number_of(record.get("t", 0))
        if not isinstance(base_name, str) or not isinstance(name, str) or base_time is None or offset is None:
            raise InputError("a SenML record has a malformed name or time")
        names.append(base_name + name)
        if field is None or field in (name, base_name + name):
            time = base_time + offset
            time += now if time < _RELATIVE_BELOW else 0
            value = _value(record, label, base) if label else None
            points.append(Point(value, time, base_name + name, {"bn": base_name, "n": name}))
    if not points:
        raise AbsentError(field, names)
    return points


def _value(record: dict[str, Any], label: str, base: dict[str, Any]) -> float | None:
    value, offset = number_of(record[label]), number_of(base.get(f"b{label}", 0))
    return None if value is None or offset is None else number_of(value + offset)
