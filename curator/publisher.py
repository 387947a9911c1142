"""What the curator sends to the owner: results until each has its receipt, and its health."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from curator.health import HealthTable
from curator.problems import Problems, grouped
from curator.registry import Registry
from curator.store.checks import CheckTable
from curator.store.results import ResultTable
from curator.store.store import Store
from hushpoint.mqtt.connection import Connection
from hushpoint.protocol.endpoint import Refused, Settled
from hushpoint.protocol.frames import Count
from hushpoint.protocol.messages import MAX_ROW_NUMBER, CheckResult, Health, PadWish, WindowResult
from hushpoint.protocol.topics import OWNER
from hushpoint.storage.blobs import Blob, DamagedBlobError

log = logging.getLogger(__name__)

MAX_WISHES = 512  # in one message

_MAX_RESULTS = 8  # of each kind, in memory and on their way
_MIN_GAP_SECONDS = 0.5
_REST_SECONDS = 10  # after a refusal, so that other streams' results get their turn


_Queue = ResultTable | CheckTable


class Publisher:
    def __init__(
        self, store: Store, registry: Registry, health: HealthTable, link: Connection, heartbeat: float, pad_cap: int
    ) -> None:
        self._store, self._registry, self._health, self._link = store, registry, health, link
        self._heartbeat, self._pad_cap = float(heartbeat), min(int(pad_cap), 2**48)
        self._queues: dict[str, _Queue] = {WindowResult.KIND: store.results, CheckResult.KIND: store.checks}
        self._sending: dict[Blob, tuple[str, _Queue]] = {}  # with each result's stream, or for a check its device
        self._refused: dict[str, tuple[str, float]] = {}  # by stream: why, and when to try again
        self._told: set[PadWish] = set()
        self._told_causes: set[str] = set()
        self._serial = store.health_serial or 0
        self._sent = self._looked = -math.inf
        self._is_wanted = True
        self._is_reporting = False  # the last health has no answer yet
        self.listening_since = time.time()

    def report_soon(self) -> None:
        self._is_wanted = True

    def problems(self) -> Problems:
        known = self._registry.entries
        names = ((why, self._registry.name_of(at) if at in known else at) for at, (why, _) in self._refused.items())
        return {f"results: {why}": f"results of {names} wait, since {why}" for why, names in grouped(names).items()}

    def step(
        self, problems: Callable[[], Problems], wishes: Callable[[], list[PadWish]], on_damage: Callable[[], None]
    ) -> None:
        if not self._link.connected:
            self.listening_since = time.time()
            return
        if (now := time.monotonic()) - self._looked >= _MIN_GAP_SECONDS:
            self._looked = now
            self._report_if_due(wishes(), problems(), now)
        for kind, queue in self._queues.items():
            self._send_results(kind, queue, on_damage)

    def answered(self, events: Sequence[Settled | Refused]) -> None:
        """The results that have their receipts leave the store in one step."""
        settled = [found for event in events if (found := self._note_answer(event))]
        if settled:
            with self._store.transaction():
                for queue, blob in settled:
                    queue.remove(blob)

    def _note_answer(self, event: Settled | Refused) -> tuple[_Queue, Blob] | None:
        self._is_reporting &= event.token != Health.KIND
        if isinstance(blob := event.token, Blob) and blob in self._sending:
            stream, queue = self._sending.pop(blob)
            if isinstance(event, Refused):
                self._link.cancel(OWNER, blob)
                self._refused[stream] = f"the owner refuses them: {event.reason}", time.monotonic() + _REST_SECONDS
            else:
                self._refused.pop(stream, None)
                return queue, blob
        elif isinstance(event, Settled) and event.answer:
            # A store that was wiped or restored under a slow clock would otherwise never be believed again.
            with suppress(ValueError):
                self._serial = max(self._serial, msgspec.msgpack.decode(event.answer, type=Count))
                self._is_wanted = True
        return None

    def _send_results(self, kind: str, queue: _Queue, on_damage: Callable[[], None]) -> None:
        busy = [stream for stream, its_queue in self._sending.values() if its_queue is queue]
        # Small messages go first, so a full window of results would keep a large site's health from ever arriving.
        if (room := _MAX_RESULTS // (2 if self._is_reporting else 1) - len(busy)) <= 0:
            return
        skipped = {*busy, *(at for at, (_, due) in self._refused.items() if due > time.monotonic())}
        for stream, blob in queue.next_of_each(skipped, room).items():
            try:
                self._link.send_encoded(OWNER, blob, kind, blob.read())
                self._sending[blob] = stream, queue
            except DamagedBlobError as error:
                log.warning("%s; the result is made again", error)
                queue.make_again(blob, time.time())
                on_damage()
            except OSError as error:
                self._refused[stream] = f"they cannot be read: {error.strerror}", time.monotonic() + _REST_SECONDS

    def _report_if_due(self, wishes: list[PadWish], problems: Problems, now: float) -> None:
        wishes = [wish for wish in wishes if wish.matrix <= MAX_ROW_NUMBER][:MAX_WISHES]
        self._told &= set(wishes)
        # A list that was cut short is sent again when half of it is done, not after each pad.
        enough = MAX_WISHES // 2 if len(wishes) == MAX_WISHES else 1
        is_news = len(wishes) - len(self._told) >= enough or set(problems) != self._told_causes
        if self._is_wanted or is_news or now - self._sent >= self._heartbeat:
            self._send_health(wishes, problems, now)

    def _send_health(self, wishes: list[PadWish], problems: Problems, now: float) -> None:
        clock = time.time()
        self._serial = max(self._serial + 1, int(clock * 1000))
        health = Health(
            serial=self._serial,
            time=clock,
            listening_since=self.listening_since,
            heartbeat=self._heartbeat,
            roster_serial=self._registry.roster.serial,
            wishes=wishes,
            streams=self._health.streams(clock),
            problems=list(problems.values()),
            causes=list(problems),
            store=self._store.id,
            pad_bytes=self._store.pad_size(),
            max_pad_bytes=self._pad_cap,
        )
        self._link.cancel(OWNER, Health.KIND)
        self._link.send(OWNER, Health.KIND, health)
        self._is_reporting = True
        self._sent, self._told, self._told_causes, self._is_wanted = now, set(wishes), set(problems), False
        self._store.health_serial = self._serial
