"""One curator, one owner and one Mosquitto serve simulated devices, steadily and then through an outage."""

import math
import resource
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import click
import msgspec
import numpy as np
import psutil

from benchmarks.fleet.devices import Order, Sent
from benchmarks.fleet.sensors import BLOCK, ROWS_IN_A_CHECK, SENSORS, Fleet, name_of
from benchmarks.measure import cpu_seconds, resident
from benchmarks.site import Site, temporary_site
from benchmarks.traffic import counted_bytes
from benchmarks.yardstick import yardstick
from device_agent.uplink.checks import first_check
from hushpoint.analysis.replay import taught_by
from hushpoint.analysis.series import Series
from hushpoint.runtime.cli import echo_fields, echo_table
from hushpoint.text import in_bytes

_DEVICES_IN_A_PROCESS = 250  # paho's select() takes no descriptor above 1,023, and a connection has three
_TAUGHT_BLOCKS = 500
_START_SECONDS, _LAST_CHECK_SECONDS, _PATIENCE_SECONDS = 20, 60, 900
_SERVERS = ("curator", "owner", "broker")


@click.command()
@click.option("--devices", default=1250, show_default=True, help="Of eight sensors each.")
@click.option("--check-every", default=300.0, show_default=True, help="Seconds. A check has 300 readings a sensor.")
@click.option("--checks", default=6, show_default=True, help="For each device, before the outage.")
@click.option("--outage", default=600.0, show_default=True, help="Seconds without a broker.")
def fleet(devices: int, check_every: float, checks: int, outage: float) -> None:
    """Every party's cost for many live sensors, the delay of their checks, and whether faults are found."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    simulated, before = Fleet(devices, check_every, fault_row=checks // 2 * ROWS_IN_A_CHECK + 1), yardstick()
    with temporary_site() as site:
        _teach(site, simulated)
        site.open({name_of(at): SENSORS for at in range(devices)}, simulated.settings)
        site.wait(lambda: site.history.health is not None)
        start = time.time() + _START_SECONDS
        steady_until = start + checks * check_every
        _start_devices(site, simulated, start, end := steady_until + outage + check_every * bool(outage))
        _report_costs(site, simulated, start, steady_until)
        steady = sum(_rows_of(simulated, at, start, steady_until) for at in range(devices)) * len(SENSORS)
        _wait_for_rows(site, steady, steady_until + _LAST_CHECK_SECONDS)
        back = site.interrupt_broker(outage) if outage else math.inf
        rows = sum(_rows_of(simulated, at, start, end) for at in range(devices)) * len(SENSORS)
        peaks = _wait_for_rows(site, rows, end + _PATIENCE_SECONDS)
        _report_results(site, simulated, rows, steady_until, back)
        echo_fields({f"the {name}'s peak memory since": in_bytes(peak) for name, peak in peaks.items()})
    click.echo(f"a yardstick took {before:.2f} s before, and {yardstick():.2f} s after")


def _teach(site: Site, fleet: Fleet) -> None:
    recordings = np.random.default_rng(0).normal(size=(len(SENSORS), _TAUGHT_BLOCKS * BLOCK))
    detectors = [taught_by(Series(values, None, fleet.settings)) for values in recordings]
    for device in range(fleet.devices):
        with site.history.transaction():
            for sensor, detector in zip(SENSORS, detectors, strict=True):
                site.history.live.save(f"{name_of(device)}/{sensor}", detector)


def _start_devices(site: Site, fleet: Fleet, start: float, end: float) -> None:
    for first in range(0, fleet.devices, _DEVICES_IN_A_PROCESS):
        order = Order(fleet, site.url, list(range(fleet.devices))[first:][:_DEVICES_IN_A_PROCESS], start, end)
        (path := site.folder / f"devices-{first}.json").write_bytes(msgspec.json.encode(order))
        site.start(path.stem, "benchmarks.fleet.devices", path.name)


def _rows_of(fleet: Fleet, device: int, start: float, end: float) -> int:
    first = start + first_check(name_of(device), fleet.check_every)
    return ROWS_IN_A_CHECK * (1 + int((end - first) // fleet.check_every))


def _report_costs(site: Site, fleet: Fleet, start: float, end: float) -> None:
    """Processor time is counted from the second interval on, when every worker has started."""
    processes = {name: psutil.Process(child.pid) for name, child in site.children.items()}
    memory: list[dict[str, int]] = []
    spent: list[dict[str, float]] = []
    with counted_bytes(site) as sent:
        for until in np.arange(start + fleet.check_every, end + 1, fleet.check_every):
            memory.append(_peaks_until(site, processes, partial(_has_passed, until)))
            spent.append({name: cpu_seconds(each) for name, each in processes.items()})
            spent[-1] |= {f"{name}'s loop": sum(processes[name].cpu_times()[:2]) for name in _SERVERS[:2]}
            click.echo(f"{until - start:.0f} s: {_judged(site):,} blocks, {memory[-1]}", err=True)
    readings = fleet.devices * len(SENSORS) * ROWS_IN_A_CHECK * BLOCK  # in one interval
    rows = [("", "cores", "microseconds a reading", "bytes sent a reading", "peak memory in each interval")]
    for party in ("curator", "curator's loop", "owner", "owner's loop", "broker", "devices"):
        names = [name for name in spent[0] if name.partition("-")[0] == party]
        seconds = sum(spent[-1][name] - spent[0][name] for name in names) / max(1, len(spent) - 1)
        size = sum(sent[name_of(at)] for at in range(fleet.devices)) if party == "devices" else sent[party]
        peaks = (sum(each.get(name, 0) for name in names) for each in memory)
        cost = f"{seconds / fleet.check_every:.3f}", f"{1e6 * seconds / readings:.1f}"
        rows.append(
            (
                party,
                *cost,
                f"{size / readings / len(spent):.1f}" * bool(size),
                ", ".join(map(in_bytes, filter(None, peaks))),
            )
        )
    echo_table(rows)


def _has_passed(moment: float) -> bool:
    return time.time() >= moment


def _peaks_until(site: Site, processes: Mapping[str, psutil.Process], is_done: Callable[[], bool]) -> dict[str, int]:
    peaks = dict.fromkeys(processes, 0)

    def sample() -> bool:
        peaks.update({name: max(peaks[name], resident(process)) for name, process in processes.items()})
        return is_done()

    site.wait(sample, every=2)
    return peaks


def _wait_for_rows(site: Site, rows: int, deadline: float) -> dict[str, int]:
    processes = {name: psutil.Process(site.children[name].pid) for name in _SERVERS}
    return _peaks_until(site, processes, lambda: _judged(site) >= rows or time.time() > deadline)


def _judged(site: Site) -> int:
    return int(site.history.value("SELECT coalesce(max(rowid), 0) FROM blocks"))


def _report_results(site: Site, fleet: Fleet, rows: int, steady_until: float, back: float) -> None:
    decoder = msgspec.json.Decoder(Sent)
    uploads = [sent for path in site.folder.glob("*.sent") for sent in decoder.decode_lines(path.read_bytes())]
    found = site.history.run("SELECT stream, number, mean, stored FROM blocks")
    blocks = {(stream, number): (mean, stored + 1) for stream, number, mean, stored in found}  # in whole seconds
    judged, right = {}, 0
    for sent in uploads:
        numbers = range(sent.first_row, sent.end_row)
        names = [f"{name_of(sent.device)}/{sensor}" for sensor in SENSORS]
        got = np.array([[blocks.get((name, number), (math.nan, math.inf)) for name in names] for number in numbers])
        plain = np.array([fleet.row(sent.device, number).mean(axis=1) for number in numbers])
        judged[sent], right = got[..., 1].max(), right + int(np.isclose(got[..., 0], plain, atol=1e-5).sum())
    delays = [when - sent.time for sent, when in judged.items() if sent.due <= steady_until]
    fields: dict[str, object] = {
        "blocks with the plaintext's mean": f"{right:,} of {rows:,}",
        "from sending to judging: half, 99%, all": _in_seconds(np.quantile(delays, [0.5, 0.99, 1], method="higher")),
        **_incidents(site, fleet),
    }
    if back < math.inf:
        last = max(when for sent, when in judged.items() if sent.due < back)
        fields["from the broker's return until the backlog is judged"] = _in_seconds([last - back])
    echo_fields(fields)


def _in_seconds(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.0f} s" for value in values)


def _incidents(site: Site, fleet: Fleet) -> dict[str, object]:
    alerts, faulty = site.history.alerts(), {name_of(at) for at in fleet.faulty}
    changes = {(alert.stream.partition("/")[0], alert.incident) for alert in alerts if alert.kind == "change"}
    counts = Counter(device for device, _ in changes)
    return {
        "faulty devices with one incident": f"{sum(counts[device] == 1 for device in faulty)} of {len(faulty)}",
        "incidents on other devices": sum(count for device, count in counts.items() if device not in faulty),
        "other alerts": dict(Counter(alert.kind for alert in alerts if alert.kind != "change")),
    }
