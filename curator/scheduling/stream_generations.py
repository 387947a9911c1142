"""Move a generation on: queue its windows, and bring its phase in line with the roster. `lifecycle` has the rules."""

from msgspec.structs import replace

from curator.registry import Registry, ServedStream
from curator.scheduling.due_windows import Arrival, Cursor, Rules, next_due
from curator.store.store import Store
from hushpoint import stream_lifecycle as lifecycle
from hushpoint.stream_lifecycle import Phase, StreamState

_WITHDRAWN = "their device was revoked, or the owner's folder no longer has their keys in use"
_WITHDRAWAL = {"rows": [], "ciphertexts": {}, "evaluate_seconds": 0.0, "failure": _WITHDRAWN, "withdrawn": True}


def may_have_window(store: Store, stream: ServedStream, state: StreamState) -> bool:
    """If not, only a new row or a new roster can give it one."""
    is_full = state.next_row >= state.start + stream.keys.plan.window_rows
    return not state.takes_rows or is_full or store.rows.has_end(state.id, state.start)


def queue_due_windows(store: Store, stream: ServedStream, late_wait: float, now: float, listening_since: float) -> bool:
    """Whether there were any. Queueing them and moving the cursor are one step, so none is skipped or run twice."""
    rules, state = Rules(stream.keys.plan.window_rows, stream.entry.step_rows, late_wait), store.stream(stream.id)
    if state is None or not may_have_window(store, stream, state):
        return False
    first = cursor = Cursor(state.start, state.covered)
    floor, windows = state.floor if state.takes_rows else None, []
    while True:
        arrivals = [Arrival(*row) for row in store.rows.arrivals(stream.id, cursor.start, rules.window_rows + 1)]
        if not (due := next_due(rules, cursor, arrivals, floor, now, listening_since)):
            break
        windows += [due.rows] * bool(due.rows)
        cursor = due.then
    if cursor != first:
        with store.transaction():
            store.windows.add(stream.id, windows, now, state.scheduled_until, None)
            store.save(lifecycle.after_scheduling(state, cursor.start, cursor.covered, windows))
    return bool(windows)


def follow_roster(store: Store, registry: Registry, now: float, name: str | None = None) -> None:
    """For one stream's generations, or for all. Each change is one transaction, and doing it again changes nothing."""
    if name is None:
        store.roster = registry.roster  # one that came in a bundle too, so that an older bundle cannot undo it
    states = store.streams() if name is None else [store.stream(each.id) for each in registry.generations[name]]
    for state in filter(None, states):
        if state.id not in registry.entries:
            _withdraw(store, state, now)
            continue
        if state.name is None:  # in a store of version 1
            with store.transaction():
                store.save(state := replace(state, name=registry.name_of(state.id)))
                store.rows.note_as_seen(state.id, registry.name_of(state.id), now)
        if stream := registry.streams.get(state.id):
            _replace_or_reopen(store, stream, state, now, superseded=registry.is_superseded(state.id))


def _replace_or_reopen(store: Store, stream: ServedStream, state: StreamState, now: float, *, superseded: bool) -> None:
    if state.takes_rows and superseded:
        with store.transaction():
            store.save(state := lifecycle.replaced(state))
            store.pads.drop_unneeded(state.id)
    if not state.takes_rows:
        queue_due_windows(store, stream, 0, now, now)
        if not superseded and (flushed := store.stream(state.id)):
            store.save(lifecycle.reopened(flushed, stream.keys.plan.layout.rows))


def _withdraw(store: Store, state: StreamState, now: float) -> None:
    waiting = store.windows.of(state.id)
    if state.phase is Phase.WITHDRAWN and not waiting:
        return
    scheduled = [window for window in waiting if not window.look_back]
    after, rows = lifecycle.withdrawn(state, scheduled[0].first_row if scheduled else None)
    if not scheduled and not store.rows.exist(state.id, rows, readings=1):
        after, rows = replace(after, scheduled_until=state.scheduled_until), range(state.next_row, state.next_row)
    with store.transaction():
        store.save(after)
        store.windows.remove(scheduled)
        if rows or state.takes_rows:  # an owner from a backup must hear that it has shut a stream out
            store.windows.add(state.id, [rows], now, scheduled[0].follows if scheduled else state.scheduled_until, None)
        for window in store.windows.of(state.id):
            store.results.add(after, window, [b"withdrawn", state.run or b""], key_set=state.id, **_WITHDRAWAL)
        for matrix in store.rows.open_matrices(state.id):
            store.rows.lose(state.id, matrix.number)
        store.pads.drop_unneeded(state.id)
