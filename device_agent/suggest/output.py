"""The sensors that were found, as a list, as `enrol` lines and as tables of a config."""

import json
import re
import shlex
import unicodedata
from collections import defaultdict
from typing import Any

import click

from device_agent.suggest.sensor import MAX_SENSORS, FoundSensor, Survey
from hushpoint.runtime import cli
from hushpoint.text import as_span, listed, printable

_MAX_NAME = 40
_MIN_READINGS_OF_A_CONSTANT = 20


def echo_suggestion(survey: Survey, device: str, *, as_json: bool) -> None:
    sensors, notes = _by_name(survey.sensors[:MAX_SENSORS]), list(survey.notes)
    if len(survey.sensors) >= MAX_SENSORS:
        notes.append(f"only the first {MAX_SENSORS} sensors are listed")
    constant = [name for name, each in sensors.items() if _is_constant(each)]
    if 0 < len(constant) < len(sensors):
        notes.append(f"left out {listed(constant, 10)}, which never changed")
        sensors = {name: each for name, each in sensors.items() if name not in constant}
    if any(each.pace is None for each in sensors.values()):
        notes.append("the readings have no times, so add --reading-every if they do not come once a second")
    lines = _enrol_lines(device, sensors)
    config = "\n".join(_table(name, each.table) for name, each in sensors.items())
    if as_json:
        described = {name: _described(each) for name, each in sensors.items()}
        cli.echo_json({"sensors": described, "enrol": lines, "config": config, "notes": notes})
        return
    rows = [
        (name, len(at.readings), f"{at.readings.values.min():g}", f"{at.readings.values.max():g}", _remark(at))
        for name, at in sensors.items()
    ]
    cli.echo_table([("sensor", "readings", "lowest", "highest", ""), *rows])
    for note in notes:
        click.echo(f"Note: {printable(note)}.")
    click.echo("\n# On the owner's machine. Widen the bounds to all that each sensor can read.")
    click.echo("\n".join(map(printable, lines)))
    click.echo(f"\n# In the agent's config.\n{config}", nl=False)


def _is_constant(sensor: FoundSensor) -> bool:
    values = sensor.sample.values
    return len(values) >= _MIN_READINGS_OF_A_CONSTANT and bool(values.min() == values.max())


def _remark(sensor: FoundSensor) -> str:
    pace = f"every {as_span(sensor.pace)}" if sensor.pace else ""
    return ", ".join(filter(None, [pace, "the rate of a running total" * sensor.is_counter]))


def _described(sensor: FoundSensor) -> dict[str, Any]:
    return {"count": len(sensor.readings), "bounds": sensor.bounds, "every": sensor.pace, "source": sensor.table}


def _by_name(sensors: list[FoundSensor]) -> dict[str, FoundSensor]:
    """Named by their last word, and by those before it that not all of them share."""
    shared = set.intersection(*(set(each.words) for each in sensors))
    found: dict[str, FoundSensor] = {}
    for sensor in sensors:
        words = [word for word in sensor.words if word not in ("", "value", "state")] or ["value"]
        text = "-".join([word for word in words[:-1] if word not in shared] + words[-1:])
        text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
        name = base = re.sub(r"[^a-z0-9_]+", "-", text)[-_MAX_NAME:].strip("-_") or "sensor"
        for number in range(2, len(sensors) + 2):
            name = f"{base}-{number}" if name in found else name
        found[name] = sensor
    return found


def _enrol_lines(device: str, sensors: dict[str, FoundSensor]) -> list[str]:
    """One for each pace."""
    groups: dict[float | None, dict[str, FoundSensor]] = defaultdict(dict)
    for name, sensor in sensors.items():
        groups[sensor.pace][name] = sensor
    lines = []
    for pace, group in groups.items():
        first = next(iter(group.values()))
        words = ["hushpoint", "enrol", device, *group, "--bounds", *(f"{each:g}" for each in first.bounds)]
        for name, sensor in group.items():
            words += ["--bounds-of", name, *(f"{each:g}" for each in sensor.bounds)] * (sensor.bounds != first.bounds)
            words += ["--unit-of", name, sensor.unit] * bool(sensor.unit and not sensor.is_counter)
        words += ["--reading-every", as_span(pace)] if pace else []
        lines.append(shlex.join([*words, "--check-every", as_span(first.check_every)]))
    return lines


def _table(name: str, keys: dict[str, Any]) -> str:
    return f"[streams.{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())


def _toml(value: Any) -> str:
    """On one line, as the manual writes them."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
