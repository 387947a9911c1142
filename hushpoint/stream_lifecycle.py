"""A stream's life, as one state machine. No I/O; the caller passes the time and stores what is returned.

Theory of operation

A stream has a name, and one generation for each set of keys and bounds that it has had. Three things are kept apart:

- A reading's id says which reading it is, in every generation. The curator gives a receipt for ids that it has seen
  and stores nothing, so neither a repeated message nor a restored or re-cut outbox counts twice.
- A row's number says only where the row goes. Below `floor`, or where another row is, the agent is told to renumber.
  So a wiped or restored agent loses nothing, whatever its clock says.
- The roster says which generations are served. With the rows that have come, it decides the phase:

      first row --> OPEN <--> ENDED        a row that closes ends it, and the next row opens it again
                     |
                     +--> REPLACED         a later generation has begun: its last windows run, and it takes no rows
                     +--> WITHDRAWN        it has left the roster: the owner is told which rows no window has had

  Only a roster from a restored owner makes a generation the newest again, and then it opens on a new matrix.

A `ckks` device holds its rows until they are needed, and tells of them meanwhile. That counts as a sign of life, and
as a generation's first row, but only stored rows make a window.

A live stream has checks in place of windows. Each is one message's rows, and is queued as they are stored.

Every row below `covered` is in a scheduled window, and a window leaves the store only as a result. The owner keeps a
generation in the roster until the curator says that it is drained. Each window names the end of the one before, so
the owner notices one that a restore or a wipe has taken, on either side.
"""

from collections.abc import Collection, Mapping, Sequence
from enum import Enum

import msgspec
from msgspec.structs import replace

from hushpoint.protocol.messages import RosterStream, RowHeader, Rows, StreamHealth, WaitingRows

DUPLICATE_SECONDS = 3600  # for how long a second copy of an agent is reported

_SMOOTHING = 0.2


class Phase(str, Enum):
    OPEN = "open"
    ENDED = "ended"
    REPLACED = "replaced"
    WITHDRAWN = "withdrawn"


class StreamState(msgspec.Struct, frozen=True, kw_only=True):
    """One generation, as the curator knows it."""

    id: str
    name: str | None  # unknown for one that had left the roster before the store kept names
    phase: Phase = Phase.OPEN
    since_row: int  # the first that this store has had
    floor: int  # no row below this will be stored any more
    next_row: int  # above every stored row
    start: int  # of the next window
    covered: int  # every row below this has been in a window
    scheduled_until: int | None  # the end of the last window; unknown until an upgraded store schedules one
    last_heard: float | None = None
    seconds_per_message: float | None = None
    seconds_per_row: float | None = None
    run: bytes | None = None
    earlier_run: bytes | None = None
    duplicate_at: float | None = None
    nonce: bytes | None = None
    unbilled_seconds: float = 0.0  # of work that no result has reported yet
    waiting_from: int = 0  # these are of the rows that wait on the device, in its own numbers
    waiting_until: int = 0
    waiting_first_time: float | None = None
    waiting_last_time: float | None = None
    is_batched: bool = False

    @property
    def waiting(self) -> range:
        return range(self.waiting_from, self.waiting_until if self.takes_rows else 0)

    @property
    def takes_rows(self) -> bool:
        return self.phase in (Phase.OPEN, Phase.ENDED)

    def is_duplicated(self, now: float) -> bool:
        return self.duplicate_at is not None and now - self.duplicate_at < DUPLICATE_SECONDS


def begun(stream: str, name: str, row: int) -> StreamState:
    return StreamState(
        id=stream, name=name, since_row=row, floor=row, next_row=row, start=row, covered=row, scheduled_until=row
    )


def renumber_from(state: StreamState, first: int, *, is_taken: bool) -> int | None:
    """Where new rows that begin at `first` must move to, if they must."""
    return max(state.next_row, state.floor) if is_taken or first < state.floor else None


def after_rows(state: StreamState, message: Rows, now: float) -> StreamState:
    last, first = message.rows[-1], message.floor
    if state.next_row == state.since_row < first:  # those that it told of first were known from its older keys
        state = replace(state, since_row=first, start=first, covered=first, scheduled_until=first)
    waiting = state.waiting if message.run == state.run else range(0)
    # Rows that were told of before say nothing of their sensor now.
    heard = state if last.number in waiting else _heard(state, message.run, message.rows, now)
    return replace(
        _after_run(heard, message.run, now),
        phase=Phase.ENDED if last.closes else Phase.OPEN,
        floor=max(state.floor, message.floor),
        next_row=max(state.next_row, last.number + 1),
        nonce=message.nonce,
        waiting_from=last.number + 1,
        waiting_until=waiting.stop,
    )


