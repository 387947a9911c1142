"""Teach live streams from a recording, so that they need not wait to learn."""

import logging
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from hushpoint.analysis.replay import taught_by
from hushpoint.analysis.series import Series
from hushpoint.detectors.live.detector import LiveDetector
from hushpoint.errors import InputError
from hushpoint.readings import TableOptions, read_table
from hushpoint.streams.settings import StreamSettings
from hushpoint.text import counted, in_time
from owner.site.home import Home
from owner.store.history import for_editing

log = logging.getLogger(__name__)

_OTHER_PACE = 2.0


def learn_from(path: Path, options: TableOptions, streams: dict[str, StreamSettings]) -> dict[str, LiveDetector]:
    """With several streams, each takes the column of its name. Nothing is stored yet."""
    if options.column is not None and len(streams) > 1:
        raise InputError("one --column cannot teach several sensors", "name each column after its sensor")
    return {
        name: _taught(path, options if len(streams) == 1 else replace(options, column=name), settings)
        for name, settings in streams.items()
    }


def store_taught(home: Home, device: str, detectors: dict[str, LiveDetector]) -> None:
    with closing(for_editing(home.folder)) as history, history.transaction():
        for name, detector in detectors.items():
            history.live.save(f"{device}/{name}", detector)
            history.incidents.leave(f"{device}/{name}", time.time(), "lasted")


def _taught(path: Path, options: TableOptions, settings: StreamSettings) -> LiveDetector:
    assert settings.live
    table, enrolled = read_table(path, options), settings.live.reading_every
    readings = table.readings
    if len(readings) < 2 * settings.block_size:
        raise InputError(f"{path} has {counted(len(readings), 'reading')}, which is under two blocks")
    if settings.bounds.count_outside(readings.values) > len(readings) / 2:
        raise InputError(f"most readings of {path} are outside the bounds", "check its column and its unit")
    if readings.times is not None:
        pace = float(np.median(np.diff(readings.times[:: settings.block_size]))) / settings.block_size
        if pace > 0 and not 1 / _OTHER_PACE < pace / enrolled < _OTHER_PACE:
            cause = f"{path} has a reading every {in_time(pace)}, and the sensor one every {in_time(enrolled)}"
            raise InputError(cause, "give --reading-every, or a recording of this pace")
    for note in table.notes:
        log.warning("%s: %s", path, note)
    return taught_by(Series(readings.values, readings.times, settings))
