"""How often the alerts are right. Seeded."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import isqrt
from pathlib import Path

import click
import numpy as np

from benchmarks.signals import CYCLES, STEADY, Signal, autoregressive, blocks_of, cyclic, stepped
from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import BlockChange
from hushpoint.detectors.windowed.search import find_changes
from hushpoint.stats.summaries import RATE_PRECISION, STATISTICS

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PAPER_LABELS = {"heart_rate": 4049, "eeg": 46_500, "network": 23_752}
READINGS = 10_000
DAY = 1440  # readings, at one a minute
DECRYPTION_ERROR = 2.0**-18  # of a mean or a variance, for bounds of [0, 1]

# Signals that the calibration never saw.
UNSTEADY: dict[str, Signal] = {
    "Cauchy": lambda rng, size: rng.standard_cauchy(size),
    "log-normal": lambda rng, size: rng.lognormal(size=size),
    "rare events": lambda rng, size: rng.poisson(0.002, size).astype(float),
    "rounded AR(0.99)": lambda rng, size: np.round(autoregressive(rng, size, 0.99) / 8),
    "random walk": lambda rng, size: np.cumsum(rng.normal(size=size)),
    "white + slow wander": lambda rng, size: rng.normal(size=size) + 0.02 * autoregressive(rng, size, 0.999),
    "drift of 0.5 sd": lambda rng, size: rng.normal(size=size) + np.linspace(0, 0.5, size),
    "drift of 2 sd": lambda rng, size: rng.normal(size=size) + np.linspace(0, 2, size),
    "drift of 20 sd": lambda rng, size: rng.normal(size=size) + np.linspace(0, 20, size),
}


def generators(windows: int) -> Iterator[np.random.Generator]:
    """One for each window, and none that the calibration used."""
    return (np.random.default_rng([2, window]) for window in range(windows))


def alert_rate(
    signal: Signal, windows: int, size: int = READINGS, statistics: Sequence[str] = STATISTICS, alpha: float = 0.01
) -> float:
    """The share of windows with any change."""
    alerts = [bool(find_changes(blocks_of(signal(rng, size), statistics), alpha=alpha)) for rng in generators(windows)]
    return float(np.mean(alerts))


def cycle_changes(values: Floats, period: float) -> list[BlockChange]:
    """The changes in the last READINGS values, with those before as history."""
    earlier = len(values) - READINGS
    history = blocks_of(values[:earlier], block_size=isqrt(READINGS)) if earlier else None
    return find_changes(blocks_of(values[earlier:], start=earlier), period=period, history=history)


def change_indexes(values: Floats, statistics: Sequence[str] = STATISTICS, alpha: float = 0.01) -> list[int]:
    """The first reading after each change."""
    return [change.block * isqrt(len(values)) for change in find_changes(blocks_of(values, statistics), alpha=alpha)]


def survives_decryption(values: Floats, rng: np.random.Generator, alpha: float = 0.01) -> bool:
    """Whether the same blocks change when every summary is off by up to its precision."""
    plain, span = blocks_of(values), float(np.ptp(values))
    precision = {"mean": DECRYPTION_ERROR * span, "variance": DECRYPTION_ERROR * span**2, "frequency": RATE_PRECISION}
    summaries = {name: plain.summaries[name] + rng.uniform(-most, most, len(plain)) for name, most in precision.items()}
    versions = (plain, replace(plain, summaries=summaries, precision=precision))
    expected, found = ([change.block for change in find_changes(blocks, alpha=alpha)] for blocks in versions)
    return found == expected


def row(title: str, cells: Sequence[float | str]) -> None:
    print(f"{title:44}" + "".join(f"{c:>11}" if isinstance(c, str) else f"{c:11.1%}" for c in cells), flush=True)


def false_alarms(windows: int) -> None:
    row("\nWindows that alert with no change".ljust(45), list(STEADY))
    cases: list[tuple[int, Sequence[str], float]] = [(READINGS, STATISTICS, alpha) for alpha in (0.01, 0.05)]
    cases += [(READINGS, [name], 0.01) for name in STATISTICS]
    cases += [(size, STATISTICS, 0.01) for size in (64, 256)]
    for size, statistics, alpha in cases:
        title = f"{size} readings, {statistics[0] if len(statistics) == 1 else 'all'}, alpha {alpha}"
        row(title, [alert_rate(signal, windows, size, statistics, alpha) for signal in STEADY.values()])
    few = max(windows // 10, 1)
    row(f"1000000 readings, all, alpha 0.01 ({few} each)", [alert_rate(noise, few, 10**6) for noise in STEADY.values()])
    print("\nOutside the calibration")
    for name, signal in UNSTEADY.items():
        row(name, [alert_rate(signal, windows)])


def cycles(windows: int) -> None:
    row("\nCycles: false alarms / a 1 sd step found".ljust(45), list(CYCLES))
    few = max(windows // 10, 1)  # these are slow
    cases = [(4870, 0), (10_000, 0), (40_000, 0), (28_830, 30_000), (28_830, 90_000)]
    for period, history, count in [(DAY, 0, windows), *((*case, few) for case in cases)]:
        alarms, hits = np.zeros((2, len(CYCLES)))
        for column, shape in enumerate(CYCLES):
            for rng in generators(count):
                values = cyclic(rng, history + READINGS, shape, period)
                alarms[column] += bool(cycle_changes(values, period))
                at = int(rng.integers(READINGS // 5, 4 * READINGS // 5))
                values[history + at :] += 1
                hits[column] += any(abs(c.block - at / isqrt(READINGS)) <= 2 for c in cycle_changes(values, period))
        cells = [f"{alarm / count:.1%}/{hit / count:.0%}" for alarm, hit in zip(alarms, hits, strict=True)]
        row(f"{READINGS / period:.2f} periods, {history / period:.1f} in history ({count} each)", cells)


def detection(windows: int) -> None:
    row(
        "\nOne step, anywhere in the middle 60%".ljust(45), ["found", "in 2 blocks", "only one", "in interval", "width"]
    )
    cases: list[tuple[str, float, int, Sequence[str]]] = [
        ("frequency", 0.7, READINGS, STATISTICS),
        ("frequency", 0.7, READINGS, ["frequency"]),
        ("mean", 1, READINGS, STATISTICS),
        ("mean", 0.1, READINGS, STATISTICS),
        ("variance", 2, READINGS, STATISTICS),
        ("variance", 1.15, READINGS, STATISTICS),
        ("mean", 1.5, 256, STATISTICS),
        ("mean", 1.5, 256, ["mean"]),
    ]
    for kind, after, size, statistics in cases:
        outcomes: list[list[float]] = []
        for rng in generators(windows):
            at = int(rng.integers(size // 5, 4 * size // 5))
            changes = find_changes(blocks_of(stepped(rng, size, at, kind, after), statistics))
            if changes:
                block = at / isqrt(size)
                best = min(changes, key=lambda change: change.p_value)
                covered = best.earliest <= round(block) <= best.latest
                outcomes.append([abs(best.block - block) <= 2, len(changes) == 1, covered, best.latest - best.earliest])
        *shares, width = np.mean(outcomes or [[0.0] * 4], axis=0)
        title = f"{kind} to {after}, {size} readings, {statistics[0] if len(statistics) == 1 else 'all'}"
        row(title, [len(outcomes) / windows, *shares, f"{width:.1f}"])


def paper(data: Path) -> None:
    if not data.is_dir():
        print(f"\nNo recordings: {data} is absent; name their folder with --data")
        return
    row("\nThe paper's recordings, alpha 0.05".ljust(45), ["label", "nearest", "blocks off", "changes"])
    for name, label in PAPER_LABELS.items():
        values = np.loadtxt(data / "paper" / f"{name}.csv", skiprows=1)
        for statistics in (STATISTICS, ("frequency",)):
            found = change_indexes(values, statistics, alpha=0.05)
            nearest = min(found, key=lambda index: abs(index - label), default=np.nan)
            off = f"{abs(nearest - label) / isqrt(len(values)):.1f}"
            row(f"{name}, {'+'.join(statistics)}", [str(label), str(nearest), off, str(len(found))])


def decryption(windows: int, data: Path) -> None:
    print("\nThe same changes despite errors of decryption")
    signals: dict[str, Signal] = {
        "white": STEADY["white"],
        "mean to 1": lambda rng, size: stepped(rng, size, size // 2, "mean", 1),
        "frequency to 0.7": lambda rng, size: stepped(rng, size, size // 2, "frequency", 0.7),
    }
    for title, signal in signals.items():
        row(title, [float(np.mean([survives_decryption(signal(rng, READINGS), rng) for rng in generators(windows)]))])
    few = max(windows // 10, 1)
    for name in PAPER_LABELS if data.is_dir() else ():
        values = np.loadtxt(data / "paper" / f"{name}.csv", skiprows=1)
        same = [survives_decryption(values, rng, alpha=0.05) for rng in generators(few)]
        row(f"{name}, alpha 0.05 ({few} times)", [float(np.mean(same))])


def milliseconds(work: Callable[[], object]) -> str:
    work()  # fills the caches, as the first of many streams does
    began = time.process_time()
    for _ in range(3):
        work()
    return f"{(time.process_time() - began) / 3 * 1000:.1f}"


def speed() -> None:
    row("\nProcessor time, ms".ljust(45), ["no change", "3 changes", "and period"])
    for count in (16, 100, 1000, 16_384):
        noise = np.random.default_rng(2).normal(size=count * 100)
        steady = blocks_of(noise, block_size=100)
        stairs = blocks_of(noise + 3 * (4 * np.arange(len(noise)) // len(noise)), block_size=100)
        jobs = [partial(find_changes, steady), partial(find_changes, stairs), partial(find_changes, stairs, period=730)]
        row(f"{count} blocks", [milliseconds(job) for job in jobs])


_SECTIONS: dict[str, Callable[[int, Path], None]] = {
    "paper": lambda windows, data: paper(data),
    "false-alarms": lambda windows, data: false_alarms(windows),
    "detection": lambda windows, data: detection(windows),
    "cycles": lambda windows, data: cycles(windows),
    "decryption": decryption,
    "speed": lambda windows, data: speed(),
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(_SECTIONS)))
@click.option("--data", type=click.Path(path_type=Path), default=DATA, help="Holds paper/.")
@click.option("--windows", type=click.IntRange(1), default=300, show_default=True, help="Simulated, for each figure.")
def accuracy(sections: tuple[str, ...], data: Path, windows: int) -> None:
    """False alarms, power, and the paper's recordings."""
    for name in sections or _SECTIONS:
        _SECTIONS[name](windows, data)
