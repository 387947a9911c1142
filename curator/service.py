"""The running curator. A row passes ingest, the store, scheduling, compute and the publisher, in that order."""

import itertools
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from curator.compute.checks import CheckRunner
from curator.compute.dispatcher import Dispatcher
from curator.compute.runner import check_plans, start_runner
from curator.config import CuratorConfig
from curator.health import HealthTable
from curator.ingest import Ingest, NoRoomError
from curator.problems import OVERLOAD_SECONDS, Problems, Slowdown, cannot_write, overload
from curator.publisher import Publisher
from curator.registry import Registry
from curator.scheduling import retention
from curator.scheduling.look_backs import LookBacks
from curator.scheduling.row_requests import RowRequests
from curator.scheduling.scheduler import Scheduler
from curator.store.store import LOCK, NotedVitals, Store
from hushpoint.crypto.ed25519 import Signer
from hushpoint.mqtt.connection import Connection
from hushpoint.protocol.endpoint import Delivery, Identity, Refused, Seen, Settled
from hushpoint.protocol.envelope import RejectedError
from hushpoint.protocol.messages import LookBack, Pad, PadWish, Roster, Rows, Upload
from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.runtime.logs import Throttle
from hushpoint.runtime.recent import Recent
from hushpoint.service.loop import DiskGuard
from hushpoint.service.monitoring import Metric, Vitals
from hushpoint.storage.database import WriteError
from hushpoint.storage.files import exclusive, private_folder
from hushpoint.text import counted

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.5
_CHORES_SECONDS = 5


