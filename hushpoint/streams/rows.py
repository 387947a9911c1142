"""What everyone may know about a row: its place, its length and its times."""

from collections.abc import Iterable

import msgspec

from hushpoint.stats.summaries import MIN_ROW_READINGS


class RowSpan(msgspec.Struct, frozen=True, array_like=True):
    number: int
    count: int
    first_time: float | None = None
    last_time: float | None = None


def look_back_windows(rows: range, window_rows: int) -> list[range]:
    """Cover the rows with windows that overlap by a quarter or more, so that no change hides at a seam."""
    if len(rows) <= window_rows:
        return [rows]
    starts = [*range(rows.start, rows.stop - window_rows, max(1, 3 * window_rows // 4)), rows.stop - window_rows]
    return [range(start, start + window_rows) for start in starts]


def summarised(rows: Iterable[RowSpan]) -> list[RowSpan]:
    """Without the stub that the end of a stream can leave."""
    return [row for row in rows if row.count >= MIN_ROW_READINGS]
