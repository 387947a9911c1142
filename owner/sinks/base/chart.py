"""The small chart of a notification. Another process draws it, so that the curator sees no pause in our receipts."""

import logging
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

import msgspec

from hushpoint.stats.shape import SHAPE
from hushpoint.text import seconds_of
from owner.alerts.alert import WORDS, Alert
from owner.alerts.notification import Notification
from owner.sinks.base.sink import Context

log = logging.getLogger(__name__)

_MAX_PANELS = 4
_BLOCKS_BEFORE, _BLOCKS_AFTER = 60, 40
_DRAWING_SECONDS = 120
# By its path, since `-m` would import from the working folder.
_DRAW = (sys.executable, Path(__file__).parents[2] / "output" / "small_chart.py")


def chart_of(context: Context, notification: Notification) -> bytes | None:
    """A PNG, if it tells of one incident's changes. A message never waits for a chart that cannot be had."""
    changes = {at.stream: at for at in reversed(notification.alerts) if at.incident == notification.incident}
    steps = [alert for _, alert in sorted(changes.items()) if alert.change and alert.change.cause != SHAPE]
    panels = [_panel(context, alert) for alert in steps[:_MAX_PANELS]]
    if not (panels := [panel for panel in panels if panel["times"]]):
        return None
    try:
        drawn = subprocess.run(
            _DRAW, input=msgspec.json.encode(panels), capture_output=True, timeout=_DRAWING_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError) as error:
        log.warning("a message goes without its chart, since drawing it failed (%s)", type(error).__name__)
        return None
    return drawn.stdout


def _panel(context: Context, alert: Alert) -> dict[str, Any]:
    change, began = alert.change, seconds_of(alert.time)
    assert change

    def shown(value: float | None) -> float | None:
        return math.sqrt(max(value, 0)) if value is not None and change.statistic == "variance" else value

    blocks = context.history.blocks.around(alert.stream, change.statistic, began, _BLOCKS_BEFORE, _BLOCKS_AFTER)
    unit = f", {alert.unit}" * bool(alert.unit and change.statistic != "frequency")
    return {
        "title": f"{alert.stream.partition('/')[2]}: {WORDS[change.statistic]}{unit}",
        "times": [first for first, _, _ in blocks] + [last for _, last, _ in blocks[-1:]],
        "values": [shown(value) for _, _, value in blocks + blocks[-1:]],
        "began": began,
        "usual": [shown(end) for end in (change.usual_low, change.usual_high) if end is not None],
        "limit": change.limit,
    }
