"""From a step in three of eight live sensors to their alerts, through the real roles."""

import time

import click
import numpy as np

from benchmarks.site import temporary_site
from benchmarks.traffic import PARTIES, counted_bytes
from hushpoint.runtime.cli import echo_fields
from hushpoint.streams.settings import Bounds, LiveSettings, StreamSettings
from hushpoint.text import in_bytes

_SENSORS, _STEPPING, _RATE = 8, 3, 100
_SETTINGS = StreamSettings(
    bounds=Bounds(-20, 20), block_size=30, live=LiveSettings(check_every=3, reading_every=1 / _RATE)
)


@click.command()
@click.option(
    "--seconds", type=click.IntRange(35), default=45, show_default=True, help="The step is 15 s from the end."
)
def live(seconds: int) -> None:
    """The delay of an alert, and the bytes a reading, with a check every 3 s."""
    names, size = [f"s{at}" for at in range(_SENSORS)], seconds * _RATE
    with temporary_site() as site, counted_bytes(site) as sent:
        started = time.monotonic()
        site.open({"pi": names}, _SETTINGS)
        set_up, bundle = time.monotonic() - started, (site.folder / "curator.bundle").stat().st_size
        for at, name in enumerate(names):
            values = np.random.default_rng(at).normal(size=size) + 3 * (at < _STEPPING) * (
                np.arange(size) >= size - 15 * _RATE + 7
            )
            (site.folder / f"{name}.csv").write_text("".join(f"{value:.4f}\n" for value in values))
        site.run(
            "pi", "device_agent", streams={at: {"source": "file", "path": f"{at}.csv", "rate": _RATE} for at in names}
        )
        site.wait(lambda: len(site.history.alerts()) >= _STEPPING, every=0.05)
        told = time.time()
        site.wait(lambda: site.history.value("SELECT sum(count) FROM blocks") == _SENSORS * size)
        alerts = site.history.alerts()
        stepped = site.history.value("SELECT max(first_time) FROM blocks WHERE number = ?", (size - 15 * _RATE) // 30)
    echo_fields(
        {
            "keys and bundles": f"{set_up:.1f} s",
            "curator's bundle": in_bytes(bundle),
            "alerts": ", ".join(sorted(alert.stream for alert in alerts)),
            "incidents": len({alert.incident for alert in alerts}),
            "from the step's block to the last alert": f"{told - stepped:.1f} s",
            **{f"bytes a reading from {party}": f"{sent[party] / _SENSORS / size:.1f}" for party in PARTIES},
        }
    )
