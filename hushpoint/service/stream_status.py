"""A stream's health, as the curator's and the owner's `status` both show it."""

from collections.abc import Mapping
from typing import Any

from hushpoint.fhe.cost import cost_of
from hushpoint.fhe.plan import Plan
from hushpoint.protocol.messages import StreamHealth
from hushpoint.service.monitoring import Metric
from hushpoint.text import iso_time

COLUMNS = (
    "rows",
    "rows_on_device",
    "last_row",
    "rows_until_window",
    "windows_waiting",
    "pad_rows",
    "pad_hours",
    "pad_bytes_per_row",
)

_MAX_SECONDS = 1e9


def describe_health(health: StreamHealth | None, plan: Plan, *, padded: bool) -> dict[str, Any]:
    """`health` is None until the stream's first row."""
    health = health or StreamHealth(
        "", 0, None, None, None, plan.window_rows, 0, 0, duplicate_agent=False, closed=False
    )
    to_go, pace = max(0, health.next_window_end - health.next_row - health.rows_on_device), health.seconds_per_row
    due = health.last_heard + min(to_go * pace, _MAX_SECONDS) if pace and health.last_heard else None
    return {
        "rows": health.next_row,
        "rows_on_device": health.rows_on_device,
        "last_row": health.last_heard and iso_time(health.last_heard),
        "rows_until_window": None if plan.is_live else to_go,
        "next_window": iso_time(due) if due and not (health.closed or plan.is_live) else None,
        "windows_waiting": health.windows_waiting,
        "pad_rows": health.rows_of_pads if padded else None,
        "pad_hours": round(health.rows_of_pads * pace / 3600, 2) if padded and pace else None,
        "pad_bytes_per_row": cost_of(plan).pad_bytes // plan.layout.rows if padded else None,
        "duplicate_agent": health.duplicate_agent,
        "ended": health.closed,
    }


def health_metrics(streams: Mapping[str, StreamHealth]) -> list[Metric]:
    gauges = {
        "last_heard": ("last_row_timestamp_seconds", "When the curator last heard of a new row"),
        "rows_on_device": ("rows_on_device", "Rows that wait on their device until they are needed"),
        "windows_waiting": ("windows_waiting", "Windows that are due and have not run"),
        "rows_of_pads": ("pad_stock_rows", "Rows to come for which the curator has pads"),
    }
    return [
        Metric(name, meaning, {stream: getattr(health, key) or 0 for stream, health in streams.items()})
        for key, (name, meaning) in gauges.items()
    ]
