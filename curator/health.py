"""How the streams are doing. All of it follows from counts and times, and none from a reading."""

from curator.registry import ServedStream
from curator.store.store import Store
from hushpoint.protocol.messages import MAX_ROW_NUMBER, StreamHealth
from hushpoint.service.monitoring import Metric
from hushpoint.service.stream_status import health_metrics
from hushpoint.stream_lifecycle import Phase


def stream_health(store: Store, streams: dict[str, ServedStream], now: float) -> list[StreamHealth]:
    waiting, last_pads = store.backlog(), store.pads.last_matrices()
    unreported = {*waiting, *store.results.streams()}
    found = []
    for state in store.streams():
        # A store of version 1 may hold any number, and one that no message can carry would cost the site its health.
        if (stream := streams.get(state.id)) and state.next_row <= 2 * MAX_ROW_NUMBER:
            plan, is_reported = stream.keys.plan, state.id not in unreported
            stocked_until = (last_pads.get(stream.id, -1) + 1) * plan.layout.rows
            found.append(
                StreamHealth(
                    stream=stream.id,
                    next_row=state.next_row,
                    last_heard=state.last_heard,
                    seconds_per_message=state.seconds_per_message,
                    seconds_per_row=state.seconds_per_row,
                    next_window_end=state.start + plan.window_rows,
                    windows_waiting=waiting.get(stream.id, (0,))[0],
                    rows_of_pads=max(0, stocked_until - state.next_row),
                    duplicate_agent=state.is_duplicated(now),
                    closed=state.phase is not Phase.OPEN,
                    replaced=not state.takes_rows,
                    drained=not state.takes_rows and is_reported and state.covered >= state.next_row,
                    since_row=state.since_row,
                    reported_until=state.scheduled_until if is_reported else None,
                    rows_on_device=len(state.waiting),
                )
            )
    return found


def health_by_name(store: Store, streams: dict[str, ServedStream], now: float) -> dict[str, StreamHealth]:
    """Of each stream's generations, the newest that has rows speaks for it."""
    heard = {each.stream: each for each in stream_health(store, streams, now)}
    return {stream.name: heard[stream.id] for stream in streams.values() if stream.id in heard}


def metrics_of(store: Store, streams: dict[str, ServedStream], now: float) -> list[Metric]:
    oldest = {stream: due for stream, (_, due) in store.backlog().items() if due}
    found = health_by_name(store, streams, now)
    lags = {name: now - oldest.get(each.stream, now) for name, each in found.items()}
    return [
        Metric("store_bytes", "The store's size, without pads", store.size()),
        Metric("pad_bytes", "The size of the pads in stock", store.pad_size()),
        Metric("alerts_waiting", "Results that the owner has not received", store.results_waiting()),
        Metric("window_lag_seconds", "How long the oldest due window has waited", lags),
        *health_metrics(found),
    ]
