"""One line to its named cells."""

import re
from functools import lru_cache

from hushpoint.readings.cells import UNIT, CellKind, fold, kind_of
from hushpoint.readings.json_fields import fields_of, parse_json
from hushpoint.readings.numbers import split_unit

Fields = dict[str, str]

TIME, TOPIC, LABEL = "time", "topic", "label"  # what a line holds without naming it

_MAX_LABELLED_CHARACTERS = 2000
_CLOCK = r"\d\d?:\d\d?(?::\d\d?(?:[.,:]\d+)?)?(?: ?[AP]M| ?(?:Z|UTC|[+-]\d\d:?\d\d)\b)?"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_MOMENT = rf"(?:{_DATE}|(?:[A-Z][a-z]{{2}} ){{1,2}} ?\d\d?)(?:[T ,_]{{1,2}}{_CLOCK}(?: \d{{4}}\b)?)?|{_CLOCK}"
_LEADING_TIME = re.compile(rf"\s*\[?({_MOMENT}|\d{{10,19}}(?:\.\d+)?)\]?(?:\s*(?:->|[-,;|:>])|\s)\s*")
_TRAILING_TIME = re.compile(r" (\d{10,19})\s*$")
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)*|\.\d+)(?:[eE][-+]?\d+)?"
_MARK = r"(?:=|(?<![ T]\d)(?<![ T]\d\d):|:(?!\d\d(?!\.?\d)))"  # not the colon of a clock
_VALUE = re.compile(
    rf"""{_MARK}\s*(?:"([^"]*)"|({_MOMENT})|({_NUMBER})(?![-:]\w|\w{{7}})|([^\s,;|:=]+)(?=[\s,;|]|$)(?! [(\[]))"""
)
_BETWEEN = re.compile(r"[,;|\t]|\s{2,}|\s[-/]\s")
_LONE_NUMBER = re.compile(r"(?:^|[\s,;|])[-+]?\d+(?:[.,]\d+)?(?:[,;|\t]|\s{2,}|\s*$)|(?:^|\s)\d+\.\d")


def json_fields(line: str) -> Fields | None:
    """A time and a topic may stand before the object, as `mosquitto_sub` prints them."""
    before, brace, rest = line.partition("{")
    fields, topic = _without_time(before.strip(" ,") + " ") if before.strip() else ({}, "")
    if not brace or not re.fullmatch(r"(?:[^\s,;|\d][^\s,;|]*)?", topic.strip()):
        return None
    try:
        own = fields_of(parse_json(brace + rest.rstrip(" \t,")))
    except ValueError:
        return None
    return fields | ({TOPIC: topic.strip()} if topic.strip() else {}) | own


def labelled_fields(line: str) -> Fields | None:
    """None unless every number on the line has a label. LABEL is all that stands before the first value."""
    if len(line) > _MAX_LABELLED_CHARACTERS:
        return None
    fields, text = _without_time(line)
    if not fields and (trailing := _TRAILING_TIME.search(text)) and "=" in text[: trailing.start()].rstrip("= "):
        fields, text = {TIME: trailing[1]}, text[: trailing.start()]
    label, end, first = "", 0, ""
    for match in _VALUE.finditer(text):
        gap = text[end : match.start()]
        if not (parts := _unit_and_label(gap, is_first=not label)):
            return None
        _add_unit(fields, label, parts[0])
        label, end, first = parts[1], match.end(), first or gap.strip(" >")
        fields[label] = match[match.lastindex or 0]
    if not label or _LONE_NUMBER.search(rest := text[end:]):
        return None
    _add_unit(fields, label, _BETWEEN.split(rest)[0].strip())
    return {LABEL: first} | fields


def _without_time(line: str) -> tuple[Fields, str]:
    match = _LEADING_TIME.match(line)
    return ({TIME: match[1]}, line[match.end() :]) if match else ({}, line)


@lru_cache(maxsize=256)
def _unit_and_label(gap: str, *, is_first: bool) -> tuple[str, str] | None:
    """What stands between two values: the unit of one, and the label of the next."""
    *before, label = _BETWEEN.split(gap.rstrip())
    if _LONE_NUMBER.search(gap.rstrip().removesuffix(label)):
        return None
    unit, words = before[0].strip() if before else "", label.split()
    if not (before or is_first) and len(words) > 1 and (gap[0] != " " or UNIT.fullmatch(fold(words[0]))):
        unit, label = words[0], " ".join(words[1:])
    label = re.split(r"[:=>]|\] ", label)[-1].strip(" \"'")  # past tags such as [INFO] and DHT22:
    is_word = label[:1].isalpha() or re.fullmatch(r"\w*[^\W\d]\w*", label)
    return (unit, label) if is_word and len(label) <= 60 and not re.search(r"\s\d+\.\d", label) else None


def _add_unit(fields: Fields, label: str, unit: str) -> None:
    """It is kept so that a change from W to kW is noticed."""
    if label and unit and split_unit(cell := f"{fields[label]} {unit}")[1]:
        fields[label] = cell


def has_number(fields: Fields) -> bool:
    return any(kind_of(cell) is CellKind.NUMBER for name, cell in fields.items() if name not in (TIME, LABEL))