class Curator:
    def __init__(self, config: CuratorConfig, state: Path) -> None:
        self._config = config
        with ExitStack() as stack:
            stack.enter_context(exclusive(private_folder(state) / LOCK, f"another curator is using {state}"))
            store = self.store = stack.enter_context(closing(Store(state)))
            registry = self.registry = Registry(config.bundle, store)
            store.claim(f"the curator of site {registry.grant.site}")
            check_plans(config.workers, registry.roster, registry.key_sets)
            self._runner = stack.enter_context(closing(start_runner(config.workers)))
            identity = Identity(registry.grant.site, CURATOR, Signer(registry.grant.signing_secret))
            link = self.link = stack.enter_context(closing(Connection(config.broker, identity, registry)))
            self.dispatcher = Dispatcher(store, registry, self._runner, link.wake, config.workers.count)
            self._checks = CheckRunner(store, registry, self._runner, link.wake, config.workers.count)
            requests = self._requests = RowRequests(store, registry, link)
            scheduler = Scheduler(store, registry, config.schedule, requests, link.wake, self.dispatcher.look_at)
            self._scheduler = stack.enter_context(closing(scheduler))
            self._look_backs = LookBacks(store, registry, requests, link.online, self.dispatcher.look_at)
            self._ingest = Ingest(store, registry, config.storage, scheduler.note_rows)
            self._health = HealthTable(store, registry)
            pad_cap = config.storage.max_pad_size
            self._publisher = Publisher(store, registry, self._health, link, config.heartbeat, pad_cap)
            self._resources = stack.pop_all()
        self._chores_done = 0.0
        self._deferred: dict[bytes, Delivery] = {}  # look-backs that wait for a device's rows
        self._slowdown, self._wishes = Slowdown(), Recent(self._review_pads)
        self._metrics = Recent(lambda: self._health.metrics(time.time()))
        self._disk, self._throttle = DiskGuard(cannot_write, OSError), Throttle(log)
        self._disk.run(scheduler.follow_roster)
        log.info("the curator serves %s", counted(len(registry.streams), "stream"))

    def step(self) -> bool:
        events = self.link.turn(_TURN_SECONDS)
        deliveries = [event for event in events if isinstance(event, Delivery)]
        for is_owners, run in itertools.groupby(deliveries, lambda delivery: delivery.peer == OWNER):
            self._answer_all(list(run), together=not is_owners)
        for event in events:
            if isinstance(event, Seen) and event.online and event.party in (OWNER, CURATOR):
                self._publisher.report_soon()
        self._answer_all(list(self._deferred.values()), together=False)
        self.link.flush()
        # Each part has its own guard, so that one that needs the disk does not stop those that free it.
        self._disk.run(self._publisher.answered, [event for event in events if isinstance(event, Settled | Refused)])
        self._disk.run(self._chores)
        self._disk.run(self._scheduler.follow_roster)
        self._disk.run(self._scheduler.step, self._publisher.listening_since)
        self._requests.step()
        self._disk.run(self._checks.step)
        self._disk.run(self.dispatcher.step)
        self._disk.run(self._publisher.step, self._problems, self._wishes, self._scheduler.note_roster)
        return True

    def problems(self) -> list[str]:
        return list(self._problems().values())

    def vitals(self) -> Vitals:
        windows = Metric("windows_total", "Windows that have run", dict(self.dispatcher.finished), "outcome")
        checks = Metric("checks_total", "Checks that have run", dict(self._checks.finished), "outcome")
        metrics = [windows, checks, *self._metrics()]
        return Vitals(self.link.is_working and not self._disk.problem, self.problems(), metrics)

    def close(self) -> None:
        self._resources.close()

    def _problems(self) -> Problems:
        found = {
            "broker": "; ".join(self.link.problems()),
            "disk": self.store.shortage(self._config.storage) or self._disk.problem,
            "runner": self._runner.problem,
            **self.registry.problems(),
            **self._ingest.refusals.problems(),
            **self.dispatcher.problems(),
            **self._checks.problems(),
            **self._slowdown.problems(),
            **self._publisher.problems(),
        }
        if not any(found[cause] for cause in ("disk", "runner", "bundle")):
            found |= overload(self.store, self.registry, self.dispatcher.failing(), time.time())
        if self.store.set_aside:
            found["corrupt"] = f"the curator's store was corrupt and is set aside as {self.store.set_aside.name}"
        return {cause: text for cause, text in found.items() if text}

    def _review_pads(self) -> list[PadWish]:
        cap, busy = self._config.storage.max_pad_size, {*self.dispatcher.running, *self._checks.busy}
        return retention.review_pads(self.store, self.registry.streams, busy, cap)

    def _answer_all(self, deliveries: Sequence[Delivery], *, together: bool) -> None:
        """`together` they share one commit, for which every receipt waits. If that fails, each tries alone."""
        if together and len(deliveries) > 1:
            with suppress(Exception):
                self._scheduler.follow_roster()
                with self.store.transaction():
                    for delivery in deliveries:
                        self.store.on_commit(self._reply_to(delivery))
                return
        for delivery in deliveries:
            try:
                self._reply_to(delivery)()
            except (OSError, WriteError) as error:
                self.link.refuse(delivery, self._disk.note(error))

    def _reply_to(self, delivery: Delivery) -> Callable[[], object]:
        self._deferred.pop(delivery.transfer, None)
        refuse = partial(self.link.refuse, delivery)
        try:
            if self._is_live(delivery.message) and self._checks.is_behind(delivery.peer):
                self._slowdown.note(delivery.peer)
                return partial(refuse, "it is overloaded, and an earlier check still waits", OVERLOAD_SECONDS)
            taken = self._take(delivery.peer, delivery.message)
        except RejectedError as error:
            self.link.count_rejected(delivery.peer, error)
            return partial(refuse, str(error))
        except NoRoomError as error:
            self._throttle.warn(f"{error}; senders keep their data", key="no room")
            return partial(refuse, str(error))
        except (OSError, WriteError):
            raise
        except Exception as error:  # one sender's message must not end the service for all
            self.link.count_rejected(delivery.peer, RejectedError("fault", f"the curator failed on it ({error!r})"))
            return partial(refuse, "the curator failed on this message; see its log")
        if taken is None:
            return partial(self._deferred.update, {delivery.transfer: delivery})
        answer, is_new = taken
        self.link.rejected["repeat"] += not is_new
        return partial(self.link.accept, delivery, answer)

    def _is_live(self, message: object) -> bool:
        rows = message.parts[0] if isinstance(message, Upload) else message
        keys = self.registry.key_sets.get(rows.key_set) if isinstance(rows, Rows) else None
        return bool(keys and keys.plan.is_live)

    def _take(self, peer: str, message: object) -> tuple[Any, bool] | None:
        """The answer, and whether the message changed anything. None if it cannot be answered yet."""
        if peer != OWNER:
            self._scheduler.follow_roster()
            return self._ingest.take(peer, message)
        match message:
            case Pad() if stream := self.registry.streams.get(message.stream):
                self.dispatcher.look_at(stream.id)
                return None, self._ingest.take_pad(stream, message, self._wishes())
            case Roster():
                self._publisher.report_soon()
                if is_new := self.registry.update(message):
                    self._scheduler.note_roster()
                    self._scheduler.follow_roster()
                return None, is_new
            case LookBack():
                if not self._look_backs.is_fetching(message):
                    self._publisher.report_soon()  # so that the owner knows that it is worth waiting
                return self._look_backs.answer(message)
        return None, False  # a pad for a stream that is gone

    def _chores(self) -> None:
        if self.registry.reload_if_changed():
            self._scheduler.note_roster()
        if time.monotonic() - self._chores_done < _CHORES_SECONDS:
            return
        self._chores_done = time.monotonic()
        self._runner.retire_idle()
        retention.prune(self.store, self._config.storage, self.dispatcher.running, time.time())
        if self._disk.problem:
            self.store.check_writable()
            self._disk.problem = ""
        self.store.vitals = NotedVitals(self.problems(), dict(+self.link.rejected))
