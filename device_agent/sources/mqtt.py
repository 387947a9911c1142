"""A topic on which a sensor publishes in the clear."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from device_agent.sources.base import ticks
from device_agent.sources.base.source import Batch, Source
from hushpoint.errors import InputError, SettingError
from hushpoint.mqtt.client import Disconnected, Mqtt, MqttEvent, Received
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.readings import Readings
from hushpoint.readings.payloads.points import AbsentError
from hushpoint.readings.payloads.reader import MAX_PAYLOAD_BYTES, PayloadReader
from hushpoint.readings.sensors.conditions import parse_conditions
from hushpoint.readings.sensors.guard import SeveralSensorsError

MAX_QUEUED = 5000
MAX_QUEUED_BYTES = 4_000_000

_MAX_TOPIC_BYTES = 65535


class MqttTopic(Source, frozen=True, kw_only=True):
    """A retained value, a payload over 64 KiB, and a message beyond the 5,000 or 4 MB that may wait are gaps. An
    oversize message is still received whole, so limit its size at the broker. What is published while the agent is
    disconnected is lost, and only sampling can count it.
    """

    broker: BrokerSettings
    """A table with the keys of the agent's own [broker]."""
    topic: str
    """One topic, without wildcards."""
    field: str | None = None
    """Which value of the payload, such as "temperature" or "switch:0.apower"."""
    where: str | None = None
    """Only messages with these values, such as "id=17". A name is a JSON path or an Influx tag."""
    fixed_rate: bool = False
    """The sensor reports at a fixed rate. Either this or `sample_every` is required."""
    allow_curator_broker: bool = False
    """Read from the curator's broker, whose operator then sees every reading. Brokers are compared by their addresses,
    so an alias is not noticed.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_conditions(self.where)
        if "+" in self.topic or "#" in self.topic:
            raise InputError("`topic` has a wildcard, which would mix sensors", "give each topic a stream of its own")
        if "\0" in self.topic or not 0 < len(self.topic.encode()) <= _MAX_TOPIC_BYTES:
            raise InputError("`topic` is not an MQTT topic")
        if not self.sample_every and not self.fixed_rate:
            raise InputError(
                "`sample_every` is missing, so the pace of the rows would show when the value changes",
                "set it, or set fixed_rate = true if the sensor reports at a fixed rate",
            )

    def check(self, curator_broker: BrokerSettings) -> None:
        if self.broker.is_same_broker(curator_broker) and not self.allow_curator_broker:
            raise SettingError(
                "broker",
                f"{self.broker.address} is the curator's broker, whose operator would see every reading",
                "use a broker of your own, or set allow_curator_broker = true",
            )
        try:
            self.broker.check()
        except InputError as error:
            raise SettingError("broker", error.cause, error.hint) from None

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        inbox = _Inbox(self)
        with closing(Mqtt(self.broker, [self.topic], inbox.put)):
            began = time.monotonic()
            while not stopping.is_set():
                began = ticks.wait_for_next(began, stopping)
                yield replace(inbox.take(), began=began)
            yield inbox.take()  # now, since closing can hang on a broker that does not answer


class _Inbox:
    """Between paho's thread, which only puts, and the source's."""

    def __init__(self, source: MqttTopic) -> None:
        self._source, self._payloads, self._lock = source, PayloadReader(source.field, source.where), threading.Lock()
        self._messages: list[tuple[Received, float]] = []
        self._bytes = self._dropped = 0
        self._outage: InputError | None = None
        self._fault: InputError | None = None
        self._has_read = False

    def put(self, event: MqttEvent) -> None:
        if not isinstance(event, Received):
            self._outage = event.error if isinstance(event, Disconnected) else None
            return
        message = Received(event.topic, event.payload[: MAX_PAYLOAD_BYTES + 1], event.retained)  # enough to refuse
        with self._lock:
            if len(self._messages) >= MAX_QUEUED or self._bytes >= MAX_QUEUED_BYTES:
                self._dropped += 1
            else:
                self._messages.append((message, time.time()))
                self._bytes += len(message.payload)

    def take(self) -> Batch:
        with self._lock:
            messages, dropped = self._messages, self._dropped
            self._messages, self._bytes, self._dropped = [], 0, 0
        parts = [self._read(message, arrived) for message, arrived in messages]
        if dropped:
            self._fault = InputError(f"{self._source.topic}: messages come faster than they can be read")
        return Batch(Readings.join([*parts, Readings(skipped=dropped)]), problem=self._outage or self._fault)

    def _read(self, message: Received, arrived: float) -> Readings:
        try:
            if message.retained:
                raise InputError("its retained value may be old, so a new one is awaited")
            readings = self._payloads.read(message.payload, arrived)
        except SeveralSensorsError as error:
            raise error.at(message.topic) from None
        except InputError as error:
            # A sensor that reports on change leaves out the fields that have not changed.
            if isinstance(error, AbsentError) and self._has_read and self._source.sample_every:
                return Readings()
            self._fault = error.at(message.topic)
            return Readings(skipped=1)
        if problem := self._payloads.problem:
            self._fault = problem.at(message.topic)
        elif len(readings):
            self._fault = None
        self._has_read |= len(readings) > 0
        return readings
