"""Store today's formats: `python -m tests.formats.make_fixtures NAME`. Run it for a new version, never for an old one.

Every key in a fixture is made for it and used nowhere else.
"""

import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pytest

import curator.store.backup
import owner.backup
from hushpoint.streams.settings import LiveSettings
from tests.support.data import stepping
from tests.support.world import World

READINGS = np.round(np.sin(np.arange(480) ** 2) + 4 * (np.arange(480) % 160 >= 90), 3)


def leave_work_everywhere(world):
    """One window in the history, one alert at the curator, and rows and a partial row in the outbox.

    A live stream has learnt, and the check with its step waits at the curator.
    """
    world.enrol()
    world.enrol("live", live=LiveSettings(check_every=0.1), uplink="ckks")
    world.export()
    world.start_owner()
    world.start_curator()
    world.send(stepping(600), "live", "live")
    world.run_until(lambda: len(world.means("live/level")) == 60)
    agent = world.start_agent({"level": world.stream_file(READINGS[:160], follow=True)})
    world.windows(1)
    world.step(50)
    world.history.mutes.add("live", 4e9)
    world.history.incidents.mark(world.history.alerts()[0].incident)
    world.stop("owner")
    world.stream_file(READINGS[160:330], start=1.7e9 + 160)
    world.run_until(lambda: world.store.value("SELECT 1 FROM files WHERE kind = 'alert'"))
    world.send(stepping(700, 650)[600:], "live", "live", start=1.7e9 + 600)
    world.step(50)
    world.stop("curator")
    world.stream_file(READINGS[330:405], start=1.7e9 + 330)
    world.run_until(lambda: agent.intakes["level"].checkpoint.readings == 405)
    small = [message for message in world.published if len(message[1]) < 5000]
    (world.folder / "envelopes.msgpack").write_bytes(msgspec.msgpack.encode(small))


def anonymous(entry):
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return None if entry.name.endswith((".toml", "lock")) else entry


def main(name):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with pytest.MonkeyPatch.context() as patch, closing(World(folder, patch)) as world:
            leave_work_everywhere(world)
        owner.backup.back_up(world.home, folder / "owner.zip")
        curator.store.backup.back_up(folder / "curator.state", folder / "curator.zip")
        with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz"), "x:xz") as archive:
            archive.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1])
