"""Numbers as people write them: decimal commas, thousands separators, typographic signs, units."""

import math
import re
import unicodedata
from collections.abc import Iterable

_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}([ '{group}])(?:\d\d\1(?=\d\d))*\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"(.*\d)(?:\s*([%‰°º℃℉]\s?[A-Za-z]{0,3}|\*[CF])|\s+([^\W\d_][^\s,;:.|\d]{0,7}))")
_MAX_CHARACTERS = 400


def parse_number(text: str, decimal: str | None = None) -> float | None:
    """The finite number that `text` spells, or None.

    Without `decimal`, 1.234 has a decimal point and 12,5 a decimal comma, but 1,234 is in doubt and gives None.
    """
    plain = text if decimal != "," else "" if "." in text else text.replace(",", ".")
    if "_" not in plain:  # Python's own thousands separator
        try:
            value = float(plain)
        except ValueError:
            pass
        else:
            return value if math.isfinite(value) else None
    if decimal:
        return _parse_spelling(text, decimal)
    with_point, with_comma = _parse_spelling(text, "."), _parse_spelling(text, ",")
    if with_point is None or with_comma is None:
        return with_comma if with_point is None else with_point
    return None if "," in text else with_point


def _parse_spelling(text: str, decimal: str) -> float | None:
    text = text.strip()
    if len(text) > _MAX_CHARACTERS:
        return None
    if not text.isascii():
        if re.search("[²³¹⁰-₉]", text):  # normalising would turn 10² into 102
            return None
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    text = text.strip("'")
    if text.endswith("-"):
        text = "-" + text[:-1]
    elif text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _SPELLINGS[decimal].fullmatch(text)
    if match is None or text.endswith(","):
        return None
    try:
        value = float((text.replace(match[1], "") if match[1] else text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def split_unit(text: str) -> tuple[str, str]:
    """The two parts of "21.5 °C"; any other text comes back with an empty unit."""
    match = _WITH_UNIT.fullmatch(text.strip()) if len(text) <= _MAX_CHARACTERS else None
    return (match[1], match[2] or match[3]) if match and is_number(match[1]) else (text, "")


def evident_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of those cells that can be read in only one way."""
    lead_of_point = sum(
        (parse_number(cell, ".") is not None) - (parse_number(cell, ",") is not None)
        for cell in cells
        if "." in cell or "," in cell
    )
    return None if lead_of_point == 0 else "." if lead_of_point > 0 else ","
