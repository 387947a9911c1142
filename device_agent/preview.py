"""The first readings of a config's streams. It needs no bundle and leaves the outbox alone."""

import logging
import time
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from device_agent.config import AgentConfig, check_sources, read_sources
from device_agent.intake.reader import Reader
from device_agent.intake.sampling import Sampling
from hushpoint.errors import InputError
from hushpoint.readings.sensors.guard import SeveralSensorsError
from hushpoint.readings.tables.rows.line_log import TAKEN
from hushpoint.runtime import cli
from hushpoint.runtime.config import load_config
from hushpoint.text import counted

_EPOCH = datetime.fromisoformat("1970-01-01T00:00+00:00")
_STOP_SECONDS = 2


@dataclass
class Glimpse:
    readings: list[dict[str, Any]] = field(default_factory=list)
    gaps: int = 0
    problem: str | None = None

    def add_from(self, reader: Reader, count: int) -> None:
        for batch in reader.take():
            part = batch.readings.part(0, count - len(self.readings))
            times = [] if part.times is None else part.times.tolist()
            for at, value in zip(times, part.values.tolist(), strict=True):
                moment = (_EPOCH + timedelta(seconds=at)).isoformat(timespec="milliseconds")
                self.readings.append({"time": moment.replace("+00:00", "Z"), "value": value})
            self.gaps += batch.readings.skipped
        if isinstance(reader.error, SeveralSensorsError):
            self.readings.clear()
        self.problem = str(reader.error) if reader.error else None


def preview_streams(path: Path, only: str | None, count: int, seconds: float) -> dict[str, Glimpse]:
    config = load_config(path, AgentConfig)
    sources = read_sources(config, path)
    if only is not None:
        if only not in sources:
            raise InputError(f"{path} has no stream {only!r}", f"it has {', '.join(sources)}")
        sources = {only: sources[only]}
    check_sources(sources, config.broker, path, inputs=True)
    logging.getLogger("device_agent").setLevel(logging.ERROR)  # problems are shown with the result
    # A live sensor is shown as it reports, since its first sample may be minutes away.
    readers = {
        name: Reader(name, source, None, lambda: None, None if source.is_recorded else Sampling())
        for name, source in sources.items()
    }
    glimpses, waiting, deadline = {name: Glimpse() for name in readers}, dict(readers), time.monotonic() + seconds
    try:
        while waiting and time.monotonic() < deadline:
            time.sleep(0.02)
            for name, reader in list(waiting.items()):
                was_finished = reader.finished
                glimpses[name].add_from(reader, count)
                is_refused = isinstance(reader.error, SeveralSensorsError)
                if was_finished or is_refused or len(glimpses[name].readings) == count:
                    waiting.pop(name).stop()
    finally:
        _stop(list(readers.values()))
    return glimpses


def _stop(readers: list[Reader]) -> None:
    """Waits, so that no command outlives the preview."""
    deadline = time.monotonic() + _STOP_SECONDS
    while not all(reader.finished for reader in readers) and time.monotonic() < deadline:
        for reader in readers:
            reader.stop()
            reader.take()
        time.sleep(0.02)


def echo_file(described: dict[str, Any]) -> None:
    """What `Table.describe` says, with the lines that were taken and those that were left."""
    cli.echo_fields({key: value for key, value in described.items() if key != "lines"})
    rows, last = [("", "", ""), ("lines", "", "the first of them")], 0
    for run in described["lines"]:
        rows += [("...", "", "")] * (run["first"] > last + 1)
        last, why = run["last"], run["why"] if run["why"] == TAKEN else f"left: {run['why']}"
        rows.append((f"{run['first']}" + f"-{last}" * (last > run["first"]), why, run["text"].replace("\t", " ")))
    if last:
        cli.echo_table(rows)


def echo_preview(glimpses: dict[str, Glimpse], *, as_json: bool) -> None:
    """A stream without a reading is an error, once the others have been shown."""
    silent = [name for name, glimpse in glimpses.items() if not glimpse.readings]
    if len(silent) < len(glimpses) and as_json:
        cli.echo_json({"streams": {name: asdict(glimpse) for name, glimpse in glimpses.items()}})
    elif len(silent) < len(glimpses):
        rows = [(name, *each.values()) for name, glimpse in glimpses.items() for each in glimpse.readings]
        cli.echo_table([("stream", "time", "value"), *rows])
        for name, glimpse in glimpses.items():
            if glimpse.gaps or glimpse.problem:
                remarks = filter(None, [counted(glimpse.gaps, "gap"), glimpse.problem])
                cli.echo_table([(f"{name}: {'; '.join(remarks)}",)])
    for name in silent:
        raise InputError(f"{name}: {glimpses[name].problem or 'no reading came in time; try a longer --timeout'}")
