"""Options that several subcommands share, so that each means the same everywhere."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hushpoint.runtime.cli import span
from hushpoint.stats.summaries import STATISTICS
from hushpoint.streams.settings import RESULTS, SENSITIVITIES, UPLINKS
from owner.site.home import Home, default_home

Command = Callable[..., None]


home_option = click.option(
    "--home",
    type=click.Path(path_type=Path, file_okay=False),
    envvar="HUSHPOINT_HOME",
    callback=lambda context, option, folder: Home(folder or default_home()),
    help="The owner's folder.  [default: $HUSHPOINT_HOME, or ~/.local/share/hushpoint]",
)


def _one_of(choices: tuple[str, ...]) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


_SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "statistics": (
        "--statistic",
        {"type": _one_of(STATISTICS), "multiple": True, "help": "Level, noise or rhythm. Repeatable.  [default: all]"},
    ),
    "result": (
        "--result",
        {
            "type": _one_of(RESULTS),
            "help": "Decrypt every block's summary, or only the peak's place.  [default: curve]",
        },
    ),
    "uplink": (
        "--uplink",
        {"type": _one_of(UPLINKS), "help": "How a device encrypts: `pad` suits a metered link.  [default: ckks]"},
    ),
    "bounds": (
        "--bounds",
        {"type": (float, float), "metavar": "LOW HIGH", "help": "The sensor's range.  [default: the file's own]"},
    ),
    "block_size": (
        "--block-size",
        {"type": int, "metavar": "M", "help": "Readings in a row.  [default: the root of the file's length]"},
    ),
    "resolution": (
        "--resolution",
        {
            "type": float,
            "metavar": "SHARE",
            "help": "The smallest step that frequency sees.  [default: 2^-11 of the bounds]",
        },
    ),
    "alpha": ("--alpha", {"type": float, "metavar": "A", "help": "False alarms a window.  [default: 0.01]"}),
    "min_shift": (
        "--min-shift",
        {"type": float, "metavar": "SIZE", "help": "Ignore smaller changes, in the sensor's units."},
    ),
    "period": (
        "--period",
        {"callback": span, "metavar": "SPAN", "help": "A cycle that is no change, such as 1d or 1w."},
    ),
}

# A stream has windows, and no file to take defaults from.
_OF_STREAMS: dict[str, tuple[str, dict[str, Any]]] = {
    "bounds": ("--bounds", {**_SETTINGS["bounds"][1], "help": "The sensor's range. `enrol` needs it."}),
    "block_size": (
        "--block-size",
        {**_SETTINGS["block_size"][1], "help": "Readings in a row.  [default: 100; if live, what suits a check]"},
    ),
    "window_rows": ("--window-rows", {"type": int, "metavar": "W", "help": "Rows in a window.  [default: 100]"}),
    "step_rows": (
        "--step-rows",
        {"type": click.IntRange(min=1), "metavar": "S", "help": "Rows from one window to the next.  [default: W]"},
    ),
}


_LIVE: dict[str, tuple[str, dict[str, Any]]] = {
    "check_every": (
        "--check-every",
        {"callback": span, "metavar": "SPAN", "help": "Make it live: how soon you want to hear, such as 5m."},
    ),
    "reading_every": (
        "--reading-every",
        {
            "callback": span,
            "metavar": "SPAN",
            "help": "Live: how often the sensor reads.  [default: 1s, or a file's own]",
        },
    ),
    "sensitivity": (
        "--sensitivity",
        {
            "type": _one_of(SENSITIVITIES),
            "help": "Live: `high` tells of more, and is wrong more often.  [default: normal]",
        },
    ),
    "above": ("--above", {"type": float, "metavar": "LEVEL", "help": "Live: alert when a block's mean is above this."}),
    "below": ("--below", {"type": float, "metavar": "LEVEL", "help": "Live: alert when a block's mean is below this."}),
}


def _gathered(flags: dict[str, tuple[str, dict[str, Any]]], command: Command, keyword: str = "choices") -> Command:
    @functools.wraps(command)
    def with_choices(*args: Any, **kwargs: Any) -> None:
        given = {key: kwargs.pop(key) for key in flags}
        command(*args, **{keyword: {key: value for key, value in given.items() if value not in (None, ())}}, **kwargs)

    for key, (flag, details) in reversed(flags.items()):
        click.option(flag, key, **details)(with_choices)
    return with_choices


def series_options(command: Command) -> Command:
    """The command receives the settings that were given as one keyword, `choices`."""
    return _gathered(_SETTINGS, command)


def live_options(command: Command) -> Command:
    """Likewise as `live_choices`, the settings of a live stream."""
    return _gathered(_LIVE, command, "live_choices")


def flag_of(key: str) -> str:
    return (_SETTINGS | _OF_STREAMS | _LIVE)[key][0]


def stream_options(command: Command) -> Command:
    """As `series_options`, with those of a stream's windows."""
    return _gathered(_SETTINGS | _OF_STREAMS, command)
