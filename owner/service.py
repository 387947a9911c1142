"""The running owner."""

import logging
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from functools import partial

import msgspec

from hushpoint.crypto.ed25519 import Signer
from hushpoint.errors import InputError
from hushpoint.fhe.cost import RELEASED_GROWTH, cost_of
from hushpoint.mqtt.connection import Connection
from hushpoint.protocol.endpoint import Delivery, Event, Identity, Refused, Settled
from hushpoint.protocol.messages import (
    MAX_STREAMS,
    CheckResult,
    Health,
    LookBack,
    LookBackAnswer,
    PadWish,
    Roster,
    WindowResult,
)
from hushpoint.protocol.peers import OnlyCurator
from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.runtime.logs import Throttle
from hushpoint.service.loop import DiskGuard
from hushpoint.service.monitoring import Metric, Vitals
from hushpoint.service.stream_status import health_metrics
from hushpoint.storage.files import exclusive
from hushpoint.workers.environment import require_seal
from hushpoint.workers.pool import Pool
from owner.alerts import lost_results
from owner.alerts.liveness import Liveness, health_by_name, problems_in
from owner.alerts.problems import Problem, ProblemLog
from owner.config import OwnerConfig
from owner.live.judging import is_judged
from owner.live.opening import CheckOpener
from owner.pad_supply import PadSupply
from owner.results.decryptor import Decryptor
from owner.sinks.base.delivery import Deliverer, forget_removed_sinks
from owner.sinks.base.sink import Sink
from owner.site.home import Home
from owner.site.keyring import Keyring
from owner.store.history import CANNOT_WRITE, History
from owner.store.inbox import Inbox
from owner.upkeep.heartbeat import Heartbeat
from owner.upkeep.retention import Retention

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.5
_HEALTH_BYTES = 500 * MAX_STREAMS
_RESULT_MARGIN_BYTES = 10_000_000
_BROKER_SECONDS = 60  # a shorter outage is no news


