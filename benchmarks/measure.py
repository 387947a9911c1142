"""One `detect` job, with its cost in yardsticks and its peak memory."""

import threading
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
    return Measurement(report.cost, seconds, max(samples), matches)


@contextmanager
def _sampled_memory() -> Iterator[list[int]]:
    samples, done = [0], threading.Event()

    def sample() -> None:
        while not done.wait(0.2):
            samples.append(resident(psutil.Process()))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield samples
    finally:
        done.set()
