"""One stream in the in-process system, and all that can happen to it."""

import itertools
import random
import shutil
import time
from collections import Counter
from contextlib import closing

import curator.store.backup
import owner.backup
from hushpoint.protocol import sender
from hushpoint.runtime.progress import ProgressBar
from hushpoint.storage.backup import restore_backup
from hushpoint.storage.database import Database
from hushpoint.streams.settings import Bounds
from owner.site.enrolment import Extras, Registrar
from owner.store.history import History
from tests.support.ledger import Ledger

ROLES = ("pi", "curator", "owner")

_FOLDERS = {"pi": "pi.state", "curator": "curator.state", "owner": "home"}
_READINGS_BETWEEN_STEPS = 100


class _Killed(BaseException):
    """No handler of the product's may see it."""


class Mishaps:
    def __init__(self, world, monkeypatch, seed, *, keep="30d", **settings):
        self.world, self.ledger, self.rng, self.done = world, Ledger(monkeypatch), random.Random(seed), Counter()
        self._settings = {"min_shift": 1.0, "alpha": 0.001, "extras": Extras(rows_of_pads_ahead=0), **settings}
        self._curator = {"heartbeat": 0.05, "storage": {"keep": keep}}
        self._log, self._backups, self._names = world.folder / "pi.csv", {}, itertools.count()
        self._time, self._level, self._since_step, self._logged = 1.7e9, 0.0, 0, []
        self._loss, self._heard, self._fuse = 0.0, [], None
        world.tamper = self._carry
        monkeypatch.setattr(sender, "FIRST_WAIT", 0.02)
        monkeypatch.setattr(sender, "MAX_WAIT", 0.05)
        monkeypatch.setattr("device_agent.uplink.outgoing.RETRY_SECONDS", 0.02)
        monkeypatch.setattr(Database, "run", self._fused(Database.run))
        self._log.write_text("time,value\n")
        self.enrol()
        self.export()

    def read(self, count, *, step=False):
        if step and self._since_step >= _READINGS_BETWEEN_STEPS:
            self._level, self._since_step = 5 - self._level, 0
            self.ledger.steps.append(len(self.ledger.serials))
        with self._log.open("a") as log:
            for _ in range(count):
                value, self._time = self._level + self.rng.gauss(0, 0.3), self._time + 1
                self._logged.append(self.ledger.serials.setdefault(value, len(self.ledger.serials)))
                log.write(f"{self._time:.3f},{value!r}\n")
        self._since_step += count

    def unset_clock(self):
        self._time = 1e9

    def run(self, steps, *, check=True):
        for _ in range(steps):
            self._step()
        if (self.world.home.folder / "alerts.db").exists():
            with closing(History(self.world.home.folder)) as history:
                self.ledger.tick(history)
                if check:
                    self.ledger.check_nothing_is_doubled(history)

    def start(self, role, *, follow=True):
        if role in self.world.services:
            return
        if role == "pi":
            self.world.start_agent({"level": {"source": "file", "path": str(self._log), "follow": follow}})
        elif role == "curator":
            self.world.start_curator(**self._curator)
        else:
            self.world.start_owner()

    def stop(self, role):
        if role in self.world.services:
            self.world.stop(role)

    def kill(self, role, statements=0):
        """After so many more of its statements, so also inside a transaction, and between a commit and its receipt."""
        if service := self.world.services.get(role):
            for _ in range(20):
                self._step(besides=role)
                self._fuse = statements
                try:
                    service.step()
                except _Killed:
                    break
                finally:
                    statements, self._fuse = self._fuse, None
            del self.world.services[role]
            service.link.connected = False  # so that nothing more leaves it
            for intake in getattr(service, "intakes", {}).values():
                intake.reader.stop()
                while not intake.reader.finished:
                    intake.reader.take()
                    time.sleep(0.001)
            service._resources.close()
            self.done["kills"] += 1

    def cut(self, loss):
        """This share of all messages is lost from now on, and as many of the rest come twice."""
        self._loss = loss
        self.done["cuts"] += bool(loss)

    def replay(self):
        for message in self.rng.sample(self._heard, min(20, len(self._heard))):
            self.world.publish(*message)

    def enrol(self, **changes):
        self._settings |= changes
        self.world.enrol(**self._settings)

    def enrol_with_new_bounds(self):
        self.enrol(bounds=Bounds(-10, 11 + next(self._names) % 7))

    def rotate(self):
        with self.world.home.editing() as site:
            Registrar(self.world.home, site, ProgressBar(False)).rotate(identities=False)

    def export(self, *parties):
        self.world.export(*parties)

    def back_up(self, role):
        path, folder = self.world.folder / f"backup-{next(self._names)}", self.world.folder / _FOLDERS[role]
        if role == "pi":
            self._read_whole_log()
            shutil.copytree(folder, path)
        elif role == "owner":
            owner.backup.back_up(self.world.home, path)
        elif folder.exists():
            curator.store.backup.back_up(folder, path)
        else:
            return
        if role in self._backups:
            old = self._backups[role][0]
            shutil.rmtree(old) if old.is_dir() else old.unlink()
        self._backups[role] = path, self._log.read_bytes(), list(self._logged)

    def restore(self, role, *, with_log=False):
        """Without its log, an agent reads again all that the log has gained since."""
        if role not in self._backups:
            return
        path, log, logged = self._backups[role]
        self.kill(role)
        shutil.rmtree(folder := self.world.folder / _FOLDERS[role], ignore_errors=True)
        shutil.copytree(path, folder) if role == "pi" else restore_backup(path, role, folder)
        if role == "pi" and with_log:
            self._log.write_bytes(log)
            self._logged, self._time = list(logged), self._time + self.rng.random()
        self.done["restores"] += 1

    def wipe(self, role):
        """A new SD card, a curator without a backup, or an alert history that is beyond repair."""
        self.kill(role)
        if role == "owner":
            (self.world.home.folder / "alerts.db").write_bytes(b"\xff" * 8192)
            self.start(role)
        else:
            shutil.rmtree(self.world.folder / _FOLDERS[role], ignore_errors=True)
        if role == "pi":
            self._log.write_text("time,value\n")
            self._logged = []

    def settle_and_check(self):
        """Mend all as the manual says, end the source, and let it come to rest. Returns the readings without result."""
        world = self.world
        self.cut(0)
        self.stop("pi")
        self.enrol()
        self.export()
        self.read(40)
        for role in ROLES:
            self.start(role, follow=False)
        self._run_until(lambda: "pi" not in world.services)
        waiting = "SELECT 1 FROM windows UNION SELECT 1 FROM alerts UNION SELECT 1 FROM checks"
        for _ in range(2):
            serial = world.services["owner"].health and world.services["owner"].health.serial
            self._run_until(lambda last=serial: (now := world.services["owner"].health) and now.serial != last)
            self._run_until(lambda: not world.store.value(waiting) and not world.history.value("SELECT 1 FROM inbox"))
        assert set(self._logged) <= self.ledger.receipted, "the agent has lost readings"
        self.ledger.check_nothing_is_doubled(world.history)
        return self.ledger.check_nothing_is_lost(world.history)

    def _read_whole_log(self):
        self.start("pi")
        intake, size = self.world.services["pi"].intakes["level"], self._log.stat().st_size
        self._run_until(lambda: not self._logged or (intake.checkpoint.position or {}).get("offset") == size)
        self.stop("pi")

    def _run_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "it does not come to rest"
            self._step()

    def _step(self, besides=None):
        for name, service in list(self.world.services.items()):
            if name != besides and not service.step():
                self.world.stop(name)
        self.world.published.clear()
        self.world.parsed.clear()

    def _carry(self, topic, payload):
        if "/status/" not in topic:
            self._heard.append((topic, payload))
            if len(self._heard) > 300:
                self._heard.pop(self.rng.randrange(300))
        return [(topic, payload)] * (self.rng.random() >= self._loss) * (1 + (self.rng.random() < self._loss))

    def _fused(self, run):
        def fused(database, statement, *values):
            if self._fuse is not None and not statement.lstrip().startswith(("SELECT", "PRAGMA", "ROLLBACK")):
                self._fuse -= 1
                if self._fuse < 0:
                    self._fuse = None
                    raise _Killed
            return run(database, statement, *values)

        return fused
