"""Decides between day first, month first and year first, from the times that each would give."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.errors import InputError
from hushpoint.readings.hints import option

_DAY = 86400
# In English, German, and French or Spanish letters.
_STATED = {
    "dmy": r"(?:dd?|tt|jj)\W?mm?m?\W?(?:y+|jj+|aa+)",
    "mdy": r"mm?\W?dd?\W?y+",
    "ymd": r"(?:y+|jj+|aa+)\W?mm?\W?(?:dd?|tt)",
}


class DateOrderError(InputError):
    """The dates seen so far can be read in each of `orders`."""

    def __init__(self, cause: str, orders: Sequence[str]) -> None:
        super().__init__(cause, f"set {option('date_order')} to {' or '.join(orders)}")
        self.orders = orders


def stated_order(heading: str) -> str | None:
    """As in "Time (dd/mm/yyyy)"."""
    found = [order for order, shape in _STATED.items() if re.search(rf"(?<![a-z]){shape}(?![a-gi-z])", heading.lower())]
    return found[0] if len(found) == 1 else None


def likeliest_orders(times_by_order: Mapping[str, Floats]) -> list[str]:
    """The orders that the evidence leaves. Each maps to the times of the rows that it can read."""
    most = max(map(len, times_by_order.values()))
    left = {order: times for order, times in times_by_order.items() if len(times) == most}
    if most < 2:
        return list(left)
    # Readings that run through midnight go on the next day, not the next month.
    left = {order: times for order, times in left.items() if _runs_through_midnight(times)} or left
    if "ymd" in left and len(left) > 1:
        # With two-digit years, the wrong order makes a year pass each day.
        year_first = np.ptp(left["ymd"])
        year_last = min(np.ptp(times) for order, times in left.items() if order != "ymd")
        if year_first > 100 * max(year_last, _DAY):
            del left["ymd"]
        elif year_last > 100 * max(year_first, _DAY):
            return ["ymd"]
    return list(left)


def _runs_through_midnight(times: Floats) -> bool:
    steps = np.abs(np.diff(times))
    return bool(steps.max() < _DAY / 2 and np.ptp(times) > 0 and np.ptp(times // _DAY) > 0)
