"""The demo without a file: a simulated pump whose changes are known."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import click
import msgspec
import numpy as np

from hushpoint.analysis.report import Change, Report
from hushpoint.analysis.series import Series, make_series
from hushpoint.arrays import Floats
from hushpoint.fhe.plan import Library
from hushpoint.runtime import cli
from hushpoint.text import counted, in_time, seconds_of
from owner.alerts.alert import in_words
from owner.store.incidents import Incident

_SEED = 2
_PLAN_CHOICES = {"statistics", "result", "uplink", "block_size", "bounds", "resolution"}
_NEAR_BLOCKS = 3


@dataclass(frozen=True)
class PumpPhase:
    start: int
    story: str
    level: float
    noise: float
    smoothness: float  # the correlation of neighbouring readings


@dataclass(frozen=True)
class Sensor:
    unit: str
    readings: int
    phases: tuple[PumpPhase, ...]
    choices: dict[str, Any]

    def simulate(self, rng: np.random.Generator) -> Floats:
        values, wobble = np.empty(self.readings), 0.0
        for at in range(self.readings):
            phase = next(phase for phase in reversed(self.phases) if phase.start <= at)
            wobble = phase.smoothness * wobble + np.sqrt(1 - phase.smoothness**2) * rng.normal()
            values[at] = phase.level + phase.noise * wobble
        return values


SENSORS = {
    "vibration": Sensor(
        "mm/s",
        10_000,
        (
            PumpPhase(0, "", 4.0, 0.3, 0.0),
            PumpPhase(2500, "a mount loosens: level up", 4.5, 0.3, 0.0),
            PumpPhase(5200, "a bearing wears: noise up", 4.5, 0.6, 0.0),
            PumpPhase(7800, "the shaft sways: rhythm slows", 4.5, 0.6, 0.85),
        ),
        {"uplink": "pad", "bounds": (0, 10)},
    ),
    "pressure": Sensor(
        "bar",
        10_000,
        (
            PumpPhase(0, "", 6.0, 0.1, 0.2),
            PumpPhase(3300, "a seal leaks: level down", 5.8, 0.1, 0.2),
            PumpPhase(6900, "cavitation begins: noise up", 5.8, 0.25, 0.2),
        ),
        {"uplink": "ckks", "statistics": ("mean", "variance"), "bounds": (0, 10)},
    ),
    "flow": Sensor(
        "l/min",
        256,
        (PumpPhase(0, "", 42.0, 1.5, 0.0), PumpPhase(160, "a filter clogs: level down", 33.0, 1.5, 0.0)),
        {"uplink": "pad", "result": "index", "statistics": ("mean",), "bounds": (0, 60)},
    ),
}
# The live pump runs quietly until a bearing seizes, which all three sensors feel.
LIVE_RATE = 100.0  # readings a second
_LIVE_BLOCK, _QUIET_BLOCKS, _FAILED_BLOCKS = 20, 90, 20
_FAILURE = {
    "vibration": PumpPhase(0, "a bearing seizes: noise up", 4.0, 1.2, 0.0),
    "pressure": PumpPhase(0, "a bearing seizes: level down", 5.2, 0.1, 0.2),
    "flow": PumpPhase(0, "a bearing seizes: level down", 33.0, 1.5, 0.0),
}
UNITS = {name: sensor.unit for name, sensor in SENSORS.items()}


def simulate(choices: dict[str, Any], keys_by: Library) -> dict[str, Series]:
    """Three sensors, each with a plan of its own; or the first alone, if the user has chosen a plan."""
    rng, now, series = np.random.default_rng(_SEED), int(time.time()), {}
    own_plan = bool(_PLAN_CHOICES & set(choices))
    for name, sensor in list(SENSORS.items())[: 1 if own_plan else None]:
        times = now + np.linspace(-10_000, 0, sensor.readings, endpoint=False)
        settings = {"bounds": sensor.choices["bounds"]} if own_plan else sensor.choices
        if keys_by == "seal":  # which has no keys for `index`
            settings = {**settings, "result": "curve"}
        series[name] = make_series(sensor.simulate(rng), times, **{**settings, **choices})
    return series


def simulate_live(choices: dict[str, Any], rate: float) -> dict[str, Series]:
    """Its times begin now, and are those at which the agent will read it."""
    rng, size, series = np.random.default_rng(_SEED), choices.get("block_size", _LIVE_BLOCK), {}
    live = {"check_every": max(1.0, size / rate), "reading_every": 1 / rate}
    for name, sensor in SENSORS.items():
        phases = sensor.phases[0], replace(_FAILURE[name], start=_QUIET_BLOCKS * size)
        values = replace(sensor, readings=(_QUIET_BLOCKS + _FAILED_BLOCKS) * max(size, 1), phases=phases).simulate(rng)
        settings = {"bounds": sensor.choices["bounds"], "block_size": size, **choices}
        series[name] = make_series(values, time.time() + np.arange(len(values)) / rate, live=live, **settings)
    return series


def show_live(reports: dict[str, Report], incidents: Sequence[Incident], *, as_json: bool) -> None:
    failure = _QUIET_BLOCKS * next(iter(reports.values())).block_size
    if as_json:
        truths = {name: [{"index": failure, "story": _FAILURE[name].story}] for name in reports}
        _echo_json(reports, truths, incidents=msgspec.to_builtins(incidents))
        return
    alerts = sum(len(report.changes) for report in reports.values())
    click.echo(f"\nThe pump ran quietly for {failure:,} readings, and then a bearing seized.")
    click.secho(f"{counted(alerts, 'alert')}, in {counted(len(incidents), 'incident')}:", bold=True)
    cli.echo_table(
        [("sensor", "since reading", "told at", "the decrypted alert")]
        + [
            (name, change.index, change.noticed_index, in_words(change, UNITS[name]))
            for name, report in reports.items()
            for change in report.changes
        ]
    )


def show(series: dict[str, Series], reports: dict[str, Report], *, as_json: bool) -> None:
    """Each alert beside the truth."""
    if as_json:
        _echo_json(reports, {name: _truth(name) for name in reports})
        return
    for name, report in reports.items():
        _show(name, series[name], report)


def _echo_json(reports: dict[str, Report], truths: dict[str, list[dict[str, Any]]], **more: Any) -> None:
    streams = {name: {**report.to_dict(), "truth": truths[name]} for name, report in reports.items()}
    cli.echo_json({**next(iter(streams.values())), "streams": streams, **more})


def _truth(name: str) -> list[dict[str, Any]]:
    return [{"index": phase.start, "story": phase.story} for phase in SENSORS[name].phases[1:]]


def _show(name: str, series: Series, report: Report) -> None:
    settings, sensor, unmatched = series.settings, SENSORS[name], list(report.changes)
    plan = f"uplink {settings.uplink}, result {settings.result}, {', '.join(settings.statistics)}"
    click.secho(f"\n{name}", bold=True, nl=False)
    click.echo(f"  {report.readings:,} readings; {plan}; evaluated in {in_time(report.cost['evaluate_seconds'])}")

    def alert(change: Change) -> tuple[object, ...]:
        clock = time.strftime("%H:%M:%S", time.localtime(seconds_of(str(change.time))))
        return change.index, f"{clock}  {in_words(change, sensor.unit)}"

    rows: list[tuple[object, ...]] = [("", "at", "the truth", "at", "the decrypted alert")]
    for phase in sensor.phases[1:]:
        near = [each for each in unmatched if abs(each.index - phase.start) <= _NEAR_BLOCKS * report.block_size]
        rows.append(("", phase.start, phase.story, *(alert(near[0]) if near else ("-", "none"))))
        unmatched = [change for change in unmatched if change not in near[:1]]
    cli.echo_table(rows + [("", "-", "nothing", *alert(change)) for change in unmatched])
