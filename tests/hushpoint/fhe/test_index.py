"""`index` in the clear, for every way in which a window can lie in its matrices."""

import numpy as np
import pytest
from msgspec.structs import replace

from hushpoint.fhe import pipeline, planner
from hushpoint.fhe.circuits.argmax import read_scores
from hushpoint.fhe.circuits.sign import weighted_signs
from hushpoint.fhe.circuits.summaries import SUMMARIES
from hushpoint.fhe.slots import ClearSlots
from hushpoint.stats.cusum import cusum
from hushpoint.stats.summaries import STATISTICS, summarise
from hushpoint.streams.settings import Bounds, StreamSettings


def plan_of(statistic, block_size, rows):
    choices = {"statistics": (statistic,), "block_size": block_size, "window_rows": rows}
    return planner.make_plan(StreamSettings(bounds=Bounds(0, 1), result="index", **choices))


def scores_of(plan, statistic, rows, shift):
    lengths, totals = {number: len(row) for number, row in rows.items()}, []
    for numbers in plan.layout.by_matrix(rows).values():
        readings = ClearSlots(plan.layout.place({at: rows[at] for at in numbers}), plan.parameters.depth - 1)
        totals.append(pipeline.row_totals(plan, [readings], {at: lengths[at] for at in numbers})[statistic])
    scores = pipeline.window_result(plan, statistic, totals, lengths, shift)[0]
    return read_scores(scores.values, len(rows), plan.layout)


def all_ordered_pairs(plan, statistic, rows, shift):
    """The paper's argmax with the plan's own sign, so that near ties must come out alike too."""
    summaries = np.concatenate([summarise(row, len(row), statistic) for row in rows.values()])
    count, bound = len(rows), SUMMARIES[statistic].bound
    a = np.append(cusum(summaries)[:-1], pipeline.resolvable_shift(plan, statistic, shift) * count / 4)[:, None]
    a, chain = a * 2 / count / bound, plan.tracks[statistic].peak_sign
    one, other = (weighted_signs(ClearSlots(a + side * a[:-1].T, 99), chain, [1.0])[0].values for side in (-1, 1))
    return np.where(np.eye(count, count - 1), 1, (1 + one * other) / 2).prod(axis=1)


@pytest.mark.parametrize("merges", [False, True])
@pytest.mark.parametrize("statistic", ["mean", "variance"])
@pytest.mark.parametrize("seed", range(40))
def test_scores_are_those_of_all_ordered_pairs(insecure_ring, monkeypatch, statistic, seed, merges):
    insecure_ring(2048)
    monkeypatch.setattr(planner, "_MERGED_FROM_SLOTS", 0 if merges else 10**9)
    rng = np.random.default_rng(seed)
    size, count = int(rng.choice([4, 7, 16, 100])), int(rng.choice([2, 3, 5, 8, 9, 16, 17, 30, 33, 64, 100]))
    numbers = rng.integers(300) + np.sort(rng.choice(count + seed % 3 * 20, count, replace=False))
    rows = {int(at): rng.random(size - (at == numbers[-1])) for at in numbers}
    plan, shift = plan_of(statistic, size, count + seed % 2 * 9), rng.choice([0.0, 0.2])
    expected = all_ordered_pairs(plan, statistic, rows, shift)
    np.testing.assert_allclose(scores_of(plan, statistic, rows, shift), expected, atol=1e-6)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_merging_changes_no_score(insecure_ring, monkeypatch, statistic):
    insecure_ring(2048)
    rng = np.random.default_rng(0)
    rows = {at: rng.integers(0, 9, 64 - 30 * (at == 104)) / 8 for at in range(5, 105)}
    apart = scores_of(plan_of(statistic, 64, 100), statistic, rows, 0)
    monkeypatch.setattr(planner, "_MERGED_FROM_SLOTS", 0)
    np.testing.assert_allclose(scores_of(plan_of(statistic, 64, 100), statistic, rows, 0), apart, atol=1e-9)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("count", [8, 9, 33, 64])
def test_a_plan_with_the_levels_of_the_first_release_still_serves(insecure_ring, statistic, count):
    insecure_ring(2048)
    plan, rng = plan_of(statistic, 16, count), np.random.default_rng(count)
    track = plan.tracks[statistic]
    levels = 1 + 3 + 3 * len(track.peak_sign) + (count - 2).bit_length()
    parameters = replace(plan.parameters, depth=plan.parameters.depth + levels - track.levels)
    released = replace(plan, parameters=parameters, tracks={statistic: replace(track, levels=levels)})
    rows = {at: rng.integers(0, 100, 16) / 100 for at in range(count)}
    assert planner.serves(released, plan)
    assert not planner.serves(released, plan_of(statistic, 16, count + 1))
    np.testing.assert_allclose(scores_of(released, statistic, rows, 0), scores_of(plan, statistic, rows, 0))


def test_a_long_window_compares_each_pair_once_and_folds_few_matrices(monkeypatch):
    plan, rotations, signs = plan_of("mean", 1000, 1000), [], []
    rotated = ClearSlots.rotated
    monkeypatch.setattr(ClearSlots, "rotated", lambda x, steps: (rotations.append(x.levels), rotated(x, steps))[1])
    monkeypatch.setattr(pipeline.argmax, "weighted_signs", lambda *at: (signs.append(1), weighted_signs(*at))[1])
    rows = {at: np.full(1000, 0.4 + 0.2 * (at >= 613)) for at in range(1000)}
    assert scores_of(plan, "mean", rows, 0).argmax() + 1 == 613
    assert len(signs) == 32
    assert sum(levels > 20 for levels in rotations) < 150  # a fold for each matrix and tile would take 960
