"""Dates and times as text or as numbers, turned into Unix seconds."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from hushpoint.readings.numbers import parse_number
from hushpoint.readings.zones import OFFSET, fixed_zone

DATE_ORDERS = ("dmy", "mdy", "ymd")
CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,](\d{1,12})|:(\d{3}))?)?(?!\d)"
    r"(?:\s*([AaPp])(?:\.? ?[Mm])?\b\.?)?"
    rf"(?:\s*((?:UTC|GMT)? ?{OFFSET}|[A-Z]{{1,5}}\b))?(?: [A-Z]{{3,5}}$| \(.*\)$)?"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?:[T_ -]?(\d\d)[.-]?(\d\d)(?:[.-]?(\d\d(?:\.\d+)?))?(Z|[+-]\d{4})?)?"
)
_DAY = r"(?:19|20)\d{6}|\d{4}[-/.:_]\d\d?[-/.:_]\d\d?|\d\d?[-/.](?:\d\d?|[^\W\d]{3})[-/.](?:\d{4}|\d\d)"
# A date, then a clock with any marks between its parts or none: 20240313:0910, 13.03.2024 09.10.00, 2024031309:10.
_PACKED = re.compile(
    rf"({_DAY})(?:[-T_ :/.,;]{{1,3}}|(?<=\d{{8}}))"
    r"(?:(\d\d?)[-.:/_h](\d\d)(?:[-.:/_m](\d\d(?:\.\d+)?)s?)?|(\d\d?)(\d\d)(\d\d(?:\.\d+)?)?|(\d\d?))"
    r"( ?(?:Z|UTC|[AP]M))?"
)
_SHORT_COMPACT = re.compile(r"(\d\d)(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)?")
_INTERVAL = re.compile(r"(?<=[\dZz])(?:/|--| [-\u2013] | to )(?=P[\dT]|\d\d?:\d\d|\d{8}T|\d{1,4}[-/.]\d\d?[-/.]\d)")
_ZONE_NAME = re.compile(r"(?<=[\dZ]) ?\[[A-Za-z][\w/+-]*\]$")
_USUAL = re.compile(r"([-/.\d]+) ([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
_DURATION = re.compile(r"P(?:T?[\d.]+[YMWDHS])+")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?|(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
# English, then the German, French, Spanish, Italian and Dutch beginnings that differ from it.
_MONTH_NAMES = (
    "jan|jän|ene|gen", "feb|fév", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_MAX_CHARACTERS = 80
_LATEST = datetime(9999, 1, 1, tzinfo=timezone.utc).timestamp()
_SPREADSHEET_DAY_ZERO = datetime.fromisoformat("1899-12-30")


def parse_time(text: str, zone: tzinfo = timezone.utc) -> float | None:
    """Unix seconds from ISO 8601, an epoch number, or any other date that can be read in only one way.

    `zone` applies where the text states none.
    """
    moment = parse_moment(text, None)
    if moment is not None:
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    number = parse_number(text)
    return None if number is None else epoch_seconds(number)


def epoch_seconds(number: float) -> float | None:
    """Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by size."""
    per_second = 1 if number < 1e11 else 1e3 if number < 1e14 else 1e6 if number < 1e17 else 1e9
    return number / per_second if 0 <= number / per_second < _LATEST else None


def spreadsheet_moment(days: float) -> datetime | None:
    """The moment of a spreadsheet's serial number."""
    return _SPREADSHEET_DAY_ZERO + timedelta(seconds=round(days * 86400, 2)) if 0 < days < 1e6 else None


def parse_moment(text: str, date_order: str | None) -> datetime | None:
    """A date with or without a clock time; naive unless the text states a zone."""
    text = text.strip()
    if 15 < len(text) < 36 and text[4] == text[7] == "-" and text[13] == ":" and "/" not in text:
        try:
            return datetime.fromisoformat(text.replace("Z", "+00:00"))
        except ValueError:
            pass  # Before Python 3.11 it reads only a part of ISO 8601.
    if len(text) > _MAX_CHARACTERS:
        return None
    # The usual spellings first, for speed.
    text = _bare(text)
    return _spelling_or_none(text, date_order) or _spelling_or_none(_unpacked(start_of(text)), date_order)


