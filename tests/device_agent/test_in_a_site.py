"""Sources with the three services around them."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
import pytest

from device_agent.sources.base import polling
from device_agent.sources.hwmon import HardwareMonitor
from hushpoint.errors import InputError
from tests.support.data import block_means, noise


@pytest.fixture
def poll(world, monkeypatch):
    """Runs a site whose sensor gives these values, None being a failed read, until its first window."""

    def run(values):
        left = iter(values)

        def read(stopping):
            if (value := next(left, None)) is None:
                raise InputError("the sensor is unplugged")
            return value

        monkeypatch.setattr(HardwareMonitor, "find", lambda source: read)
        world.enrol()
        world.export()
        world.start_owner()
        world.start_curator()
        agent = world.start_agent({"level": {"source": "hwmon", "name": "chip", "channel": "temp1", "every": "1ms"}})
        return agent, world.windows(1)[0]

    return run


def test_clock_steps_do_not_reorder_rows(world, poll, monkeypatch):
    # A boot in 1970, the right time, and then an hour back.
    stamps = itertools.chain(range(55), range(1_700_000_000, 1_700_000_050), itertools.count(1_699_996_400))
    monkeypatch.setattr(
        polling, "time", SimpleNamespace(monotonic=time.monotonic, sleep=time.sleep, time=lambda: float(next(stamps)))
    )
    _, window = poll(values := noise(160))
    assert world.means() == block_means(values)
    assert window.status == "no-change"


def test_gaps_do_not_look_like_a_change(world, poll):
    values = 5 + noise(160) / 10
    agent, window = poll([*values[:85], *[None] * 200, *values[85:]])
    assert (window.status, world.means()) == ("no-change", block_means(values))
    assert agent.intakes["level"].checkpoint.gaps >= 200
    world.run_until(lambda: "level: the sensor is unplugged" in agent.problems())


def test_a_sampled_file_resumes_through_the_outbox(world):
    world.enrol()
    world.export()
    world.start_owner()
    world.start_curator()
    values = noise(81)
    table = world.stream_file(values, sample_every=0.5, rate=200)
    agent = world.start_agent({"level": table})
    world.run_until(lambda: agent.intakes["level"].checkpoint.readings)
    world.stop("pi")
    world.start_agent({"level": table})
    world.windows(1)
    assert world.means()[:16] == block_means(np.repeat(values[:80], 2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("low\nhigh\n", "no numbers found"), ("", "it is empty"), ("a,b\n1,2\n3,5\n", "several")],
)
def test_an_agent_whose_only_file_is_unreadable_ends_with_the_cause(world, text, cause):
    world.enrol()
    world.export()
    (path := world.folder / "odd.csv").write_text(text)
    world.start_agent({"level": {"source": "file", "path": str(path)}})
    with pytest.raises(InputError, match=f"^level: .*odd.csv: {cause}"):
        world.run_until(lambda: "pi" not in world.services)
