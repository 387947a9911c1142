"""What a cell or a heading looks like, before the layout of the table is known."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache

from hushpoint.readings.numbers import is_number, split_unit
from hushpoint.readings.times import CLOCK, DATE_ORDERS, parse_moment, start_of

_MISSING = re.compile(
    r"|[-?*.\u2013\u2014]+|[+-]?(?:nan|inf|infinity)|n[./]?a\.?|<na>|nat|null|none|nil|\\n|#+|#n/?[avd]|#[a-z/0]+[!?]"
    r"|unavailable|unknown|undefined|missing|no data|err|error|ovf"
)
_TIME_WORD = re.compile(
    r"time|date|epoch|unix|zeit|datum|fecha|heure|created|updated|changed|时间|日時|время|^(?:ts?|hora|data|utc)$"
)
_MAX_VALUE = 100

UNIT = re.compile(
    r"[(\[].*[)\]]|[°%µμ].{0,4}|\*[cf]|deg ?[cf]?|[hk]?pa|m?bar|[mk]?[vw]|ma|k?wh|pp[mb]|m/s|[mck]m|kg|units?"
    r"|c|lux|lx|hz|rpm|dbm?|psi|ms|ug/m3"
)
STATES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "open": 1.0, "closed": 0.0, "yes": 1.0, "no": 0.0}


class CellKind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a clock time
    CLOCK = auto()
    TEXT = auto()


VALUE_KINDS = (CellKind.NUMBER, CellKind.DATE, CellKind.CLOCK)


def is_missing(cell: str) -> bool:
    """Far quicker than `kind_of`, which tries every spelling of a date."""
    return len(cell) <= _MAX_VALUE and _MISSING.fullmatch(cell.strip().lower()) is not None


def state_of(cell: str) -> float | None:
    return STATES.get(cell.strip().lower())


def kind_of(cell: str) -> CellKind:
    return _kind_of_short(cell.strip()) if len(cell) <= _MAX_VALUE else CellKind.TEXT


@lru_cache(maxsize=512)
def _kind_of_short(cell: str) -> CellKind:
    if is_missing(cell):
        return CellKind.MISSING
    if is_number(cell):
        return CellKind.NUMBER
    if CLOCK.fullmatch(start_of(cell)):
        return CellKind.CLOCK
    if any(parse_moment(cell, order) for order in DATE_ORDERS):
        return CellKind.DATE
    return CellKind.NUMBER if split_unit(cell)[1] else CellKind.TEXT


def usual_kind(cells: Iterable[str]) -> CellKind:
    """The commonest kind among the cells that are not missing. Text loses a tie."""
    counts = Counter(map(kind_of, cells))
    kind = max((*VALUE_KINDS, CellKind.TEXT), key=counts.__getitem__)
    return kind if counts[kind] else CellKind.MISSING


def fold(text: str) -> str:
    """The form in which names and labels are compared: no letter case, odd spacing or composed accents."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).strip("'")


def without_unit(name: str) -> str:
    """The folded heading up to its unit or remark: "Temp, °C (S/N 1)" is "temp"."""
    return re.split(r"[,(\[°]", fold(name))[0].strip()


def unit_in(name: str) -> str:
    """Of a heading such as "Temp (°C)" or "Temp, °C"."""
    match = re.search(r"[(\[] ?([^\s()\[\]]{1,8}) ?[)\]]|, ([^\s(]{1,8})(?: \(|$)", name)
    return (match[1] or match[2]) if match else ""


def words_of(name: str) -> list[str]:
    """Of a heading or a key: "deviceId" and "Device_ID (hex)" are both "device", "id"."""
    return re.findall(r"[^\W_]+", without_unit(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_time(name: str) -> bool:
    return _TIME_WORD.search(without_unit(name)) is not None


def quote(text: str) -> str:
    """A cell as a message shows it: short, and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
