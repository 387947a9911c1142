"""Drop the changes that have been announced already."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hushpoint.analysis.report import Change
from hushpoint.protocol.messages import WindowResult
from hushpoint.stats.shape import SHAPE
from hushpoint.streams.rows import RowSpan
from owner.site.model import Generation
from owner.store.history import History


@dataclass(frozen=True)
class Repeats:
    """Of a window and the one before."""

    numbers: set[int]
    rows: Mapping[int, RowSpan]  # all of them

    def near(self, row: int, rows: int) -> list[RowSpan]:
        return [self.rows[number] for number in range(row - rows, row + rows + 1) if number in self.numbers]

    def going_back_near(self, row: int) -> list[RowSpan]:
        """This row and the next, if they go back by over three rows. A shorter way makes no step of its own."""
        pairs = itertools.pairwise(self.rows[number] for number in sorted(self.rows))
        near = ((a.first_time or 0, a.last_time or 0, b) for a, b in pairs if 0 <= b.number - row <= 1)
        return [each for first, last, each in near if (each.first_time or 0) < first - 2.5 * (last - first)]


def new_changes(
    history: History, stream: Generation, result: WindowResult, changes: Sequence[Change], repeats: Repeats
) -> list[Change]:
    """Overlapping windows place one change a little differently, and may name another of its statistics."""
    size, rows = stream.settings.block_size, stream.settings.window_rows
    known = history.changes_from(stream.id, size * (result.first_row - rows), result.look_back)
    news: list[Change] = []
    for change in changes:
        is_known = any(_may_be_one(change, other, size * _slack_rows(stream)) for other in known)
        is_known = is_known or _is_repeat(history, stream, change, repeats)
        if not is_known and not any(_may_be_one(change, other, size) for other in news):
            news.append(change)
    return sorted(news, key=lambda change: change.index)


def _is_repeat(history: History, stream: Generation, change: Change, repeats: Repeats) -> bool:
    """Readings that came again have other numbers, so here a change is known by its time."""
    # Where a file begins to be read again, its old level looks like a change.
    jumps = repeats.going_back_near(row := change.index // stream.settings.block_size)
    if any(each.number in repeats.numbers or _fills_gap(history, stream.full_name, each) for each in jumps):
        return True
    if not repeats.near(row, 1):
        return False
    times = [time or 0 for each in repeats.near(row, _slack_rows(stream)) for time in (each.first_time, each.last_time)]
    known = [at.change for at in history.changes_in_time(stream.full_name, min(times), max(times)) if not at.look_back]
    return any(other and _are_alike(change, other) for other in known)


def _fills_gap(history: History, stream: str, row: RowSpan) -> bool:
    """A clock that is not set goes back too, but to before every block, or to times that another has."""
    first, last = row.first_time or 0, math.nextafter(row.last_time or 0, math.inf)
    before = history.blocks.outermost(stream, last=True, before=first)
    return before is not None and before[1] < first and history.blocks.bucket(stream, first, last).blocks <= 1


def _slack_rows(stream: Generation) -> int:
    return max(2, stream.settings.window_rows // 20)


def _may_be_one(a: Change, b: Change, slack: int) -> bool:
    is_near = a.earliest_index <= b.latest_index + slack and b.earliest_index <= a.latest_index + slack
    return is_near and _are_alike(a, b)


def _are_alike(a: Change, b: Change) -> bool:
    return a.statistic != b.statistic or SHAPE in (a.cause, b.cause) or _rose(a) == _rose(b)


def _rose(change: Change) -> bool:
    return (change.after or 0) > (change.before or 0)
