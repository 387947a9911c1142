"""How the streams are doing. All of it follows from counts and times, and none from a reading."""

from curator.ingest import is_duplicated
from curator.registry import Stream
from curator.store import Store
from hushpoint.link.messages import StreamHealth
from hushpoint.monitoring import Metric
from hushpoint.stream_status import health_metrics


def stream_health(store: Store, streams: dict[str, Stream], now: float) -> list[StreamHealth]:
    waiting = dict(store.run("SELECT stream, count(*) FROM windows GROUP BY stream").fetchall())
    query = """SELECT stream, max(matrix) FROM pads JOIN streams ON id = stream AND streams.nonce = pads.nonce
        WHERE stocked GROUP BY stream"""
    last_pads = dict(store.run(query).fetchall())
    found = []
    for state in store.run("SELECT * FROM streams ORDER BY rowid"):
        if stream := streams.get(state["id"]):
            plan = stream.keys.plan
            stocked_until = (last_pads.get(stream.id, -1) + 1) * plan.layout.rows
            found.append(
                StreamHealth(
                    stream=stream.id,
                    next_row=state["next_row"],
                    last_heard=state["last_heard"],
                    seconds_per_message=state["seconds_per_message"],
                    seconds_per_row=state["seconds_per_row"],
                    next_window_end=state["start"] + plan.window_rows,
                    windows_waiting=waiting.get(stream.id, 0),
                    rows_of_pads=max(0, stocked_until - state["next_row"]),
                    duplicate_agent=is_duplicated(state, now),
                    closed=bool(state["ended"] or state["replaced"]),
                )
            )
    return found


def health_by_name(store: Store, streams: dict[str, Stream], now: float) -> dict[str, StreamHealth]:
    """Of each stream's generations, the one that began to send last speaks for it."""
    return {streams[each.stream].name: each for each in stream_health(store, streams, now)}


def metrics_of(store: Store, streams: dict[str, Stream], now: float) -> list[Metric]:
    oldest = dict(store.run("SELECT stream, min(due) FROM windows GROUP BY stream").fetchall())
    found = health_by_name(store, streams, now)
    lags = {name: now - oldest.get(each.stream, now) for name, each in found.items()}
    return [
        Metric("store_bytes", "The store's size, without pads", store.size()),
        Metric("alerts_waiting", "Alerts that the owner has not received", store.alerts_waiting()),
        Metric("window_lag_seconds", "How long the oldest due window has waited", lags),
        *health_metrics(found),
    ]
