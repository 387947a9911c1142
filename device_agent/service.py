"""The running agent."""

import logging
import math
import shutil
import time
from contextlib import ExitStack, closing

from device_agent.config import Setup
from device_agent.intake.pending_rows import PendingRows
from device_agent.intake.reader import Reader
from device_agent.outbox import LOCK, Outbox
from device_agent.sources.base.clock import ClockWatch
from device_agent.status import metrics_of
from device_agent.uplink.outgoing import OutgoingStream
from device_agent.uplink.uploader import Uploader
from hushpoint.crypto.ed25519 import Signer
from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.connection import Connection
from hushpoint.protocol.endpoint import Identity
from hushpoint.protocol.messages import RowRequest
from hushpoint.protocol.peers import OnlyCurator
from hushpoint.runtime.logs import Throttle
from hushpoint.service.loop import DiskGuard
from hushpoint.service.monitoring import Vitals
from hushpoint.storage.files import exclusive, private_folder
from hushpoint.text import counted
from hushpoint.workers.environment import require_seal
from hushpoint.workers.pool import Pool

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.25
_COMMIT_BYTES = 250_000
_MAX_PENDING_BYTES = 16_000_000  # while the disk takes nothing
_MIN_ROOM = 250_000
_MAX_SLACK = 1_000_000
_COMMITS_PER_CHECK = 4  # at least, since only committed rows leave
_STOP_SECONDS = 2
_SAME_MOMENT_SECONDS = 0.001
_IDLE_SECONDS = 3600
_REQUEST_BYTES = 1_000_000


def open_link(setup: Setup, *, quiet: bool = False) -> Connection:
    grant = setup.grant
    identity = Identity(grant.site, grant.name, Signer(grant.signing_secret))
    curator = OnlyCurator(grant.curator_key, {RowRequest.KIND: _REQUEST_BYTES})
    return Connection(setup.config.broker, identity, curator, quiet=quiet)


