"""The bytes that each party publishes for a reading, as `mosquitto_sub` counts them."""

import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from benchmarks.measure import signal
from benchmarks.site import Site, temporary_site
from hushpoint.runtime.cli import echo_table
from hushpoint.streams.settings import Bounds, StreamSettings

_CASES: dict[str, tuple[dict[str, Any], int]] = {  # the settings, and so many windows
    "every default, one window": ({}, 1),
    "every default, five windows": ({}, 5),
    "mean and variance, one window": ({"statistics": ("mean", "variance")}, 1),
    "the uplink pad, one window": ({"uplink": "pad"}, 1),
}
PARTIES = ("pi", "curator", "owner")
_RATE = 400  # a row takes longer than the agent's tick, so each is told of alone, as at any slower pace


@click.command()
def traffic() -> None:
    """Bytes a reading, with topics and envelopes, for readings that come at a steady pace."""
    rows = [(name, *_bytes_a_reading(*case)) for name, case in _CASES.items()]
    echo_table([("", "device", "curator", "owner"), *rows])
    click.echo("\nThe owner's bytes for `pad` include the stock for four more windows.")


def _bytes_a_reading(choices: dict[str, Any], windows: int) -> list[str]:
    settings = StreamSettings(bounds=Bounds(-10, 10), **choices)
    readings = windows * settings.window_rows * settings.block_size
    with temporary_site() as site, counted_bytes(site) as sent:
        (site.folder / "x.csv").write_text("".join(f"{value:.4f}\n" for value in signal(readings)))
        site.open({"pi": ["x"]}, settings)
        source = {"source": "file", "path": "x.csv", "rate": _RATE, "follow": True}
        site.run("pi", "device_agent", outbox={"commit_every": 0.1}, streams={"x": source})
        site.wait(lambda: site.window_count() >= windows)
    return [f"{sent[party] / readings:,.1f}" for party in PARTIES]


@contextmanager
def counted_bytes(site: Site) -> Iterator[Counter[str]]:
    """By sender, once it has ended."""
    sent: Counter[str] = Counter()
    with tempfile.TemporaryFile("w+") as seen:
        with subprocess.Popen(["mosquitto_sub", "-L", f"{site.url}/#", "-F", "%l %t"], stdout=seen) as counter:
            try:
                yield sent
            finally:
                counter.terminate()
        seen.seek(0)
        for size, topic in map(str.split, seen):
            sent[topic.rpartition("/")[2]] += int(size) + len(topic)
