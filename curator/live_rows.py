"""From a live stream's rows, as they arrive, to the check that will summarise them."""

from collections.abc import Sequence

from curator.registry import ServedStream
from curator.store.store import Store
from hushpoint.crypto.pad_cipher import WORD
from hushpoint.protocol.messages import CheckPart, PadWish, RowHeader, Rows
from hushpoint.stats.summaries import MIN_ROW_READINGS
from hushpoint.stream_lifecycle import StreamState
from hushpoint.streams import reading_ids
from hushpoint.streams.rows import RowSpan


def check_part(state: StreamState, message: Rows, rows: Sequence[RowHeader], place: int) -> CheckPart:
    """Of these rows of the message. `state` is from before any of them was checked."""
    is_first = rows[0] is message.rows[0]
    return CheckPart(
        stream=state.id,
        name=state.name or state.id,
        first_row=min(state.start, rows[0].number) if is_first else rows[0].number,
        rows=[RowSpan(row.number, row.count, row.first_time, row.last_time) for row in rows],
        readings=[reading_ids.part(message.ids_of(row), 0, row.count) for row in rows],
        place=place,
        since_row=state.since_row,
        follows=state.scheduled_until if is_first else rows[0].number,
    )


def queue_padded(store: Store, stream: ServedStream, message: Rows, state: StreamState, now: float) -> None:
    """A pad is for one matrix, so each has a check of its own."""
    assert message.nonce
    words, offset, by_number = {}, 0, {row.number: row for row in message.rows}
    for row in (row for row in message.rows if row.count >= MIN_ROW_READINGS):
        words[row.number] = message.data[offset : (offset := offset + row.count * WORD.itemsize)]
    for matrix, numbers in stream.keys.plan.layout.by_matrix(by_number).items():
        part = check_part(state, message, [by_number[number] for number in numbers], numbers[0])
        own = {number: words[number] for number in numbers if number in words}
        padded = (PadWish(stream.id, message.nonce, matrix), own) if own else None
        store.checks.add(stream.entry.device, stream.keys.id, [part], now, padded=padded)
