"""Changes of waveform, and the wander and outliers that are none."""

import numpy as np
import pytest

import hushpoint
from benchmarks import accuracy
from benchmarks.signals import autoregressive, blocks_of
from hushpoint.detectors.windowed.search import find_changes
from hushpoint.stats.shape import FEATURES, shape_features, shape_moments
from owner.alerts.alert import in_words
from tests.support.data import reshaping


def test_features_are_the_textbooks():
    [features] = shape_features(shape_moments(np.random.default_rng(0).exponential(0.01, (1, 400_000))))
    found = dict(zip(FEATURES, features, strict=True))
    expected = {"skewness": 2, "kurtosis": 9, "slope_skewness": 0, "step_kurtosis": 6, "step_roughness": 2**0.5}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.05, abs=0.02)


def test_a_change_that_keeps_all_three_statistics_is_found_and_named():
    report = hushpoint.detect(reshaping(10_000, 6000), plain=True)
    [change] = report.changes
    assert (change.index, change.cause, change.shape.feature) == (6000, "shape", "slope_skewness")
    assert change.earliest_index < 6000 < change.latest_index <= change.earliest_index + 400
    assert change.p_value < 1e-6
    assert report.results[change.statistic].status == "change"
    assert in_words(change).startswith("shape changed: slope skewness went from -")
    assert np.sign(report.shapes["slope_skewness"]).tolist() == [-1] * 60 + [1] * 40


def test_fewer_statistics_see_no_shape():
    assert hushpoint.detect(reshaping(10_000, 6000), ["mean", "variance"], plain=True).changes == []


@pytest.mark.parametrize(("scale", "offset"), [(1, 1), (2, 0)])
def test_a_plain_step_is_not_called_a_change_of_shape(scale, offset):
    values = np.random.default_rng(0).normal(size=10_000)
    values[5000:] = scale * values[5000:] + offset
    [change] = find_changes(blocks_of(values))
    assert (change.block, change.shape) == (50, None)


def test_many_changes_in_a_long_window_are_placed_to_the_block():
    values = np.concatenate([reshaping(20_000, 10_020, seed) for seed in range(3)])
    found = [change.block for change in find_changes(blocks_of(values, block_size=20))]
    assert found == pytest.approx([501, 1000, 1501, 2000, 2501], abs=2)


@pytest.mark.parametrize("noise", ["Cauchy", "rare events", "white + slow wander"])
@pytest.mark.parametrize(("windows", "limit"), [(60, 0.05), pytest.param(300, 0.05, marks=pytest.mark.long)])
def test_heavy_tails_and_wander_seldom_alert(noise, windows, limit):
    assert accuracy.alert_rate(accuracy.UNSTEADY[noise], windows) <= limit


def test_two_outliers_in_a_row_are_a_change_only_where_outliers_are_rare():
    values = np.random.default_rng(0).normal(size=10_000)
    values[5000:5200] *= 6
    assert [change.block for change in find_changes(blocks_of(values, ["variance"]))] == [50, 52]
    values.reshape(100, 100)[[10, 25, 70, 90]] *= 6
    assert find_changes(blocks_of(values, ["variance"])) == []


def test_a_sharp_small_step_is_told_beside_a_great_one():
    values = np.random.default_rng(0).normal(size=10_000) + np.repeat([0, 50, 50.6, 50.6], 2500)
    assert [change.block for change in find_changes(blocks_of(values))] == [25, 50]


def test_noise_on_a_few_levels_has_no_shape_to_change():
    drifting = np.round(np.linspace(0, 1, 10_000) + 0.3 * autoregressive(np.random.default_rng(0), 10_000, 0.1))
    assert not [change for change in find_changes(blocks_of(drifting)) if change.is_of_shape]


def test_a_pure_tone_that_beats_against_the_blocks_is_quiet():
    assert find_changes(blocks_of(np.sin(2 * np.pi * np.arange(10_000) / 25.02))) == []
