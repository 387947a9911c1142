"""A message's payload to readings, without I/O: a bare value, JSON, SenML, Influx line protocol or collectd's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hushpoint.errors import InputError
from hushpoint.readings.cells import quote
from hushpoint.readings.hints import option
from hushpoint.readings.json_fields import fields_of, parse_json, starts_with_index
from hushpoint.readings.payloads.collectd import collectd_point, is_collectd
from hushpoint.readings.payloads.influx import influx_points
from hushpoint.readings.payloads.json_values import JsonField
from hushpoint.readings.payloads.points import Point, number_of
from hushpoint.readings.payloads.senml import is_senml, senml_points
from hushpoint.readings.sensors.conditions import ANY_VALUE, matches, parse_conditions
from hushpoint.readings.sensors.guard import SensorGuard
from hushpoint.readings.series import Readings
from hushpoint.readings.times import epoch_seconds

MAX_PAYLOAD_BYTES = 65536

_USUAL_STRANGERS = 4


class PayloadReader:
    """Reads the messages of one sensor. The form of each is told by how it starts."""

    def __init__(self, field: str | None = None, where: str | None = None) -> None:
        self._field, self._where = field or None, where
        self._conditions = parse_conditions(where)
        self._json = JsonField(self._field)
        self._guard = SensorGuard("the field")
        self._series: str | None = None
        self._has_matched, self._strangers = False, 0

    @property
    def problem(self) -> InputError | None:
        """What is amiss, though no message is refused for it."""
        if not self._has_matched and self._strangers > _USUAL_STRANGERS:
            return InputError(f"no message has had {self._where!r}", f"check {option('where')}")
        return self._json.warning

    def read(self, payload: bytes, now: float) -> Readings:
        """Oldest first. Those that state no time get `now`.

        There are none if the message is another sensor's, or while that is in doubt. Any other cause is raised.
        """
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise InputError(f"the payload is longer than {MAX_PAYLOAD_BYTES // 1024} KiB")
        points, labels = self._points(payload_text(payload), now)
        if not points:
            self._strangers += 1
            return Readings()
        self._check_one_series(points)
        timed = [(now if point.time is None else point.time, point.value) for point in points]
        good = [(time, value) for time, value in timed if value is not None and epoch_seconds(time) == time]
        if not good:
            raise InputError(f"{quote(self._field) if self._field else 'the payload'} holds no usable number")
        times, values = zip(*sorted(good, key=lambda pair: pair[0]), strict=True)
        return self._guard.passed(Readings(np.array(values), np.array(times), len(points) - len(good)), labels)

    def _points(self, text: str, now: float) -> tuple[list[Point], dict[str, list[str]]]:
        """With the labels that may tell whose they are."""
        if text.startswith(("{", "[")):
            return self._json_points(parse_payload(text), now)
        if is_collectd(text):
            points = [collectd_point(text, self._field)]
        else:
            points = influx_points(text, self._field) if self._field else [Point(number_of(text.strip('"')))]
        return [point for point in points if self._is_wanted(point.tags)], {}

    def _json_points(self, document: Any, now: float) -> tuple[list[Point], dict[str, list[str]]]:
        if is_senml(document) and not self._is_path(document):
            return [point for point in senml_points(document, self._field, now) if self._is_wanted(point.tags)], {}
        fields = fields_of(document)
        if not self._is_wanted(fields):
            return [], {}
        point = self._json.read(document)
        if any(wanted == ANY_VALUE for _, wanted in self._conditions):
            return [point], {}
        # Items of lists are about other things, such as the gateways that heard it.
        others = (path for path in fields if path != self._field and "[" not in path and self._guard.watches(path))
        return [point], {path: [fields[path]] for path in others}

    def _is_wanted(self, fields: Mapping[str, str]) -> bool:
        for name, wanted in self._conditions:
            nested = (cell for path, cell in fields.items() if path.endswith(f".{name}"))
            if not matches(fields[name] if name in fields else next(nested, ""), wanted):
                return False
        self._has_matched = True
        return True

    def _is_path(self, pack: list[dict[str, object]]) -> bool:
        """A SenML name may be a number too."""
        is_name = any(record.get("n") == self._field for record in pack)
        return self._field is not None and starts_with_index(self._field) and not is_name

    def _check_one_series(self, points: list[Point]) -> None:
        if any(wanted == ANY_VALUE for _, wanted in self._conditions):
            return
        names = list(dict.fromkeys([self._series, *(point.series for point in points)]))
        if len(named := [name for name in names if name]) > 1:
            cause = f"the payloads hold several sensors, such as {quote(named[0])} and {quote(named[1])}"
            raise InputError(cause, f"name one in `field`, or with {option('where')}")
        self._series = named[0] if named else None


def payload_text(payload: bytes) -> str:
    return payload.decode("utf-8-sig", errors="replace").strip("\0 \t\r\n")


def parse_payload(text: str) -> Any:
    try:
        return parse_json(text)
    except ValueError:
        raise InputError("the payload is not valid JSON") from None
