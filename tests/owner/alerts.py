"""Alerts and streams for the owner's tests."""

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from hushpoint.analysis.report import Change
from hushpoint.fhe.planner import make_plan
from hushpoint.streams.rows import RowSpan
from hushpoint.streams.settings import Bounds, LiveSettings, StreamSettings
from hushpoint.text import iso_time
from owner.alerts.alert import Alert, alert_id, in_words
from owner.sinks.base.sink import Context
from owner.site.home import Home
from owner.site.model import Generation, StoredKeys
from owner.store.history import History
from tests.support.data import noise

START = 1.7e9
AWKWARD = '<img src=x onerror="document.title=1"> {{ 7*7 }} $(touch ran) #+/é'


def an_alert(number=0, stream="pi/level", kind="silent"):
    when = iso_time(START + number)
    return Alert(id=alert_id(number, stream), kind=kind, stream=stream, time=when, text=f"alert {number}")


@contextmanager
def opened(sink):
    """Yields what delivers to it, with a history that is empty."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(History(Path(folder), create=True)) as history,
        sink.opened(Context("test", history)) as channel,
    ):
        yield channel.deliver


def enrolled(folder, **devices):
    """A site of live streams, with no keys. Each device is given with its sensors' names."""
    settings = StreamSettings(bounds=Bounds(0, 10), live=LiveSettings(check_every=300))
    (home := Home(folder)).create("")
    with home.editing() as site:
        site.devices = dict.fromkeys(devices, bytes(32))
        site.key_sets["none"] = StoredKeys(make_plan(settings, "seal"), {})
        site.streams = [
            Generation(id=alert_id(at, name)[:16], device=at, name=name, settings=settings, key_set="none", unit="bar")
            for at, names in devices.items()
            for name in names
        ]
    return home


def add_change(history, stream, at=0, limit=None):
    """As a live detector would, with ten blocks on each side."""
    for number in range(at // 10 - 10, at // 10 + 10):
        row = RowSpan(number, 10, START + 10 * number, START + 10 * number + 9)
        history.blocks.add(stream, stream, row, {"mean": 4 + (10 * number >= at)}, scheduled=True)
    places = {"index": at, "earliest_index": at, "latest_index": at}
    change = Change(statistic="mean", before=4, after=5, moved=("mean",), limit=limit, **places)
    name, when = alert_id(stream, at), START + at
    with history.transaction():
        incident = history.incidents.join(stream, name, when, when, 600)
        fields = {"stream": stream, "time": iso_time(when), "change": change, "unit": "bar", "incident": incident}
        history.add_alerts([Alert(id=name, kind="change", text=in_words(change, "bar"), **fields)], stream)
    return incident


def problem(history, name="test"):
    return history.value("SELECT problem FROM sinks WHERE name = ?", name)


def delivered(history, name="test"):
    return history.value("SELECT delivered FROM sinks WHERE name = ?", name)


def stepping(size=160, at=80):
    return noise(size) + 3 * (np.arange(size) >= at)


def stream_through(world, values, name="level", **choices):
    """Enrol a stream beside the running owner, and wait for its first window."""
    world.enrol(names=[name], **choices)
    world.export()
    world.start_curator()
    world.start_agent({name: world.stream_file(values)})
    world.windows(1)
