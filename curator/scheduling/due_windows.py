"""Which window is due next. No I/O; the caller passes the time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Arrival(NamedTuple):
    number: int
    readings: int
    closes: bool
    time: float


@dataclass(frozen=True)
class Rules:
    window_rows: int
    step_rows: int
    late_wait: float


@dataclass(frozen=True)
class Cursor:
    start: int  # of the next window
    covered: int  # every row below this has been in a window


@dataclass(frozen=True)
class Due:
    rows: range  # empty if the stream ended with nothing that no window has seen
    then: Cursor


def next_due(
    rules: Rules, cursor: Cursor, arrivals: Sequence[Arrival], floor: int | None, now: float, listening_since: float
) -> Due | None:
    """`arrivals` holds the stored rows from the cursor on, in order: all in the window, and the first beyond it.

    No row below `floor` will come any more; None says that none at all will. A window whose last row is still to
    come never runs for lack of it, since a device that is offline keeps its rows.
    """
    if not arrivals:
        return None
    stop, start = _extent(rules, cursor.start, arrivals, ended=floor is None)
    inside = [row for row in arrivals if row.number < stop]
    proof = [row.time for row in arrivals if row.number >= stop - 1]
    if not proof:
        return None
    awaited_from = stop if floor is None else min(stop, max(floor, cursor.start))
    awaited = stop - awaited_from - sum(row.number >= awaited_from for row in inside)
    # The curator's own downtime is no evidence that a row is lost.
    if awaited and now - max(min(proof), listening_since) < rules.late_wait:
        return None
    empty_rows = sum(not row.readings for row in inside if row.number >= cursor.covered)
    news = stop - cursor.covered > empty_rows
    return Due(range(cursor.start, stop if news else cursor.start), Cursor(start, max(stop, cursor.covered)))


def _extent(rules: Rules, start: int, arrivals: Sequence[Arrival], *, ended: bool) -> tuple[int, int]:
    """Where the window stops, and where the next one starts."""
    stop = start + rules.window_rows
    if arrivals[0].number >= stop:
        # One result stands for any number of windows without a row.
        windows = (arrivals[0].number - stop) // rules.step_rows + 1
        return stop + (windows - 1) * rules.step_rows, start + windows * rules.step_rows
    for row in arrivals:
        if row.number < stop and (row.closes or (ended and row is arrivals[-1])):
            return row.number + 1, row.number + 1
    return stop, start + rules.step_rows
