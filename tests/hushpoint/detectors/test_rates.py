"""False alarms, power and accuracy, on windows that the calibration never saw."""

import json
from itertools import pairwise
from math import isqrt

import numpy as np
import pytest

from benchmarks import accuracy, calibrate, recordings
from benchmarks.signals import STEADY, autoregressive, blocks_of, cyclic, stepped
from hushpoint.detectors.windowed.noise_models import prepare
from hushpoint.detectors.windowed.scan import best_splits
from hushpoint.detectors.windowed.search import find_changes
from hushpoint.detectors.windowed.significance import TABLE, p_value, table_key
from hushpoint.stats.summaries import STATISTICS

needs_data = pytest.mark.skipif(not accuracy.DATA.is_dir(), reason="the public data is not beside the repository")
FEW_OR_MANY = [(30, 0.07), pytest.param(300, 0.04, marks=pytest.mark.long)]


@pytest.mark.parametrize(("windows", "limit"), FEW_OR_MANY)
@pytest.mark.parametrize("noise", STEADY)
def test_false_alarms(noise, windows, limit):
    assert accuracy.alert_rate(STEADY[noise], windows) <= limit


@pytest.mark.parametrize(("windows", "limit"), FEW_OR_MANY)
def test_false_alarms_on_a_daily_cycle(windows, limit):
    days = (cyclic(rng, 10_000, "sinusoid", 1440) for rng in accuracy.generators(windows))
    assert np.mean([bool(accuracy.cycle_changes(values, 1440)) for values in days]) <= limit


@pytest.mark.parametrize(
    "statistics",
    [pytest.param(subset, marks=pytest.mark.long if len(subset) == 2 else []) for subset in calibrate.SUBSETS],
)
def test_alpha_is_neither_exceeded_nor_wasted(statistics):
    rates = [accuracy.alert_rate(noise, 50, 256, statistics, alpha=0.3) for noise in STEADY.values()]
    assert 0.15 <= max(rates) <= 0.45


def test_a_long_random_walk_is_mostly_quiet():
    walks = (blocks_of(np.cumsum(rng.normal(size=40_000)), block_size=10) for rng in accuracy.generators(4))
    assert sum(len(find_changes(blocks)) for blocks in walks) <= 1


@pytest.mark.parametrize("windows", [20, pytest.param(300, marks=pytest.mark.long)])
@pytest.mark.parametrize("statistics", [STATISTICS, ["frequency"]])
def test_a_change_of_rhythm_is_found(statistics, windows):
    def signal(rng, size):
        return stepped(rng, size, size // 2, "frequency", 0.7)

    assert accuracy.alert_rate(signal, windows, statistics=statistics) >= 0.95


def test_intervals_cover_a_weak_step():
    windows = (blocks_of(stepped(rng, 2500, 1000, "variance", 1.5)) for rng in accuracy.generators(60))
    changes = [change for blocks in windows for change in find_changes(blocks)]
    assert np.mean([change.earliest <= 20 <= change.latest for change in changes]) >= 0.85


@needs_data
def test_labelled_series():
    tuning = list(recordings.half_of(accuracy.DATA / "development", tuning=True))
    assert (np.array(recordings.scores(recordings.ours, tuning)) >= [0.62, 0.55, 0.85]).all()


@needs_data
@pytest.mark.parametrize("statistics", [STATISTICS, ["frequency"]])
@pytest.mark.parametrize(("name", "label"), accuracy.PAPER_LABELS.items())
def test_the_papers_recordings(name, label, statistics):
    values = np.loadtxt(accuracy.DATA / "paper" / f"{name}.csv", skiprows=1)
    found = accuracy.change_indexes(values, statistics, alpha=0.05)
    assert min(abs(index - label) for index in found) <= 2 * isqrt(len(values))


@needs_data
@pytest.mark.parametrize("name", accuracy.PAPER_LABELS)
def test_the_papers_recordings_change_alike_after_decryption(name):
    values = np.loadtxt(accuracy.DATA / "paper" / f"{name}.csv", skiprows=1)
    assert accuracy.survives_decryption(values, np.random.default_rng(0), alpha=0.05)


def test_f1_uses_each_detection_once():
    assert recordings.f1_score([10, 50], [9, 11], tolerance=2) == 0.5
    assert recordings.f1_score([], [9], tolerance=2) == 0


def test_simulated_readings_have_the_stated_correlation():
    values = autoregressive(np.random.default_rng(0), 100_000, 0.9)
    assert np.corrcoef(values[1:], values[:-1])[0, 1] == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize("size", [8, 70, 3200])
def test_p_values_fall_as_scores_rise(size):
    values = [p_value(score, table_key(STATISTICS), size) for score in range(-5, 60)]
    assert values[0] == 1
    assert values[-1] < 1e-6
    assert all(later <= earlier for earlier, later in pairwise(values))


def test_calibration_scores_windows_as_the_search_does():
    blocks = blocks_of(autoregressive(np.random.default_rng(0), 900, 0.9))
    for subset, score in zip(calibrate.SUBSETS, calibrate.best_scores(blocks), strict=True):
        some = blocks_of(autoregressive(np.random.default_rng(0), 900, 0.9), subset)
        best = next(best_splits({name: prepare(some, name) for name in subset}, 0, 30))
        assert best.score(subset) == pytest.approx(score)


@pytest.mark.long
def test_the_table_is_what_the_calibration_gives():
    table = json.loads(TABLE.read_text())
    stored = [table[table_key(subset)]["12"] for subset in calibrate.SUBSETS]
    assert calibrate.thresholds(12) == pytest.approx(np.array(stored), abs=0.02)
