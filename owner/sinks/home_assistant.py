"""Home Assistant, through MQTT discovery: an event for all alerts, each stream's last alert, and the devices."""

import json
import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, get_args

from msgspec.structs import replace

from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.client import Connected, Disconnected, Mqtt, MqttEvent, Received
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.runtime.logs import Throttle
from owner.alerts.alert import Alert, AlertKind
from owner.alerts.notification import Notification
from owner.sinks.base.entities import ORIGIN, Messages, device_messages, object_id, status_topic
from owner.sinks.base.sink import Context, Outlet, Sink, check_not_curators

log = logging.getLogger(__name__)

REFRESH_SECONDS = 2.0

_REST = 50  # times as long as reading the devices took, so that a large site is refreshed less often
_DENIED_SECONDS = 60
_CONNECT_SECONDS = 30
_BIRTH_TOPIC = "homeassistant/status"  # by default it does not follow the discovery prefix
_SUBSCRIBE_SECONDS = 2  # Home Assistant misses an event that comes hard on the heels of its entity's discovery
_LEVEL = r"[A-Za-z0-9_-]+"
_STATE_TEMPLATE = "{{ value_json.text[:255] }}"  # a state can be no longer


class HomeAssistant(Sink, frozen=True, kw_only=True):
    """The entities are announced again after each reconnection, and whenever Home Assistant says `online` on
    homeassistant/status or on `status` below the prefix. A stream's last alert is then covered only if it came since
    the sink last started or failed. With broker.retain_status = false, the account must be allowed to read those
    topics.

    If the broker denies an alert, it waits and the cause names the topic. A device that is denied is only logged. Only
    MQTT 5 reports a denial; with an older broker the sink uses 3.1.1, and logs a warning.
    """

    broker: BrokerSettings
    """A table with the keys of the owner's own [broker]. Alerts cross it decrypted."""
    trust_curator_broker: bool = False
    """Allow the curator's broker. Brokers are compared by their addresses, so an alias is not noticed."""
    discovery_prefix: str = "homeassistant"
    """As set in Home Assistant."""
    node: str = "hushpoint"
    """The first level of the state topics. Give each site its own."""
    devices: bool = True
    """Announce a problem sensor for each device."""
    levels: bool = False
    """Announce each sensor's latest level."""

    def check(self, curator_broker: BrokerSettings) -> None:
        if not self.trust_curator_broker:
            check_not_curators(self.broker, curator_broker, str(self.broker.address))
        if self.levels and not self.devices:
            raise InputError("levels are shown on devices", "leave out `devices = false`")
        if not re.fullmatch(f"{_LEVEL}(/{_LEVEL})*", self.discovery_prefix):
            raise InputError("discovery_prefix may hold only letters, digits, dashes, underscores and inner slashes")
        if not re.fullmatch(_LEVEL, self.node):
            raise InputError("node may hold only letters, digits, dashes and underscores")
        self.broker.check()

    @contextmanager
    def opened(self, context: Context) -> Iterator[Outlet]:
        # A test must not take the place of `watch` on the broker, or say that it has gone.
        sink = replace(self, devices=False, broker=replace(self.broker, client_id=None)) if context.is_test else self
        # Only once the broker is known to be up does a failure of version 5 mean that it cannot be had.
        _Session(replace(sink, devices=False), context, version_5=False).close()
        try:
            session = _Session(sink, context, version_5=True)
        except InputError as error:
            session = _Session(sink, context, version_5=False)
            log.warning("with MQTT 5 %s; with 3.1.1, alerts that it denies go unnoticed", error.cause)
        with closing(session):
            session.announce()
            yield Outlet(session.deliver, session.refresh)


