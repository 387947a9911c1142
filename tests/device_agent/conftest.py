import time

import msgspec
import pytest

from device_agent.config import AgentConfig, check_sources, read_sources
from device_agent.intake.reader import Reader
from hushpoint.errors import InputError
from hushpoint.readings import Readings
from hushpoint.runtime.config import load_config


class Tap:
    """A source on its thread, and all that it has handed over."""

    def __init__(self, source, position):
        self.reader, self.batches, self.position = Reader("level", source, position, lambda: None), [], position

    @property
    def readings(self):
        return Readings.join([batch.readings for batch in self.batches])

    @property
    def values(self):
        return self.readings.values.tolist()

    @property
    def gaps(self):
        return self.readings.skipped

    @property
    def problem(self):
        return str(self.reader.error or "")

    def until(self, condition):
        deadline = time.monotonic() + 30
        while True:
            for batch in self.reader.take():
                self.batches.append(batch)
                self.position = stored(batch.position) or self.position
            if condition():
                return self
            assert time.monotonic() < deadline, f"gave up at {self.values[-20:]}, {self.gaps} gaps, {self.problem!r}"
            time.sleep(0.005)

    def until_count(self, count):
        return self.until(lambda: len(self.readings) >= count)

    def until_end(self):
        return self.until(lambda: self.reader.finished)

    def stop(self):
        self.reader.stop()
        return self.until_end()


def stored(position):
    """As it comes back from the outbox."""
    return msgspec.msgpack.decode(msgspec.msgpack.encode(position))


@pytest.fixture
def config_of(tmp_path):
    def write(**streams):
        table = {"bundle": "pi.bundle", "broker": {"url": "mqtt://localhost"}, "streams": streams}
        (path := tmp_path / "agent.toml").write_bytes(msgspec.toml.encode(table, enc_hook=str))
        return path

    return write


@pytest.fixture
def source_of(config_of):
    """The source that a stream's table describes, checked as at the start of a run."""

    def load(kind, /, inputs=False, **keys):
        config = load_config(path := config_of(level={"source": kind, **keys}), AgentConfig)
        sources = read_sources(config, path)
        check_sources(sources, config.broker, path, inputs=inputs)
        return sources["level"]

    return load


@pytest.fixture
def refusal(source_of):
    """What `check` says of a stream's table."""

    def said(kind, **keys):
        with pytest.raises(InputError) as caught:
            source_of(kind, inputs=True, **keys)
        return str(caught.value).partition("agent.toml: ")[2]

    return said


@pytest.fixture
def tap(source_of, monkeypatch):
    """Starts a source. Ticks and retries are short, so that the tests are."""
    monkeypatch.setattr("device_agent.sources.base.ticks.TICK_SECONDS", 0.02)
    monkeypatch.setattr("device_agent.intake.reader._FIRST_RETRY_SECONDS", 0.05)
    taps = []

    def start(kind, position=None, /, **keys):
        taps.append(Tap(source_of(kind, **keys), position))
        return taps[-1]

    yield start
    for each in taps:
        each.stop()
