"""From the flags of `plan` and `enrol` to each sensor's settings."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import click

from hushpoint.errors import InputError
from hushpoint.fhe.plan import Plan
from hushpoint.streams.settings import Bounds, LiveSettings, StreamSettings
from hushpoint.text import counted, in_time
from owner.commands.options import Command, flag_of

log = logging.getLogger(__name__)

OF_ONE = {  # the settings that one sensor of several may have for itself
    "bounds": ((str, float, float), "LOW HIGH"),
    "unit": ((str, str), "TEXT"),
    "above": ((str, float), "LEVEL"),
    "below": ((str, float), "LEVEL"),
}


def sensor_options(command: Command) -> Command:
    for key, (types, values) in reversed(OF_ONE.items()):
        details: dict[str, Any] = {"type": types, "metavar": f"STREAM {values}", "multiple": True}
        click.option(f"--{key}-of", help=f"--{key} for this stream alone. Repeatable.", **details)(command)
    return command


def own_choices(names: Sequence[str], given: Mapping[str, Sequence[tuple[Any, ...]]]) -> dict[str, dict[str, Any]]:
    """By sensor, from what `sensor_options` gave."""
    found: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key in OF_ONE:
        for name, *values in given[f"{key}_of"]:
            if name not in found:
                raise InputError(f"--{key}-of names {name!r}, which is not being enrolled", "list it after the device")
            found[name][key] = tuple(values) if values[1:] else values[0]
    return found


def settings_of(choices: Mapping[str, Any], live_choices: Mapping[str, Any], rate: float | None) -> StreamSettings:
    chosen = {**choices, "bounds": Bounds(*choices["bounds"])}
    if not live_choices:
        return StreamSettings(**chosen)
    if "check_every" not in live_choices:
        raise InputError(f"{flag_of(next(iter(live_choices)))} is for a live stream", "add --check-every, such as 5m")
    if key := min({"step_rows", "resolution"} & set(choices), default=None):
        raise InputError(f"{flag_of(key)} is for windows, and --check-every makes a stream live", "leave one out")
    if rate and not math.isclose(rate * live_choices.get("reading_every", 1 / rate), 1, rel_tol=0.01):
        raise InputError("--rate and --reading-every say different things", "leave one out")
    live = LiveSettings(**{**({"reading_every": 1 / rate} if rate else {}), **live_choices})
    return StreamSettings(**{"block_size": live.usual_block_size, **chosen, "live": live})


def warn_of_misfit(settings: StreamSettings, plan: Plan, sensors: int) -> None:
    """Either works, but not as the user may expect."""
    if not (live := settings.live):
        return
    if live.readings_per_check < settings.block_size:
        check, block = in_time(live.check_every), in_time(settings.block_size * live.reading_every)
        cause = f"a check every {check} is too short for a block of {settings.block_size} readings"
        log.warning("%s, so checks come every %s; give --reading-every if the sensor reads faster", cause, block)
    rows = sensors * math.ceil(live.readings_per_check / settings.block_size)
    if rows > plan.layout.rows and not plan.removes_pad:
        cause = f"a check has {counted(rows, 'row')} and a ciphertext holds {plan.layout.rows}"
        log.warning("%s, so each check takes %d of them", cause, math.ceil(rows / plan.layout.rows))
