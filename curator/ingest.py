"""Store a device's rows, each exactly once."""

import itertools
import sqlite3

from curator import pads
from curator.registry import Stream
from curator.store import Store
from hushpoint.fhe.cost import cost_of
from hushpoint.link.envelope import RejectedError
from hushpoint.link.messages import RowHeader, Rows, RowsAnswer
from hushpoint.pad import NONCE_BYTES, WORD
from hushpoint.stats.summaries import SHORTEST_ROW

DUPLICATE_SECONDS = 3600  # for how long a second copy of an agent is reported

_SMOOTHING = 0.2


def ingest(store: Store, stream: Stream, message: Rows, now: float) -> tuple[RowsAnswer, bool]:
    """The answer, and whether the rows were new. A ciphertext cannot be split, so it is stored whole or not at all."""
    _check(stream, message)
    state = store.stream(stream.id)
    if known := _known_ids(store, stream, state, message):
        return RowsAnswer(stored=known), False
    if state and _clashes(store, state, message.rows):
        return RowsAnswer(renumber_from=max(state["next_row"], state["floor"])), False
    with store.transaction():
        state = state or _begin(store, stream, message.floor)
        _add_rows(store, stream, message, now)
        duplicate = _note_arrival(store, state, message, now)
        if message.nonce:
            pads.note_needs(store, stream, message, ahead=not (duplicate or message.rows[-1].closes))
    return RowsAnswer(stored=[row.id for row in message.rows], duplicate_agent=duplicate), True


def is_duplicated(state: sqlite3.Row, now: float) -> bool:
    return state["duplicate_at"] is not None and now - state["duplicate_at"] < DUPLICATE_SECONDS


def _check(stream: Stream, message: Rows) -> None:
    plan, rows = stream.keys.plan, message.rows
    readings = sum(row.count for row in rows if row.count >= SHORTEST_ROW)
    if stream.entry.padded:
        fits = len(message.nonce or b"") == NONCE_BYTES and len(message.data) == readings * WORD.itemsize
    else:
        one_matrix = plan.layout.matrix_of(rows[0].number) == plan.layout.matrix_of(rows[-1].number)
        whole = len(message.data) >= cost_of(plan).ciphertext_bytes if readings else not message.data
        fits = message.nonce is None and one_matrix and whole
    faults = {
        "its data does not fit its rows and the stream's uplink": not fits,
        "its rows are not consecutive": any(b.number != a.number + 1 for a, b in itertools.pairwise(rows)),
        "two of its rows have one id": len({row.id for row in rows}) < len(rows),
        "its floor is above its rows": message.floor > rows[0].number,
        "a row has the wrong length": any(
            row.count > plan.block_size or (row.count < plan.block_size and not row.closes) for row in rows
        ),
    }
    for fault, found in faults.items():
        if found:
            raise RejectedError("malformed", fault)


def _known_ids(store: Store, stream: Stream, state: sqlite3.Row | None, message: Rows) -> list[bytes]:
    query, pruned = "SELECT 1 FROM rows WHERE stream IN (?, ?) AND id = ?", _pruned(state, message) if state else set()
    ids = (row.id for row in message.rows)
    return [each for each in ids if each in pruned or store.value(query, stream.id, stream.entry.replaces, each)]


def _pruned(state: sqlite3.Row, message: Rows) -> set[bytes]:
    """Their ids are forgotten. A restored agent's new rows have old numbers too, but are fresh or have later times."""
    unseen = 0 if message.run in (state["run"], state["earlier_run"]) else message.fresh
    older = message.rows[: max(0, len(message.rows) - unseen)]
    return {row.id for row in older if row.number < state["pruned_below"] and row.last_time <= state["pruned_time"]}


def _clashes(store: Store, state: sqlite3.Row, rows: list[RowHeader]) -> bool:
    query = "SELECT 1 FROM rows WHERE stream = ? AND number BETWEEN ? AND ?"
    return rows[0].number < state["floor"] or bool(store.value(query, state["id"], rows[0].number, rows[-1].number))


def _begin(store: Store, stream: Stream, floor: int) -> sqlite3.Row:
    store.run("INSERT INTO streams (id, start, covered, floor, next_row) VALUES (?1, ?2, ?2, ?2, ?2)", stream.id, floor)
    store.run("UPDATE streams SET replaced = 1 WHERE id = ?", stream.entry.replaces)
    state = store.stream(stream.id)
    assert state
    return state


def _add_rows(store: Store, stream: Stream, message: Rows, now: float) -> None:
    layout, offset, records = stream.keys.plan.layout, 0, []
    for row in message.rows:
        usable = row.count >= SHORTEST_ROW
        size = row.count * WORD.itemsize if message.nonce and usable else 0
        nonce, words = (message.nonce, message.data[offset : offset + size]) if size else (None, None)
        offset += size
        times = row.first_time, row.last_time
        records.append((stream.id, row.number, row.id, row.count, *times, row.closes, now, nonce, words, usable))
    store.run_many("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", records)
    for matrix in layout.by_matrix(row.number for row in message.rows):
        statement = """INSERT INTO matrices (stream, number, first_row, end_row, arrived) VALUES (?, ?, ?, ?, ?)
            ON CONFLICT (stream, number) DO UPDATE SET arrived = excluded.arrived"""
        store.run(statement, stream.id, matrix, layout.rows_of(matrix).start, layout.rows_of(matrix).stop, now)
        if message.data and not message.nonce:
            store.add_file(message.data, stream.id, "piece", matrix)


def _note_arrival(store: Store, state: sqlite3.Row, message: Rows, now: float) -> bool:
    """Whether two copies of the agent are running: one that was restarted never returns to its earlier run."""
    last, changed_run = message.rows[-1], message.run != state["run"]
    duplicate = changed_run and message.run == state["earlier_run"]
    gap = None if changed_run else max(0.0, now - state["last_heard"])
    values = {
        "floor": max(state["floor"], message.floor),
        "next_row": max(state["next_row"], last.number + 1),
        "ended": last.closes,
        "last_heard": now,
        "seconds_per_message": _smoothed(state["seconds_per_message"], gap),
        "seconds_per_row": _smoothed(state["seconds_per_row"], _seconds_per_row(message.rows)),
        "run": message.run,
        "earlier_run": state["run"] if changed_run else state["earlier_run"],
        "duplicate_at": now if duplicate else state["duplicate_at"],
        "nonce": message.nonce,
    }
    store.run(
        f"UPDATE streams SET {', '.join(f'{key} = ?' for key in values)} WHERE id = ?", *values.values(), state["id"]
    )
    return duplicate or is_duplicated(state, now)


def _seconds_per_row(rows: list[RowHeader]) -> float | None:
    readings, seconds = sum(row.count for row in rows), rows[-1].last_time - rows[0].first_time
    return seconds / (readings - 1) * rows[0].count if readings > 1 and seconds > 0 and not rows[0].closes else None


def _smoothed(average: float | None, value: float | None) -> float | None:
    if average is None or value is None:
        return value if average is None else average
    return average + _SMOOTHING * (value - average)