class _Session:
    """Announces its entities anew whenever the broker or Home Assistant may have forgotten them."""

    def __init__(self, sink: HomeAssistant, context: Context, *, version_5: bool) -> None:
        self._sink, self._context = sink, context
        self._announced: dict[str, bytes] = {}  # by topic: the config of each entity for alerts, and each one's state
        self._shown: dict[str, bytes] = {}  # likewise, of the devices
        self._ready_at = self._refresh_at = self._reading_seconds = 0.0
        self._answered, self._is_forgotten = threading.Event(), threading.Event()
        self._denials = Throttle(log)
        self._outage: InputError | None = InputError(f"the broker at {sink.broker.address} does not answer")
        # Some brokers hang up on a denied subscription, so the fallback does without one where it can.
        listens = version_5 or not sink.broker.retain_status
        births = sorted({_BIRTH_TOPIC, f"{sink.discovery_prefix}/status"}) if listens else []
        self._will = (status_topic(sink.node), b"offline") if sink.devices else None
        options: dict[str, Any] = {"will": self._will, "optional_subscriptions": births, "version_5": version_5}
        self._mqtt = Mqtt(sink.broker, [], self._on_event, **options)
        self._answered.wait(_CONNECT_SECONDS)
        if outage := self._outage:
            self.close()
            raise outage

    def announce(self) -> None:
        events = {"name": "Alerts", "state_topic": f"{self._sink.node}/alerts", "event_types": get_args(AlertKind)}
        self._discover("event", "alerts", events)
        self._ready_at = time.monotonic() + _SUBSCRIBE_SECONDS

    def deliver(self, alert: Alert) -> None:
        """The event goes last, so that a failure on the way does not fire an automation twice."""
        for each in {at.stream: at for at in alert.alerts}.values() if isinstance(alert, Notification) else [alert]:
            state = f"{self._sink.node}/streams/{object_id(each.stream)}"
            sensor = {"name": each.stream, "state_topic": state, "json_attributes_topic": state}
            self._discover("sensor", object_id(each.stream), {**sensor, "value_template": _STATE_TEMPLATE})
            self._publish(state, each.to_dict(), lasting=True)
        time.sleep(max(0, self._ready_at - time.monotonic()))
        self._publish(f"{self._sink.node}/alerts", {"event_type": alert.kind, **alert.to_dict()}, lasting=False)

    def refresh(self) -> None:
        """An account whose rights were cut to fit the alerts still gets those."""
        began = time.monotonic()
        if self._outage or (began < self._refresh_at and not self._is_forgotten.is_set()):
            return
        try:
            self._show_devices()
        except HushpointError as error:
            self._denials.warn(f"the sink {self._context.name} cannot show devices: {error}", "devices")
            self._refresh_at = began + _DENIED_SECONDS
        else:
            self._refresh_at = began + max(REFRESH_SECONDS, _REST * self._reading_seconds)

    def close(self) -> None:
        if self._will and not self._outage:
            with suppress(HushpointError):
                self._mqtt.publish_confirmed(*self._will, retain=self._sink.broker.retain_status, timeout=1)
        self._mqtt.close()

    def _show_devices(self) -> None:
        sink, sinks, name, began = self._sink, self._context.history.sinks, self._context.name, time.monotonic()
        if self._is_forgotten.is_set():
            self._is_forgotten.clear()
            self._shown = {}
        configs, states = Messages({}, {})
        if sink.devices:
            configs, states = device_messages(self._context, sink.discovery_prefix, sink.node, with_levels=sink.levels)
            states[status_topic(sink.node)] = b"online"
        self._reading_seconds = time.monotonic() - began
        # Noted before they are sent, so that a level that is no longer wanted is taken off the broker in any case.
        known, wanted = sinks.retained_topics(name), configs.keys() | states.keys()
        if wanted - known:
            sinks.set_retained_topics(name, known | wanted)
        for topic in sorted(known - wanted, key=lambda topic: not topic.endswith("/config")):
            self._send(topic, b"", retain=True)
            self._shown.pop(topic, None)
        if known - wanted:
            sinks.set_retained_topics(name, wanted)
        if self._send_changed(configs) and not sink.broker.retain_status:
            time.sleep(_SUBSCRIBE_SECONDS)
            self._shown = {topic: self._shown[topic] for topic in configs}
        self._send_changed(states)

    def _send_changed(self, messages: dict[str, bytes]) -> bool:
        changed = {topic: data for topic, data in messages.items() if self._shown.get(topic) != data}
        for topic, data in changed.items():
            self._send(topic, data, retain=True)
            self._shown[topic] = data
        return bool(changed)

    def _on_event(self, event: MqttEvent) -> None:
        """Runs on paho's thread, so it cannot wait for a confirmation."""
        if isinstance(event, Connected) or (isinstance(event, Received) and event.payload == b"online"):
            self._ready_at = time.monotonic() + _SUBSCRIBE_SECONDS
            self._is_forgotten.set()
            for topic in list(self._announced):
                self._mqtt.publish(topic, self._announced[topic], retain=self._sink.broker.retain_status)
        if not isinstance(event, Received):
            self._outage = event.error if isinstance(event, Disconnected) else None
            self._answered.set()

    def _discover(self, component: str, entity: str, config: dict[str, Any]) -> None:
        node = self._sink.node
        common = {
            "unique_id": f"{node}_{entity}",
            "qos": 1,
            "device": {"identifiers": [node], "name": node.capitalize(), "model": "Hushpoint"},
            "origin": ORIGIN,
        }
        topic = f"{self._sink.discovery_prefix}/{component}/{node}/{entity}/config"
        self._publish(topic, config | common, lasting=True)

    def _publish(self, topic: str, payload: dict[str, Any], *, lasting: bool) -> None:
        data = json.dumps(payload).encode()
        if lasting:
            self._announced[topic] = data
        self._send(topic, data, retain=lasting)

    def _send(self, topic: str, data: bytes, *, retain: bool) -> None:
        if outage := self._outage:
            raise outage
        if not self._mqtt.publish_confirmed(topic, data, retain=retain and self._sink.broker.retain_status):
            raise HushpointError(f"the broker at {self._sink.broker.address} did not confirm a message")
