"""Series for tests: generated ones, and the public recordings where they lie beside the repository."""

from pathlib import Path

import numpy as np
import pytest

from hushpoint.stats.summaries import summarise

PUBLIC = Path(__file__).resolve().parents[3] / "shared" / "data"
PAPER_ESTIMATES = {"heart_rate": 4005, "eeg": 46604, "network": 23800}
EPOCH = 1_700_000_000

needs_public_data = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public data is not beside the repository")


def recording(name):
    return PUBLIC / "paper" / f"{name}.csv"


def autoregressive(noise, coefficients):
    values = np.array(noise, dtype=float)
    for at in range(1, len(values)):
        values[at] += coefficients[at] * values[at - 1]
    return values


def changing(statistic, size, at, seed=0):
    """Noise whose level, spread or rhythm changes clearly at one reading."""
    noise, after = np.random.default_rng(seed).normal(size=size), np.arange(size) >= at
    if statistic == "frequency":
        return autoregressive(noise, np.where(after, 0.8, -0.4))
    return noise + 2 * after if statistic == "mean" else noise * (1 + 1.5 * after)


def paper_cases(size=40_000, seed=0):
    """The seven synthetic cases of Mazzone, Micali and Pronesti, as (statistic, readings) by name."""
    rng, after = np.random.default_rng(seed), np.arange(size) >= size // 2
    uniform, coefficients = rng.uniform(-(3**0.5), 3**0.5, size), np.where(after, 0.7, 0.3)
    return {
        "mean-normal": ("mean", rng.normal(size=size) + after),
        "mean-uniform": ("mean", uniform + after),
        "variance-normal": ("variance", rng.normal(size=size) * np.sqrt(1 + after)),
        "variance-uniform": ("variance", uniform * np.sqrt(1 + after)),
        "frequency-normal": ("frequency", autoregressive(rng.normal(size=size), coefficients)),
        "frequency-laplace": ("frequency", autoregressive(rng.laplace(size=size), coefficients)),
        "frequency-t5": ("frequency", autoregressive(rng.standard_t(5, size), coefficients)),
    }


def write_column(path, values):
    path.write_text("value\n" + "".join(f"{value!r}\n" for value in np.asarray(values).tolist()))
    return path


def stepping(size, *changes):
    """A level that goes from 0 to 4 and back at these readings. Its noise does not depend on NumPy's generator."""
    at = np.arange(size)
    return np.round(np.sin(at**2) + 4 * (np.searchsorted(changes, at, side="right") % 2), 3)


def append_timed(path, values, first, end):
    """Add `values[first:end]` to a log with one reading a second, the very first of them at EPOCH."""
    with path.open("a") as file:
        file.write("time,value\n" * (not first) + "".join(f"{EPOCH + at},{values[at]}\n" for at in range(first, end)))


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def block_means(*series, block_size=10):
    """What the owner should decrypt of series that each end a stream."""
    return pytest.approx(
        [mean for values in series for mean in summarise(np.asarray(values), block_size, "mean")], abs=1e-5
    )


def stepping_at(size, at, seed=0):
    return noise(size, seed) + 5 * (np.arange(size) >= at)


def reshaping(size, at, seed=0):
    """A noisy sawtooth that is played backwards from `at` on, which keeps its mean, variance and turning rate."""
    tooth = np.arange(size) % 10 / 10
    return np.where(np.arange(size) < at, tooth, 0.9 - tooth) + np.random.default_rng(seed).normal(0, 0.05, size)
