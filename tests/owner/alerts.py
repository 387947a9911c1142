"""Alerts and streams for the owner's tests."""

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from hushpoint.text import iso_time
from owner.alerts.alert import Alert, alert_id
from owner.sinks.base.sink import Context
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
