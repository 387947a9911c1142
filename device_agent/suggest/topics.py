"""The sensors that publish on a topic while it is listened to."""

import logging
import queue
import time
from collections import defaultdict
from contextlib import closing, suppress
from typing import Any

import msgspec

from device_agent.suggest.sensor import MAX_SENSORS, FoundSensor, Survey
from hushpoint.errors import InputError
from hushpoint.mqtt.client import Connected, Disconnected, Mqtt, MqttEvent, Received
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.readings import Readings
from hushpoint.readings.cells import names_time
from hushpoint.readings.json_fields import fields_of
from hushpoint.readings.payloads.points import AbsentError
from hushpoint.readings.payloads.reader import MAX_PAYLOAD_BYTES, PayloadReader, parse_payload, payload_text
from hushpoint.readings.sensors.guard import SeveralSensorsError
from hushpoint.readings.sensors.names import Naming, naming_of
from hushpoint.text import in_time

log = logging.getLogger(__name__)

Heard = list[tuple[Received, float]]

_MAX_MESSAGES, _MAX_BYTES = 20_000, 20_000_000
_MAX_OF_A_TOPIC = 500
_NO_FIELD = "\0"


def on_topic(broker: BrokerSettings, topic: str, seconds: float) -> Survey:
    survey, by_topic = Survey(), _listen(broker, topic, seconds)
    if not by_topic:
        raise InputError(f"nothing was published on {topic} in {in_time(seconds)}", "check it, or raise --for")
    login = {key: str(each) for key, each in msgspec.structs.asdict(broker).items() if each not in (None, True)}
    for name, heard in by_topic.items():
        source = {"source": "mqtt", "broker": login, "topic": name}
        for field in _fields_in(heard)[: max(0, MAX_SENSORS - len(survey.sensors))]:
            survey.sensors += _sensors(heard, source | ({"field": field} if field else {}), name.split("/"))
    if not survey.sensors:
        raise InputError(f"no message on {topic} held a number")
    if any(len(each.sample) < 3 for each in survey.sensors):
        survey.notes.append("some sensors were heard once or twice, so their pace is a guess; raise --for")
    return survey


def _listen(broker: BrokerSettings, topic: str, seconds: float) -> dict[str, Heard]:
    levels = topic.split("/")
    if "\0" in topic or "#" in levels[:-1] or any(len(each) > 1 and {"+", "#"} & set(each) for each in levels):
        raise InputError(f"{topic!r} is not a topic", "+ stands for one whole level, and # for the rest")
    broker.check()
    events: queue.Queue[tuple[MqttEvent, float]] = queue.Queue(_MAX_MESSAGES)
    by_topic: dict[str, Heard] = defaultdict(list)
    size, has_connected, deadline = 0, False, time.monotonic() + seconds
    with closing(Mqtt(broker, [topic], lambda event: events.put_nowait((event, time.time())))), suppress(queue.Empty):
        while (left := deadline - time.monotonic()) > 0 and size < _MAX_BYTES:
            event, arrived = events.get(timeout=left)
            if isinstance(event, Disconnected) and not has_connected:
                raise event.error
            if isinstance(event, Connected) and not has_connected:
                has_connected = True
                log.info("Listening to %s for %s ...", topic, in_time(seconds))
            if isinstance(event, Received) and len(by_topic[event.topic]) < _MAX_OF_A_TOPIC:
                by_topic[event.topic] += [(event, arrived)] * (len(event.payload) <= MAX_PAYLOAD_BYTES)
                size += _MAX_BYTES // _MAX_MESSAGES + len(event.payload)
    if not has_connected:
        raise InputError(f"the broker at {broker.address} did not answer in {in_time(seconds)}")
    # A retained message shows the fields, but not the pace.
    return {name: [each for each in heard if not each[0].retained] or heard for name, heard in by_topic.items()}


def _fields_in(heard: Heard) -> list[str | None]:
    found: list[str | None] = []
    for message, arrived in heard:
        try:
            PayloadReader(_NO_FIELD).read(message.payload, arrived)
        except AbsentError as error:
            found += [each for each in error.present if not _is_bookkeeping(each)]
        except InputError:
            found.append(None)
    return list(dict.fromkeys(found))


def _is_bookkeeping(field: str) -> bool:
    last = field.rpartition(".")[2]
    is_id = naming_of(field, [], are_numbers=True) >= Naming.VAGUE or last in ("channel", "measurementId")
    return is_id or (len(last) > 1 and names_time(last) and " " not in last)


def _sensors(heard: Heard, source: dict[str, Any], words: list[str]) -> list[FoundSensor]:
    reader, parts = PayloadReader(source.get("field"), source.get("where")), []
    for message, arrived in heard:
        try:
            parts.append(reader.read(message.payload, arrived))
        except SeveralSensorsError as error:
            return [
                sensor
                for label in _labels_in(heard, error.name)[:MAX_SENSORS]
                for where in [",".join(filter(None, [source.get("where"), f"{error.name}={label}"]))]
                for sensor in _sensors(heard, source | {"where": where}, [*words, label])
            ]
        except InputError:
            continue
    readings = Readings.join(parts)
    return [FoundSensor([*words, source.get("field", "")], source, readings)] if len(readings) else []


def _labels_in(heard: Heard, name: str) -> list[str]:
    labels = []
    for message, _ in heard:
        with suppress(InputError):
            labels.append(fields_of(parse_payload(payload_text(message.payload))).get(name))
    return [label for label in dict.fromkeys(labels) if label]
