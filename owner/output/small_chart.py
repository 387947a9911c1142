"""Draw a notification's chart: its panels as JSON on standard input, and a PNG on standard output."""

import json
import os
import sys
from datetime import datetime, timezone
from typing import Any

from matplotlib import dates, rc_context
from matplotlib.figure import Figure

_LINE, _CHANGE, _USUAL, _LIMIT = "#2563eb", "#c9480c", "#15733f", "#c2263c"
_MAX_TITLE = 60


def draw(panels: list[dict[str, Any]]) -> Figure:
    zone = datetime.fromtimestamp(panels[0]["began"], timezone.utc).astimezone().tzinfo
    figure = Figure(figsize=(6, 1.2 + 1.2 * len(panels)), dpi=110, layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0], panels, strict=True):
        times = [datetime.fromtimestamp(time, zone) for time in (panel["began"], *panel["times"])]
        if panel["usual"]:
            axes.axhspan(*panel["usual"], color=_USUAL, alpha=0.12, linewidth=0)
        if panel["limit"] is not None:
            axes.axhline(panel["limit"], color=_LIMIT, linestyle="--", linewidth=1)
        axes.axvline(times[0], color=_CHANGE, linewidth=1.2)
        axes.step(times[1:], panel["values"], where="post", color=_LINE, linewidth=1.4)
        axes.set_title(panel["title"][:_MAX_TITLE], loc="left", fontsize=11, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(axis="y", useOffset=False)
    locator = dates.AutoDateLocator(tz=zone, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    return figure


if __name__ == "__main__":
    os.nice(10)
    with rc_context({"text.usetex": False}):
        draw(json.load(sys.stdin)).savefig(sys.stdout.buffer, format="png")