def after_waiting(state: StreamState, run: bytes, rows: WaitingRows, now: float) -> StreamState:
    if (last := rows.last) is None:
        return replace(_after_run(state, run, now), waiting_from=state.waiting_until)
    if (last.number + 1, last.last_time) != (state.waiting_until, state.waiting_last_time):
        state = replace(_heard(state, run, [last], now), phase=Phase.OPEN)
    return replace(
        _after_run(state, run, now),
        waiting_from=rows.first_row,
        waiting_until=last.number + 1,
        waiting_first_time=rows.first_time,
        waiting_last_time=last.last_time,
        is_batched=rows.is_batched,
    )


def end_with_waiting(state: StreamState) -> int:
    """Where the stored rows will end once those that wait have come, and have moved up if they must."""
    return (
        max(state.next_row, state.floor, state.waiting_from) + len(state.waiting) if state.waiting else state.next_row
    )


def after_scheduling(state: StreamState, start: int, covered: int, windows: Sequence[range]) -> StreamState:
    return replace(
        state, start=start, covered=covered, scheduled_until=windows[-1].stop if windows else state.scheduled_until
    )


def after_check(state: StreamState) -> StreamState:
    """A live stream's rows are checked as they come, so none is awaited below them, and no window is ever due."""
    end = state.next_row
    return replace(state, floor=end, start=end, covered=end, scheduled_until=end)


def after_pruning(state: StreamState, below: int) -> StreamState:
    return replace(state, floor=max(state.floor, below))


def superseded(generations: Sequence[RosterStream], have_rows: Collection[str]) -> set[str]:
    """Of one stream's generations in the roster, oldest first: those that a later one has followed."""
    newest = max((at for at, each in enumerate(generations) if each.id in have_rows), default=0)
    return {each.id for each in generations[:newest]}


def replaced(state: StreamState) -> StreamState:
    return replace(state, phase=Phase.REPLACED)


def withdrawn(state: StreamState, waiting_from: int | None) -> tuple[StreamState, range]:
    """With the rows that will have no result. `waiting_from` is the start of its oldest window that has not run."""
    first = state.covered if waiting_from is None else waiting_from
    rows, end = range(first, state.next_row), max(state.next_row, state.start)
    return after_scheduling(replace(state, phase=Phase.WITHDRAWN), end, end, [rows] if rows else []), rows


def reopened(state: StreamState, matrix_rows: int) -> StreamState:
    """Its last matrix may have been reduced to its totals, so no row can join that."""
    row = -(-max(state.next_row, state.floor) // matrix_rows) * matrix_rows
    return replace(state, phase=Phase.OPEN, floor=row, next_row=row, start=row, covered=row)


def drained(generations: Sequence[str], heard: Mapping[str, StreamHealth]) -> set[str]:
    """Of one stream's generations, oldest first: those that the curator has finished with, and will not open."""
    newest = max((at for at, each in enumerate(generations) if each in heard), default=0)
    return {each for each in generations[:newest] if each not in heard or heard[each].drained}


def rows_without_result(known_until: int | None, since_row: int, reported_until: int) -> range:
    """What the owner lacks of a curator's windows. `known_until` is the last end that it has, up to the curator's."""
    return range(since_row if known_until is None else known_until, reported_until)


def _heard(state: StreamState, run: bytes, rows: Sequence[RowHeader], now: float) -> StreamState:
    gap = None if run != state.run or state.last_heard is None else max(0.0, now - state.last_heard)
    return replace(
        state,
        last_heard=now,
        seconds_per_message=_smoothed(state.seconds_per_message, gap),
        seconds_per_row=_smoothed(state.seconds_per_row, _seconds_per_row(rows)),
    )


def _after_run(state: StreamState, run: bytes, now: float) -> StreamState:
    if run == state.run:
        return state
    # An agent that was restarted never returns to its earlier run, so that is a second copy.
    duplicate_at = now if run == state.earlier_run else state.duplicate_at
    return replace(state, run=run, earlier_run=state.run, duplicate_at=duplicate_at)


def _seconds_per_row(rows: Sequence[RowHeader]) -> float | None:
    readings, seconds = sum(row.count for row in rows), rows[-1].last_time - rows[0].first_time
    return seconds / (readings - 1) * rows[0].count if readings > 1 and seconds > 0 and not rows[0].closes else None


def _smoothed(average: float | None, value: float | None) -> float | None:
    if average is None or value is None:
        return value if average is None else average
    return average + _SMOOTHING * (value - average)