class Watcher:
    def __init__(self, home: Home, config: OwnerConfig, sinks: Mapping[str, Sink]) -> None:
        self.keyring = Keyring(home)
        site = self.keyring.site
        require_seal()
        self._directory = OnlyCurator(Signer(site.curator_secret).public_key, {})
        with ExitStack() as stack:
            stack.enter_context(exclusive(home.watch_lock, f"another `hushpoint watch` is using {home.folder}"))
            self.history = stack.enter_context(closing(History(home.folder, create=True)))
            self.history.claim(f"the owner of site {site.id}")
            self.inbox = Inbox(self.history, config.storage.max_inbox_size)
            self.inbox.open()
            destinations = {at: each for name, sink in sinks.items() for at, each in sink.destinations(name).items()}
            for name, sink in destinations.items():
                stack.enter_context(closing(Deliverer(self.history, name, sink)))
            if sinks:  # a one-off command has none
                forget_removed_sinks(self.history, destinations)
            stack.enter_context(closing(Retention(home, config.history, list(destinations))))
            self._heartbeat = config.heartbeat and stack.enter_context(
                closing(Heartbeat(config.heartbeat, home.folder))
            )
            if self.history.set_aside:
                self.history.add_alerts([lost_results.of_corrupt_history(self.history.set_aside)])
            pool = stack.enter_context(closing(Pool(threads=1)))
            analysts = stack.enter_context(closing(Pool(workers=1, threads=1)))
            identity = Identity(site.id, OWNER, Signer(site.owner_secret))
            self.link = stack.enter_context(closing(Connection(config.broker, identity, self._directory)))
            self.decryptor = Decryptor(self.history, self.inbox, self.keyring, pool, analysts, self.link.wake)
            self.checks = CheckOpener(self.history, self.inbox, self.keyring, pool, self.link.wake)
            self.pads = PadSupply(self.keyring, pool, self.link)
            self._liveness, self._problem_log = Liveness(self.history), ProblemLog(self.history)
            self.health = self.history.health
            self._resources = stack.pop_all()
        self._look_backs_sent: set[str] = set()
        self._curator_problems: dict[str, Problem] | None = None  # until it is heard; `health` may be from a backup
        self._link_was_well = time.monotonic()
        self._roster_refusal, self._shows_levels = "", config.monitoring.levels
        self._disk, self._throttle = DiskGuard(CANNOT_WRITE.format), Throttle(log)
        self._set_limits()

    def step(self) -> bool:
        """A receipt comes only once, so a failed write must not take the events behind it along."""
        for event in self.link.turn(_TURN_SECONDS):
            self._disk.run(self._handle, event)
        self.link.flush()
        sending = (self._follow_site, self._send_look_backs, self.pads.step, self.link.flush)
        for part in (*sending, self._open_results, self._tell_problems):
            self._disk.run(part)
        if self._heartbeat:
            self._heartbeat.note_step()
        return True

    def vitals(self) -> Vitals:
        """Sinks and the analysis are left out, since how they fare shows whether there were changes."""
        heard = self.health.time if self.health else 0
        metrics = [
            Metric("curator_heard_timestamp_seconds", "When the curator last reported", heard),
            Metric("alerts_waiting", "Results that are not yet decrypted", self.inbox.encrypted()),
            Metric("inbox_bytes", "Their size", self.inbox.size()),
            Metric("pad_bytes_total", "Pads made since the start", self.pads.sent_bytes),
            *health_metrics(health_by_name(self.keyring.site, self.health)),
        ]
        if self._shows_levels:
            retired = self.history.mutes.retired()
            units = {name: at.unit for name, at in self.keyring.site.current().items() if name not in retired}
            heard_from = [name for name in units if not self._liveness.silence_of(name)]
            levels = self.history.blocks.latest_levels([] if self._liveness.silence_of(CURATOR) else heard_from)
            metrics.append(Metric("level", "The mean of the latest block, decrypted", levels, units=units))
        unheard = ["the curator is silent"] * bool(self._liveness.silence_of(CURATOR))
        own = [text for cause, text in self._problems().items() if cause != "analysis"]
        return Vitals(self.link.is_working, self.link.problems() + unheard + own, metrics)

    def close(self) -> None:
        self._resources.close()

    def _open_results(self) -> None:
        agrees = self.health is not None and self.health.roster_serial == self.keyring.site.serial
        for opener in (self.checks, self.decryptor):
            self._disk.run(partial(opener.step, knows_every_stream=self._curator_problems is not None and agrees))

    def _problems(self) -> dict[str, str]:
        """The owner's own, by cause, but for the broker."""
        found = {
            "key": self.keyring.lacks_key_of([*self.decryptor.keyless, *self.checks.keyless, *self.pads.keyless]),
            "pads": self.pads.problem(self.health.problems if self.health else ()),
            "roster": self._roster_refusal,
            "checks": self.checks.problem(),
            **self.decryptor.problems(),
        }
        return {cause: text for cause, text in found.items() if text}

    def _tell_problems(self) -> None:
        own, broker = self._problems(), "; ".join(self.link.problems())
        unheard = [self._heartbeat.problem] if self._heartbeat and self._heartbeat.problem else []
        self.history.problems = [*self.link.problems(), *own.values(), *unheard]
        outage = self._problem_log.incident_of(OWNER, "broker")
        problems = {cause: Problem(OWNER, text) for cause, text in own.items()}
        if not broker and self.link.connected:
            self._link_was_well = time.monotonic()
        elif time.monotonic() - self._link_was_well >= _BROKER_SECONDS or outage:
            # It silences the curator too, so the two are one incident, whichever is noticed first.
            text = broker or "the broker does not answer"
            problems["broker"] = Problem(OWNER, text, self._liveness.silence_of(CURATOR))
        self._problem_log.update(OWNER, problems)
        self._liveness.step(broker, self._problem_log.incident_of(OWNER, "broker"))
        if self._curator_problems is not None:
            self._problem_log.update(CURATOR, self._curator_problems)

    def _handle(self, event: Event) -> None:
        match event:
            case Delivery(message=WindowResult() | CheckResult() as result):
                self._take_result(result)
                self.link.accept(event)
            case Delivery(message=Health() as health) if self.health and health.serial <= self.health.serial:
                self.link.rejected["repeat"] += 1
                self.link.accept(event, self.health.serial)
            case Delivery(message=Health() as health):
                self.link.accept(event)
                self._take_health(health)
            case Settled(token=PadWish() as wish):
                self.pads.settled(wish)
            case Refused(token=PadWish() as wish):
                self.pads.refused(wish, event.reason)
            case Settled(token=(LookBack.KIND, str(request))):
                self._look_backs_sent.discard(request)  # so it is asked again if the answer cannot be stored
                answer = msgspec.msgpack.decode(event.answer, type=LookBackAnswer | int)
                self.history.answer_look_back(request, LookBackAnswer(answer) if isinstance(answer, int) else answer)
            case Refused(token=(LookBack.KIND, str(request))):
                self.link.cancel(CURATOR, event.token)
                self._look_backs_sent.discard(request)
                self.history.answer_look_back(request, event.reason)
            case Settled(token=Roster.KIND):
                self._roster_refusal = ""
            case Refused(token=Roster.KIND):
                self._roster_refusal = f"the curator refuses the newest roster: {event.reason}"
                self._throttle.warn(self._roster_refusal)

    def _take_result(self, result: WindowResult | CheckResult) -> None:
        if self.inbox.has(result.id) or (isinstance(result, CheckResult) and is_judged(self.history, result)):
            self.link.rejected["repeat"] += 1
            return
        self._follow_site()
        with self.history.transaction():
            lost_results.check_result(self.history, self.keyring, result, self.health)
            self.inbox.add_check(result) if isinstance(result, CheckResult) else self.inbox.add(result)

    def _take_health(self, health: Health) -> None:
        self._follow_site()
        self.pads.wish_for(health.wishes)
        if health.roster_serial < self.keyring.site.serial:
            self._send_roster()
        with self.history.transaction():
            lost_results.check_health(self.history, self.keyring.site, health, self.health)
            self.history.health = health
        self.health, self._curator_problems = health, problems_in(self.keyring.site, health)
        self._liveness.heard(self.keyring.site, health)

    def _follow_site(self) -> None:
        if self.keyring.reload_if_changed():
            if Signer(self.keyring.site.curator_secret).public_key != self._directory.key:
                raise InputError("the site has new signing keys", "start `hushpoint watch` again")
            self._set_limits()
            self._send_roster()

    def _send_roster(self) -> None:
        self.link.cancel(CURATOR, Roster.KIND)
        self.link.send(CURATOR, Roster.KIND, self.keyring.site.roster())

    def _send_look_backs(self) -> None:
        """Only `hushpoint look-back` writes these, so only a person starts one."""
        for request in self.history.unanswered_look_backs():
            if request.id not in self._look_backs_sent:
                self._look_backs_sent.add(request.id)
                self.link.send(CURATOR, (LookBack.KIND, request.id), request)

    def _set_limits(self) -> None:
        largest = max((cost_of(stored.plan).alert_bytes for stored in self.keyring.site.key_sets.values()), default=0)
        results = dict.fromkeys(
            [WindowResult.KIND, WindowResult.RELEASED_KIND, CheckResult.KIND],
            RELEASED_GROWTH * largest + _RESULT_MARGIN_BYTES,
        )
        self._directory.size_limits = {**results, Health.KIND: _HEALTH_BYTES}
