"""How the streams are doing. All of it follows from counts and times, and none from a reading."""

from curator.registry import Registry, ServedStream
from curator.store.store import Store
from hushpoint.protocol.messages import MAX_ROW_NUMBER, StreamHealth
from hushpoint.service.monitoring import Metric
from hushpoint.service.stream_status import health_metrics
from hushpoint.stream_lifecycle import Phase, StreamState


class HealthTable:
    """Reads a stream's state again only if it has changed, so a quiet stream costs next to nothing."""

    def __init__(self, store: Store, registry: Registry) -> None:
        self._store, self._registry = store, registry
        self._served: dict[str, ServedStream] | None = None
        self._health: dict[str, StreamHealth] = {}
        self._unsettled: set[str] = set()  # their health can change while their state does not
        self._last_pads: dict[str, int] = {}

    def streams(self, now: float) -> list[StreamHealth]:
        store, served = self._store, self._registry.streams
        waiting, last_pads = store.backlog(), store.pads.last_matrices()
        unreported = {*waiting, *store.results.streams()}
        if served is not self._served:
            states, self._health = store.streams(), {}
        else:
            restocked = {stream for stream, _ in last_pads.items() ^ self._last_pads.items()}
            stale = store.changed_streams | self._unsettled | unreported | restocked
            states = list(filter(None, map(store.stream, stale)))
        for state in states:
            # A store of version 1 may hold any number, and one that no message can carry would stop all health.
            if (stream := served.get(state.id)) and state.next_row <= 2 * MAX_ROW_NUMBER:
                stock = (last_pads.get(state.id, -1) + 1) * stream.keys.plan.layout.rows
                backlog = waiting.get(state.id, (0,))[0] if state.id in unreported else None
                self._health[state.id] = _health_of(state, stream, backlog, stock, now)
        self._unsettled = unreported | {state.id for state in states if state.is_duplicated(now)}
        self._served, self._last_pads, store.changed_streams = served, last_pads, set()
        return list(self._health.values())

    def by_name(self, now: float) -> dict[str, StreamHealth]:
        """Of each stream's generations, the newest that has rows speaks for it."""
        heard = {each.stream: each for each in self.streams(now)}
        return {stream.name: heard[stream.id] for stream in self._registry.streams.values() if stream.id in heard}

    def metrics(self, now: float) -> list[Metric]:
        store, found = self._store, self.by_name(now)
        oldest = {stream: due for stream, (_, due) in store.backlog().items() if due}
        lags = {name: now - oldest.get(each.stream, now) for name, each in found.items()}
        return [
            Metric("store_bytes", "The store's size, without pads", store.size()),
            Metric("pad_bytes", "The size of the pads in stock", store.pad_size()),
            Metric("alerts_waiting", "Results that the owner has not received", store.results_waiting()),
            Metric("window_lag_seconds", "How long the oldest due window has waited", lags),
            *health_metrics(found),
        ]


def _health_of(
    state: StreamState, stream: ServedStream, backlog: int | None, stocked_until: int, now: float
) -> StreamHealth:
    """`backlog` is None once the owner has every result."""
    return StreamHealth(
        stream=stream.id,
        next_row=state.next_row,
        last_heard=state.last_heard,
        seconds_per_message=state.seconds_per_message,
        seconds_per_row=state.seconds_per_row,
        next_window_end=state.start + stream.keys.plan.window_rows,
        windows_waiting=backlog or 0,
        rows_of_pads=max(0, stocked_until - state.next_row),
        duplicate_agent=state.is_duplicated(now),
        closed=state.phase is not Phase.OPEN,
        replaced=not state.takes_rows,
        drained=not state.takes_rows and backlog is None and state.covered >= state.next_row,
        since_row=state.since_row,
        reported_until=state.scheduled_until if backlog is None else None,
        rows_on_device=len(state.waiting),
    )
