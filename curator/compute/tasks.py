"""What workers do for a stream. Each task reads the store, names its jobs, and stores what they return."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from curator.registry import ServedStream
from curator.store.rows import StoredRow
from curator.store.store import Store
from curator.store.windows import DueWindow
from hushpoint.fhe import jobs
from hushpoint.fhe.jobs import MatrixParts, PaddedRows
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import Measure
from hushpoint.streams.rows import summarised

log = logging.getLogger(__name__)

MIN_ROWS = 2  # that a window can compare


class Task(NamedTuple):
    jobs: Sequence[tuple[Callable[..., Any], tuple[Any, ...]]]
    finish: Callable[[Sequence[Any]], None]  # called inside a transaction, with what each job returned
    ends_window: bool = False


def add_pieces(store: Store, stream: ServedStream, matrix: int) -> Task:
    """Uplink `ckks`: replace a matrix's pieces with their sum. A piece is in the one or the other, never both."""
    pieces = store.files(stream.id, matrix, "piece")

    def finish(sums: Sequence[bytes]) -> None:
        store.add_file(sums[0], stream.id, "piece", matrix)
        store.drop_files(pieces)

    return Task([(jobs.assemble, (MatrixParts({}, pieces),))], finish)


def remove_pad(store: Store, stream: ServedStream, matrix: int, nonce: bytes) -> Task:
    """Uplink `pad`: open the rows that came before a restart. Their pad then need not wait for the matrix to fill."""
    rows = _padded_rows(store, stream, matrix, nonce, store.rows.words(stream.id, matrix)[nonce])
    opened = store.files(stream.id, matrix, "opened")

    def finish(sums: Sequence[bytes]) -> None:
        store.add_file(sums[0], stream.id, "opened", matrix)
        store.drop_files(opened)
        store.rows.note_pad_removed(stream.id, matrix, nonce, rows.words)

    return Task([(jobs.assemble, (MatrixParts({}, opened, [rows]),))], finish)


def summarise(store: Store, stream: ServedStream, matrices: Sequence[int]) -> Task:
    """The row totals of some matrices, which serve every window until a matrix gains a row."""
    parts = {matrix: _parts_of(store, stream, matrix) for matrix in matrices}

    def finish(made: Sequence[dict[Measure, bytes]]) -> None:
        for matrix, totals in zip(parts, made, strict=True):
            for statistic, data in totals.items():
                store.drop_files(store.files(stream.id, matrix, statistic))
                store.add_file(data, stream.id, statistic, matrix)
            store.rows.note_summarised(stream.id, parts[matrix].lengths)

    return Task([(jobs.summarise_matrix, (each,)) for each in parts.values()], finish)


def run_window(
    store: Store,
    stream: ServedStream,
    window: DueWindow,
    failure: str | None = None,
    stored: list[StoredRow] | None = None,
) -> Task:
    """Take a window off the queue and store its result, in one step."""
    plan, stored = stream.keys.plan, store.rows.between(stream.id, window.rows) if stored is None else stored
    whole = [row for row in stored if not row.is_lost]
    lengths = {row.number: row.count for row in summarised(row.span for row in whole)}
    if len(lengths) < MIN_ROWS and not failure:
        failure = f"fewer than two of its rows {'arrived whole' if whole == stored else 'are undamaged'}"

    matrices = {} if failure else plan.layout.by_matrix(lengths)
    # A curator of the release leaves no moments in the matrices that it summarises.
    names = [at for at in plan.all_tracks if at != SHAPE or all(store.files(stream.id, each, at) for each in matrices)]

    def arguments(name: Measure) -> tuple[Any, ...]:
        totals = [store.files(stream.id, matrix, name)[0] for matrix in matrices]
        return name, totals, lengths, 0.0 if name == SHAPE else stream.entry.shifts.get(name, 0.0)

    def finish(ciphertexts: Sequence[list[bytes]]) -> None:
        state = store.stream(stream.id)
        assert state
        store.results.add(
            state,
            window,
            (row.id for row in whole),
            key_set=stream.keys.id,
            rows=[row.span for row in whole],
            readings=[row.readings for row in whole],
            damaged_rows=len(stored) - len(whole),
            ciphertexts=dict(zip(names, ciphertexts, strict=not failure)),
            evaluate_seconds=state.unbilled_seconds,
            failure=failure,
        )
        store.save(replace(state, unbilled_seconds=0.0))
        outcome = f"failed: {failure}" if failure else f"took {state.unbilled_seconds:.2f} s"
        log.info("%s: the window of rows %d to %d %s", stream.name, window.first_row, window.end_row - 1, outcome)

    return Task([(jobs.evaluate_window, arguments(name)) for name in names if not failure], finish, True)


def give_up(store: Store, stream: ServedStream, window: DueWindow, failure: str) -> None:
    """Its result says so, even if what failed is the reading of its rows' records."""
    try:
        task = run_window(store, stream, window, failure)
    except ValueError:
        task = run_window(store, stream, window, failure, stored=[])
    task.finish([])


def _parts_of(store: Store, stream: ServedStream, matrix: int) -> MatrixParts:
    rows = store.rows.between(stream.id, stream.keys.plan.layout.rows_of(matrix))
    lengths = {row.number: row.count for row in summarised(row.span for row in rows if not row.is_lost)}
    padded = [_padded_rows(store, stream, matrix, *each) for each in store.rows.words(stream.id, matrix).items()]
    pieces, opened = (store.files(stream.id, matrix, kind) for kind in ("piece", "opened"))
    return MatrixParts(lengths, [*pieces, *opened], padded)


def _padded_rows(store: Store, stream: ServedStream, matrix: int, nonce: bytes, words: dict[int, bytes]) -> PaddedRows:
    [cosines], [sines] = (store.files(stream.id, matrix, kind, nonce) for kind in ("cosines", "sines"))
    return PaddedRows(cosines, sines, words)
