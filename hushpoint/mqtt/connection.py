"""An endpoint on a broker: the event loop that each role's one working thread turns."""

import logging
import queue
import time
from collections import deque
from contextlib import suppress

from hushpoint.errors import InputError
from hushpoint.mqtt.client import Acknowledged, Connected, Disconnected, Mqtt, MqttEvent, Received
from hushpoint.mqtt.retained import Diagnosis
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.protocol import topics
from hushpoint.protocol.broker_echo import Echo
from hushpoint.protocol.endpoint import Endpoint, Event, Identity, Seen
from hushpoint.protocol.envelope import MAX_BYTES, RejectedError
from hushpoint.protocol.peers import Directory
from hushpoint.protocol.rate_budget import Budget
from hushpoint.protocol.sender import WINDOW_BYTES
from hushpoint.runtime.logs import Throttle

log = logging.getLogger(__name__)

MAX_QUEUED = 2000  # messages that wait for the working thread; more are dropped, and their senders try again

_MAX_PER_TURN = 200
_MAX_TURN_BYTES = 2 * WINDOW_BYTES  # a turn sends a peer one window at most, and that must keep pace with what comes in
_QUIET_SECONDS = 120  # then ask for an echo, since a connection can be alive and carry nothing


class Connection(Endpoint):
    def __init__(
        self,
        broker: BrokerSettings,
        identity: Identity,
        directory: Directory,
        *,
        quiet: bool = False,
        seed: int | None = None,
    ) -> None:
        """A `quiet` link belongs to a one-off command: it announces no presence, and logs no trouble."""
        super().__init__(identity, directory, seed=seed)
        self.connected = False
        self.problem: InputError | None = None
        self.online: dict[str, bool] = {}
        self._broker, self._quiet = broker, quiet
        self._status_topic = str(topics.Topic(identity.site, topics.STATUS, identity.name))
        self._queue: queue.SimpleQueue[Connected | Disconnected | Received | None] = queue.SimpleQueue()
        # With their times of arrival, and past the queue, or a busy role would take its own delay for the broker's.
        self._echoes: deque[tuple[Received | Acknowledged, float]] = deque(maxlen=MAX_QUEUED)
        # Past the queue too. Each receipt of the owner frees the way for a result, so it must not wait behind a fleet.
        self._from_owner: deque[Received] = deque()
        self._owner_topic = str(topics.Topic(identity.site, identity.name, topics.OWNER))
        self._echo, self._budget = Echo(), Budget(time.monotonic())
        self._diagnosis = Diagnosis(broker, self._status_topic, self.wake)
        self._is_announced = False  # our presence has come back
        self._announced = self._heard = 0.0
        self._trouble, self._rejections = Throttle(log), Throttle(log, seconds=60)
        subscriptions = [str(topic) for topic in topics.read_by(identity.site, identity.name)]
        self._mqtt = Mqtt(broker, subscriptions, self._enqueue, will=None if quiet else self.presence(False))

    @property
    def is_working(self) -> bool:
        return self.connected and not self.problem

    def problems(self) -> list[str]:
        if self.problem:
            return [str(self.problem)]
        if not self._budget.is_short(time.monotonic()):
            return []
        cause = f"messages wait, since the broker at {self._broker.address} limits their rate or the line to it is slow"
        return [f"{cause}; if that lasts, raise its limit or the devices' rows_per_message"]

    def count_rejected(self, peer: str, error: RejectedError) -> None:
        super().count_rejected(peer, error)
        if error.reason != "repeat":
            self._rejections.warn(f"rejected a message from {peer[:48]}: {error}", key=error.reason)

    def wake(self) -> None:
        """End the wait in `turn` early. Safe from any thread, and from a signal handler."""
        self._queue.put(None)

    def turn(self, timeout: float) -> list[Event]:
        """Publish what is due, wait for something to happen, and return what did."""
        self.flush()
        events = [event for item in self._arrivals(timeout) if (event := self._handle_mqtt(item, time.monotonic()))]
        self._check_echo(time.monotonic())
        self.problem = self._diagnosis.take() or self.problem
        for problem in () if self._quiet else self.problems():
            self._trouble.warn(f"{problem}; still trying")
        return events

    def flush(self) -> None:
        if not self.connected:
            return
        self._check_echo(now := time.monotonic())
        messages = self.outgoing(now, self._budget.allowance(now))
        for topic, payload in messages:
            self._mqtt.publish(topic, payload, marked=self._echo.needs_marker(len(payload)))
        self._budget.spend(len(messages), self._polls)
        self._polls = 0
        if self._echo.is_pending:
            return
        if not self._echo.is_blocked(now) and (self._budget.start_test(now) or self._echo.misses):
            self._ask(now)
        elif now - max(self._echo.asked, 0 if self.problem else self._heard) > _QUIET_SECONDS:
            self._announce(now)

    def close(self) -> None:
        self.flush()
        if self.connected and not self._quiet:
            self._mqtt.publish_confirmed(*self.presence(False), retain=self._broker.retain_status, timeout=2)
        self._mqtt.close()

    def _arrivals(self, timeout: float) -> list[Connected | Disconnected | Received]:
        items: list[Connected | Disconnected | Received | None] = []
        size = 0
        with suppress(queue.Empty):
            while len(items) < _MAX_PER_TURN and size < _MAX_TURN_BYTES:
                items.append(item := self._next(0 if items else timeout))
                size += len(item.payload) if isinstance(item, Received) else 0
        return [*(self._from_owner.popleft() for _ in range(len(self._from_owner))), *filter(None, items)]

    def _next(self, timeout: float) -> Connected | Disconnected | Received | None:
        # In CPython 3.10, a timed wait that follows a `put` lasts for ever if its time runs out before it begins.
        try:
            return self._queue.get_nowait()
        except queue.Empty:
            return self._queue.get(block=timeout > 0, timeout=timeout)

    def _enqueue(self, event: MqttEvent) -> None:
        if isinstance(event, Received) and len(event.payload) > MAX_BYTES:
            event = Received(event.topic, event.payload[: MAX_BYTES + 1], event.retained)  # enough to be rejected
        if isinstance(event, Acknowledged) or (isinstance(event, Received) and event.topic == self._status_topic):
            self._echoes.append((event, time.monotonic()))
            self.wake()
        elif isinstance(event, Received) and event.topic == self._owner_topic and len(self._from_owner) < _MAX_PER_TURN:
            self._from_owner.append(event)
            self.wake()
        elif isinstance(event, Received) and self._queue.qsize() >= MAX_QUEUED:
            self.rejected["overflow"] += 1
        else:
            self._queue.put(event)

    def _handle_mqtt(self, item: Connected | Disconnected | Received, now: float) -> Event | None:
        if isinstance(item, Connected):
            self.connected, self.problem = True, self._diagnosis.refusal
            level = logging.DEBUG if self._quiet or self.problem else logging.INFO
            log.log(level, "connected to the broker at %s", self._broker.address)
            self._echo, self._budget = Echo(), Budget(now)
            self._echoes.clear()
            self.hurry(now)
            self._announce(now)
            return Seen(self.identity.name, True)
        if isinstance(item, Disconnected):
            self._complain(item.error, now, item.by_broker and not self._is_announced)
            self.connected = self._is_announced = False
            return None
        self._heard = now
        event = self.receive(item.topic, item.payload, now) if item.payload else None
        if isinstance(event, Seen):
            self.online[event.party] = event.online
        return event

    def _announce(self, now: float) -> None:
        self._is_announced = False
        self._ask(now)

    def _ask(self, now: float) -> None:
        self._echo.ask(now)
        if self._quiet or self._is_announced:
            # It echoes like a status, hurries no peer, and leaves the retained one alone.
            self._mqtt.publish(self._status_topic, b"", marked=True)
        else:
            self._announced = now
            self._mqtt.publish(*self.presence(True), retain=self._broker.retain_status, marked=True)

    def _check_echo(self, now: float) -> None:
        """Mosquitto acknowledges what its ACL denies, so the only sign is that our own status does not come back."""
        while self._echoes and self.connected:
            item, arrived = self._echoes.popleft()
            if isinstance(item, Acknowledged):
                self._echo.acknowledge(arrived)
            elif not item.retained:
                self._hear_status(item.payload, arrived)
        if not self.connected or not self._echo.expire(now):
            return
        self._budget.lost(self._echo.misses, now)
        if self._echo.is_blocked(now):
            cause = f"the broker at {self._broker.address} does not pass on {self._status_topic}"
            self._complain(InputError(cause, "check its access control list (ACL) for this account"), now, True)

    def _hear_status(self, payload: bytes, now: float) -> None:
        event = self.receive(self._status_topic, payload, now) if payload else None
        if event == Seen(self.identity.name, True) or (not payload and (self._quiet or self._is_announced)):
            if self.problem or not self._is_announced:
                self._trouble.forget()
            self._is_announced, self.problem = True, None
            self._diagnosis.forget()
            if (delay := self._echo.hear(now)) is not None:
                self._budget.passed(delay, now)
        elif event and now - self._announced > 1:
            self._announce(now)  # an earlier connection's last will has overwritten our status

    def _complain(self, error: InputError, now: float, may_be_retain: bool) -> None:
        if may_be_retain and not self._quiet:
            self._diagnosis.examine(error, now)
        else:
            self._diagnosis.forget()
            self.problem = error