def _unpacked(text: str) -> str:
    if not (packed := _PACKED.fullmatch(text)):
        return text
    hour, minute, second = (*filter(None, packed.groups()[1:-1]), "0", "0")[:3]
    return f"{re.sub('[:_]', '-', packed[1])} {hour}:{minute}:{second}{packed[9] or ''}"


def _bare(text: str) -> str:
    """Java writes a zone's name after its offset."""
    return (_ZONE_NAME.sub("", text) if text.endswith("]") else text).strip("'[]")


def _spelling_or_none(text: str, date_order: str | None) -> datetime | None:
    try:
        return _parse_spelling(text, date_order)
    except (ValueError, OverflowError):
        return None


def parse_short_compact(text: str) -> datetime | None:
    """240313091000 and the like, which only a heading tells from a number."""
    match = _SHORT_COMPACT.fullmatch(text.strip())
    return match and parse_moment("{}-{}-{} {}:{}:{}".format(*match.groups("0")), "ymd")


def start_of(text: str) -> str:
    """Of an interval. Any other text comes back whole."""
    for mark in _INTERVAL.finditer(text):
        start, end = text[: mark.start()], text[mark.end() :]
        is_clock = ":" in start and CLOCK.fullmatch(end)  # not 13.03.2024 - 09:10
        if (
            is_clock
            or _DURATION.fullmatch(end)
            or any(_spelling_or_none(_unpacked(end), order) for order in DATE_ORDERS)
        ):
            return start
    return text


def _parse_spelling(text: str, date_order: str | None) -> datetime | None:
    if (usual := _USUAL.fullmatch(text)) and (date := _parse_date(usual[1], date_order)):  # for speed alone
        return date + timedelta(0, 3600 * int(usual[2]) + 60 * int(usual[3]) + int(usual[4] or 0))
    if ":" not in text and (compact := _COMPACT.fullmatch(text)):
        year, month, day, hour, minute, second, zone = compact.groups()
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone or ''}"
    clock = CLOCK.search(text)
    if clock is None:
        return _parse_date(text, date_order)
    date = _parse_date(f"{text[: clock.start()]} {text[clock.end() :]}", date_order)
    hour, minute, second, fraction, milliseconds, half, zone = clock.groups()
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    if date is None or int(hour) > 24 or int(minute) > 59 or int(second or 0) > 60:
        return None
    # Adding, rather than setting fields, lets 24:00 and leap seconds through.
    seconds = 3600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction or milliseconds or 0}")
    moment = date + timedelta(seconds=seconds)
    return moment.replace(tzinfo=fixed_zone(zone)) if zone else moment


@lru_cache(maxsize=256)
def _parse_date(text: str, order: str | None) -> datetime | None:
    text = _WEEKDAY.sub("", text.strip(" T_,:@-").removesuffix(" at"))
    if re.fullmatch(r"(?:19|20)\d{6}", text):
        fields, order = [text[:4], text[4:6], text[6:]], "ymd"
    elif match := _NUMERIC_DATE.fullmatch(text):
        fields = [field for field in match.groups() if field and field.isdigit()]
        order = "ymd" if len(fields[0]) == 4 else order
    else:
        fields, order = _fields_around_month_name(text)
    if order is None:
        return None
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), int(month), int(day))  # noqa: DTZ001 (the caller adds the zone)


def _fields_around_month_name(text: str) -> tuple[list[str], str | None]:
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| de\b", "", text.lower()))
    names = [word for word in words if not word.isdigit()]
    numbers = [word for word in words if word.isdigit()]
    if len(names) == 1 and len(numbers) == 2:
        for month, beginnings in enumerate(_MONTH_NAMES, 1):
            if re.match(beginnings, names[0]):
                return [numbers[0], str(month), numbers[1]], "ymd" if len(numbers[0]) == 4 else "dmy"
    return [], None
