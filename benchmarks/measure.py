"""One `detect` job, with its cost in yardsticks and its peak memory."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

import hushpoint
from benchmarks.yardstick import yardstick
from hushpoint.arrays import Floats


@dataclass(frozen=True)
class Measurement:
    cost: dict[str, Any]
    yardstick: float  # the mean of one before and one after
    peak_memory: int  # of this process and its workers together
    keygen_memory: int  # the same, while the keys are made
    matches_plain: bool

    def ratio(self, *stages: str) -> float:
        return float(sum(self.cost[f"{stage}_seconds"] for stage in stages)) / self.yardstick


def signal(size: int) -> Floats:
    """Noise whose level, spread and rhythm all change two fifths of the way along."""
    white = np.random.default_rng(size).normal(size=size + 1)
    return np.where(np.arange(size) < 2 * size // 5, white[1:], 1 + white[1:] + white[:-1])


def resident(process: psutil.Process) -> int:
    return int(_with_children(process, lambda each: each.memory_info().rss))


def cpu_seconds(process: psutil.Process) -> float:
    return _with_children(process, lambda each: sum(each.cpu_times()[:4]))


def _with_children(process: psutil.Process, amount: Callable[[psutil.Process], float]) -> float:
    total = 0.0
    for each in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += amount(each)
    return total


def measure(values: Floats, **choices: Any) -> Measurement:
    before = yardstick()
    with _sampled_memory() as samples:
        report = hushpoint.detect(values, **choices)
    seconds, plain = (before + yardstick()) / 2, hushpoint.detect(values, plain=True, **choices)
    matches = all(found.estimate == plain.results[name].estimate for name, found in report.results.items())
    keygen = max(size for when, size in samples if when <= report.cost.get("keys_seconds", 0))
    return Measurement(report.cost, seconds, max(size for _, size in samples), keygen, matches)


@contextmanager
def _sampled_memory() -> Iterator[list[tuple[float, int]]]:
    """With the seconds since the start."""
    samples, done, started = [(0.0, 0)], threading.Event(), time.monotonic()

    def sample() -> None:
        while not done.wait(0.2):
            samples.append((time.monotonic() - started, resident(psutil.Process())))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield samples
    finally:
        done.set()
