"""The three things that workers do for a stream. Each reads the store, names its jobs, and stores their results."""

import hashlib
import logging
import sqlite3
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import msgspec

from curator.registry import Stream
from curator.store import Store
from hushpoint.blobs import Blob
from hushpoint.fhe.jobs import MatrixParts, PaddedRows, add_pieces, evaluate_window, summarise_matrix
from hushpoint.link.messages import Alert
from hushpoint.rows import RowSpan, summarised
from hushpoint.stats.summaries import Statistic

log = logging.getLogger(__name__)

FEWEST_ROWS = 2  # that a window can compare

Job = tuple[Callable[..., Any], tuple[Any, ...]]


class Task(Protocol):
    def jobs(self) -> Sequence[Job]: ...

    def finish(self, results: Sequence[Any]) -> None:
        """Called inside a transaction, with one result for each job."""


class AddPieces:
    """Uplink `ckks`: replace a matrix's pieces with their sum. A piece is in the one or the other, never both."""

    def __init__(self, store: Store, stream: Stream, matrix: int) -> None:
        self._store, self._stream, self._matrix = store, stream, matrix
        self._pieces = _files(store, stream, matrix, "piece")

    def jobs(self) -> Sequence[Job]:
        return [(add_pieces, (self._pieces,))]

    def finish(self, results: Sequence[bytes]) -> None:
        self._store.add_file(results[0], self._stream.id, "piece", self._matrix)
        self._store.drop_files(self._pieces)


class Summarise:
    """The row totals of some matrices, which serve every window until a matrix gains a row."""

    def __init__(self, store: Store, stream: Stream, matrices: Sequence[int]) -> None:
        self._store, self._stream = store, stream
        self._parts = {matrix: self._parts_of(matrix) for matrix in matrices}

    def jobs(self) -> Sequence[Job]:
        return [(summarise_matrix, (parts,)) for parts in self._parts.values()]

    def finish(self, results: Sequence[dict[Statistic, bytes]]) -> None:
        store, stream = self._store, self._stream
        for (matrix, parts), totals in zip(self._parts.items(), results, strict=True):
            for statistic, data in totals.items():
                store.drop_files(_files(store, stream, matrix, statistic))
                store.add_file(data, stream.id, statistic, matrix)
            statement = "UPDATE rows SET unsummarised = 0 WHERE stream = ? AND number = ? AND unsummarised"
            store.run_many(statement, [(stream.id, row) for row in parts.lengths])

    def _parts_of(self, matrix: int) -> MatrixParts:
        store, stream, span = self._store, self._stream, self._stream.keys.plan.layout.rows_of(matrix)
        lengths = {row.number: row.count for row in summarised(_spans(store, stream, span))}
        words: dict[bytes, dict[int, bytes]] = {}
        query = (
            "SELECT nonce, number, words FROM rows WHERE stream = ? AND number >= ? AND number < ? AND words NOT NULL"
        )
        for nonce, number, of_row in store.run(query, stream.id, span.start, span.stop):
            words.setdefault(nonce, {})[number] = of_row
        padded = []
        for nonce, of_nonce in words.items():
            [cosines], [sines] = (_files(store, stream, matrix, kind, nonce) for kind in ("cosines", "sines"))
            padded.append(PaddedRows(cosines, sines, of_nonce))
        return MatrixParts(lengths, _files(store, stream, matrix, "piece"), padded)


class RunWindow:
    """Take a window off the agenda and put its alert in the outbox, in one step."""

    def __init__(self, store: Store, stream: Stream, window: sqlite3.Row, failure: str | None = None) -> None:
        self._store, self._stream, self._window, self._failure = store, stream, window, failure
        self._span = range(window["first_row"], window["end_row"])
        self._rows = _spans(store, stream, self._span)
        self._lengths = {row.number: row.count for row in summarised(self._rows)}
        query = "SELECT id FROM rows WHERE stream = ? AND number >= ? AND number < ? ORDER BY number"
        name = [stream.id, self._span.start, self._span.stop, window["look_back"]]
        name += store.column(query, stream.id, self._span.start, self._span.stop)
        # The same window gets the same id even from a restored store, so the owner shows it once.
        self._id = hashlib.sha256(msgspec.msgpack.encode(name)).hexdigest()[:32]
        if len(self._lengths) < FEWEST_ROWS:
            self._failure = "fewer than two of its rows arrived whole"

    def jobs(self) -> Sequence[Job]:
        if self._failure:
            return []
        stream, matrices = self._stream, self._stream.keys.plan.layout.by_matrix(self._lengths)
        found: list[Job] = []
        for name in stream.keys.plan.statistics:
            totals = [_files(self._store, stream, matrix, name)[0] for matrix in matrices]
            found.append((evaluate_window, (name, totals, self._lengths, stream.entry.shifts.get(name, 0.0))))
        return found

    def finish(self, results: Sequence[list[bytes]]) -> None:
        store, stream, span = self._store, self._stream, self._span
        alert = Alert(
            id=self._id,
            stream=stream.id,
            key_set=stream.keys.id,
            first_row=span.start,
            end_row=span.stop,
            rows=self._rows,
            results=dict(zip(stream.keys.plan.statistics, results, strict=not self._failure)),
            evaluate_seconds=store.value("SELECT unbilled_seconds FROM streams WHERE id = ?", stream.id),
            failure=self._failure,
            look_back=self._window["look_back"],
        )
        store.add_file(msgspec.msgpack.encode(alert), stream.id, "alert", None)
        store.run("UPDATE streams SET unbilled_seconds = 0 WHERE id = ?", stream.id)
        store.run("DELETE FROM windows WHERE serial = ?", self._window["serial"])
        outcome = f"failed: {self._failure}" if self._failure else f"took {alert.evaluate_seconds:.2f} s"
        log.info("%s: the window of rows %d to %d %s", stream.name, span.start, span.stop - 1, outcome)


def _spans(store: Store, stream: Stream, rows: range) -> list[RowSpan]:
    query = """SELECT number, count, first_time, last_time FROM rows
        WHERE stream = ? AND number >= ? AND number < ? ORDER BY number"""
    return [RowSpan(*row) for row in store.run(query, stream.id, rows.start, rows.stop)]


def _files(store: Store, stream: Stream, matrix: int, kind: str, nonce: bytes | None = None) -> list[Blob]:
    return store.files("stream = ? AND matrix = ? AND kind = ? AND nonce IS ?", stream.id, matrix, kind, nonce)