class Agent:
    def __init__(self, setup: Setup) -> None:
        self._settings, self._state = setup.config.outbox, private_folder(setup.state)
        streams = [stream for stream in setup.grant.streams if stream.name in setup.sources]
        if any(stream.uplink == "ckks" for stream in streams):
            require_seal()
        with ExitStack() as stack:
            stack.enter_context(exclusive(self._state / LOCK, f"another agent is using {self._state}"))
            self.outbox = stack.enter_context(closing(Outbox(self._state)))
            self.outbox.claim(f"the device {setup.grant.name} of site {setup.grant.site}")
            pool = stack.enter_context(closing(Pool(workers=1)))
            self.link = stack.enter_context(closing(open_link(setup)))
            self.intakes: dict[str, PendingRows] = {}
            outgoing = []
            for stream in streams:
                name, source, keys = stream.name, setup.sources[stream.name], setup.key_sets[stream.key_set]
                checkpoint = self.outbox.open_stream(name, keys.plan.block_size)
                reader = Reader(name, source, checkpoint.position, self.link.wake)
                self.intakes[name] = PendingRows(name, stream.bounds, checkpoint, reader)
                outgoing.append(OutgoingStream(stream, keys, source.rows_per_message, self.outbox))
            self._resources = stack.pop_all()
        self._clock = ClockWatch(max((each.checkpoint.last_reading or 0 for each in self.intakes.values()), default=0))
        self._room: int = self._settings.max_size
        checks = [stream.check_every / _COMMITS_PER_CHECK for stream in streams if stream.check_every]
        self._commit_every = min([float(self._settings.commit_every), *checks])
        self._committed = time.monotonic()
        self._next_release: float | None = None  # on a grid that begins with the first row
        self._disk = DiskGuard("the outbox cannot be written ({}), so new readings wait in memory".format)
        self.uploader = Uploader(outgoing, self.outbox, self.link, pool, self._disk)
        self._throttle = Throttle(log)
        log.info("%s is reading %s", setup.grant.name, ", ".join(self.intakes))

    def step(self) -> bool:
        events = self.link.turn(self._seconds_to_wait())
        self._clock.check()
        for event in events:
            self.uploader.handle(event)
        self._disk.run(self._take_in)
        for name, stream in self.uploader.streams.items():
            if stream.held:
                self._disk.run(self._leave_out_held, name)
            stream.unreleased = self.intakes[name].unreleased
            stream.has_ended = self.intakes[name].finished and not self.intakes[name].changed and not stream.unreleased
            if self.intakes[name].finished and not stream.check_every:
                stream.flush()
        if self.link.connected:
            self.uploader.step(self._room)
        return not self._is_done()

    def problems(self) -> list[str]:
        found = [*self.link.problems(), self._disk.problem]
        for name, intake in self.intakes.items():
            found += [f"{name}: {each}" for each in (intake.reader.error, self.uploader.streams[name].problem) if each]
        return list(filter(None, found))

    def vitals(self) -> Vitals:
        """Without a broker, storing readings is work too: a restart would cure nothing, and cost pads."""
        stuck = [f"{name}: its source does not answer" for name, each in self.intakes.items() if each.reader.is_stuck]
        newest = max(intake.checkpoint.last_reading or 0 for intake in self.intakes.values())
        is_storing = abs(time.time() - newest) < _IDLE_SECONDS and not self._disk.problem
        flowing = not stuck and (self.link.is_working or (is_storing and not self.link.connected))
        return Vitals(flowing, self.problems() + stuck, metrics_of(self.outbox))

    def close(self) -> None:
        """Keeps the partial rows too."""
        with self._resources:
            for intake in self.intakes.values():
                intake.reader.stop()
            deadline = time.monotonic() + _STOP_SECONDS
            while not all(intake.finished for intake in self.intakes.values()) and time.monotonic() < deadline:
                time.sleep(0.02)
                # What a source has taken from a pipe is nowhere else, so it gets the time to parse that.
                if sum(intake.pull() for intake in self.intakes.values()):
                    deadline = time.monotonic() + _STOP_SECONDS
            self._commit()

    def _take_in(self) -> None:
        self._room = room = self._measure_room()
        urgent, now = False, time.monotonic()
        full = sum(self.outbox.sizes.values()) >= room / 2 or bool(self._disk.problem)
        for name, intake in self.intakes.items():
            # Pausing at half the room leaves the other half to sources that cannot wait.
            if (
                intake.reader.source.can_wait
                and full
                and (self._disk.problem or not self.uploader.streams[name].is_idle)
            ):
                continue
            was_finished = intake.finished
            intake.pull()
            urgent = urgent or intake.finished != was_finished
            if self._disk.problem and intake.pending_bytes > _MAX_PENDING_BYTES:
                intake.drop_pending()
        urgent = urgent or sum(intake.pending_bytes for intake in self.intakes.values()) > min(_COMMIT_BYTES, room / 4)
        is_due = self._release(now)
        if is_due or (urgent and not self._disk.problem) or (not self._next_release and self._is_commit_late(now)):
            self._commit()
            self._make_room(room)
        # A backlog that is too long for the outbox cannot wait for its end.
        if sum(each.unreleased * each.checkpoint.buffer.row_bytes for each in self.intakes.values()) >= room / 4:
            for intake in self.intakes.values():
                intake.release_all()

    def _is_commit_late(self, now: float) -> bool:
        return now - self._committed >= self._commit_every

    def _release(self, now: float) -> bool:
        """Whether it is time to commit. What leaves, and when, follows from the grid and never from a parser's pace."""
        intakes, every = self.intakes.values(), max(self._commit_every, _SAME_MOMENT_SECONDS)
        for intake in intakes:
            if intake.finished and intake.reader.done_at <= now:
                intake.release(now)
        due = self._next_release or min(filter(None, (intake.first_done for intake in intakes)), default=math.inf)
        if now < due:
            return False
        due += (now - due) // every * every
        for intake in intakes:
            intake.release(due + _SAME_MOMENT_SECONDS)
        self._next_release = due + every
        return True

    def _seconds_to_wait(self) -> float:
        moments = [self._next_release] if self._next_release else [each.first_done for each in self.intakes.values()]
        moments += [intake.reader.done_at for intake in self.intakes.values() if intake.finished]
        moments += [check.due for check in self.uploader.checks]
        now = time.monotonic()
        return min([_TURN_SECONDS, *(moment - now for moment in moments if moment and moment > now)])

    def _leave_out_held(self, name: str) -> None:
        intake, stream = self.intakes[name], self.uploader.streams[name]
        self._commit()
        self.outbox.cut_again(name, intake.checkpoint, intake.checkpoint.buffer.block_size, stream.held)
        intake.release_all()
        stream.was_cut_again()

    def _commit(self) -> None:
        self._committed = time.monotonic()
        if changed := {name: intake for name, intake in self.intakes.items() if intake.changed}:
            self.outbox.commit({name: (intake.checkpoint, intake.pending) for name, intake in changed.items()})
        for intake in changed.values():
            intake.committed()
        self._disk.problem = ""
        self.outbox.problems = self.problems()

    def _measure_room(self) -> int:
        """Below the free-space floor the outbox stays within the file that it has."""
        if shutil.disk_usage(self._state).free >= self._settings.min_free:
            return self._settings.max_size
        return min(self._settings.max_size, max(_MIN_ROOM, self.outbox.path.stat().st_size // 2))

    def _make_room(self, room: int) -> None:
        """Drop the oldest rows of the stream with the longest backlog, which may be one that is no longer read."""
        sizes = self.outbox.sizes
        if sum(sizes.values()) <= room:
            return
        # Each drop cancels the message on its way, so leave the next one time to arrive.
        room -= min(room // 10, _MAX_SLACK)
        droppable = [at for at in sizes if at not in self.intakes or not self.intakes[at].reader.source.can_wait]
        while sum(sizes.values()) > room and sizes.get(name := max(droppable, key=sizes.__getitem__, default="")):
            row_bytes = self.outbox.checkpoint(name).buffer.row_bytes
            rows = self.outbox.oldest(name, 1 + min(sum(sizes.values()) - room, _COMMIT_BYTES) // row_bytes)
            if name in self.intakes:
                self.uploader.abandon(name)
            self.outbox.drop(name, rows)
            self._throttle.warn(f"{name}: the outbox is full; dropping its oldest {counted(len(rows), 'row')}", name)

    def _is_done(self) -> bool:
        intakes = self.intakes.values()
        if not all(intake.finished and not intake.changed and not intake.unreleased for intake in intakes):
            return False
        if not all(stream.is_drained for stream in self.uploader.streams.values()):
            return False
        for name, intake in self.intakes.items():
            if error := intake.reader.error:
                kind = InputError if isinstance(error, InputError) else HushpointError
                raise kind(f"{name}: {error.cause}", error.hint)
        log.info("every source has ended, and the curator has all its rows")
        return True
