"""The live detector, on generated signals. docs/live.md has its scores on real ones."""

import numpy as np
import pytest

import hushpoint
from hushpoint.analysis.live import live_blocks
from hushpoint.analysis.replay import plain_summaries
from hushpoint.analysis.series import make_series
from hushpoint.detectors.live import state
from hushpoint.detectors.live.detector import LiveDetector
from tests.support.data import noise

BLOCK, AT = 20, 3007  # a fault begins inside block 150
INDEX = np.arange(6000)
AFTER = INDEX >= AT
QUIET = noise(6000)


def replay(values, **choices):
    return hushpoint.detect(values, live=True, plain=True, **{"block_size": BLOCK, "bounds": (-100, 100), **choices})


def blocks_of(values, times=None, **live):
    series = make_series(values, times, block_size=BLOCK, bounds=(-100, 100), live=live)
    return series.settings, list(live_blocks(series.settings, series.rows, plain_summaries(series)))


def verdicts(values, **live):
    (settings, blocks), detector = blocks_of(values, **live), LiveDetector(BLOCK)
    found = ((at, detector.push(block, settings)) for at, block in enumerate(blocks))
    return [(at, each.ending or each.deviation.cause) for at, each in found if any(each)]


@pytest.mark.parametrize(
    ("values", "statistic", "cause", "blocks"),
    [
        (QUIET + 6 * AFTER, "mean", "unusual", 2),
        (QUIET - 1.2 * AFTER, "mean", "unusual", 12),
        (QUIET * (1 + 3 * AFTER), "variance", "unusual", 2),
        (QUIET / (1 + 4 * AFTER), "variance", "unusual", 5),
        (np.sin(np.cumsum(np.where(AFTER, 1.9, 0.63))) + QUIET / 10, "frequency", "unusual", 2),
        (np.where(AFTER, 0.3, QUIET), "variance", "stuck", 4),
        (QUIET - 20 * (AFTER & (INDEX < AT + 10)), "mean", "dip", 2),
        (QUIET + 20 * (AFTER & (INDEX < AT + 10)), "mean", "burst", 2),
    ],
    ids=["step", "small step", "more noise", "less noise", "rhythm", "stuck", "dip", "burst"],
)
def test_a_fault_is_told_once_soon_and_by_its_name(values, statistic, cause, blocks):
    [change] = replay(values).changes
    assert (change.statistic, change.cause, change.p_value) == (statistic, cause, None)
    assert AT < change.noticed_index <= 3000 + BLOCK * blocks
    assert change.index == pytest.approx(AT, abs=BLOCK * max(1, blocks // 3))


def test_an_alert_has_the_new_value_beside_the_usual_range():
    [change] = replay(QUIET + 10 + 6 * AFTER).changes
    assert (change.before, change.after) == pytest.approx((10, 16), abs=0.6)
    assert (change.usual_low, change.usual_high) == pytest.approx((9.4, 10.6), abs=0.25)


def cycling(blocks, period):
    """Like a fridge: on for a third of each period of so many blocks."""
    return 8 * (np.arange(blocks * BLOCK) % round(period * BLOCK) < period * BLOCK / 3) + noise(blocks * BLOCK) / 4


def test_a_drift_that_hides_in_a_cycle_is_told():
    values = 4 * np.sin(np.arange(20_000) / 60) + noise(20_000) / 4 + np.clip(np.arange(20_000) - 12_000, 0, None) / 400
    changes = replay(values).changes
    assert [(change.cause, change.index > 12_000, change.after > change.before) for change in changes] == [
        ("drift", True, True)
    ]


@pytest.mark.parametrize("values", [*(noise(20_000, seed) for seed in range(4)), cycling(1000, 7.3), [3.5] * 3000])
def test_it_is_silent_while_all_is_well(values):
    assert replay(values).changes == []


def test_it_can_alert_from_the_fiftieth_block_and_not_before():
    at_50, at_49 = (replay(QUIET[: 50 * BLOCK] + 9 * (INDEX[: 50 * BLOCK] >= block * BLOCK)) for block in (49, 48))
    assert [change.noticed_index for change in at_50.changes] == [50 * BLOCK]
    assert min([change.noticed_index for change in at_49.changes], default=1000) == 1000
    assert "only teach" in replay(QUIET[:900]).notes[0]


def test_a_weekend_is_told_once_and_remembered_over_weeks_at_a_fixed_size():
    """A block takes 200 s, so a week has 3,024. No two weekdays are quite alike."""
    readings = np.arange(3 * 3024 * BLOCK)
    day = readings / (432 * BLOCK)
    values = np.where(day % 7 < 5, 10 + 3 * np.sin(2 * np.pi * day) + noise(len(day)), noise(len(day), 1) / 3)
    (settings, blocks), detector, told, sizes = blocks_of(values, reading_every=10), LiveDetector(BLOCK), [], []
    for at, block in enumerate(blocks):
        told += [at] * bool(detector.push(block, settings).deviation)
        sizes += [len(state.encode(detector))] * (at % 3000 == 100)
    assert [at // 432 for at in told if at > 432] == [5]
    assert max(sizes) < min(1.1 * sizes[0], 1.01 * sizes[1], 45_000)


def test_a_fault_ends_as_back_or_as_lasted_and_the_way_back_is_no_alert():
    assert verdicts(QUIET + 6 * (AFTER & (INDEX < 3600))) == [(151, "unusual"), (183, "back")]
    assert verdicts(QUIET + 6 * AFTER) == [(151, "unusual"), (200, "lasted")]
    assert verdicts(QUIET + 6 * (AFTER & (INDEX < 5010))) == [(151, "unusual"), (200, "lasted")]


def test_a_second_fault_is_told_after_a_wild_reading():
    values = QUIET / 100 + 0.06 * (INDEX >= 5000)
    values[AT] = -99
    assert [change.index // 1000 for change in replay(values).changes] == [3, 5]


def test_a_sensor_that_rests_at_one_level_may_still_be_stuck_at_another():
    lamp = np.where(INDEX % 400 < 240, 0, 5 + QUIET)
    assert replay(lamp).changes == []
    assert [change.cause for change in replay(np.where(INDEX >= 4700, 5.2, lamp)).changes] == ["stuck"]


def test_a_limit_works_from_the_first_block_and_is_told_once_until_the_level_has_stayed_back():
    level = np.repeat([5, 0, 5, 5, *[0] * 14, 5, -5], BLOCK) + QUIET[:400] / 10
    assert verdicts(level, above=4, below=-4) == [
        (0, "above-limit"),
        (15, "back"),
        (18, "above-limit"),
        (19, "below-limit"),
    ]
    assert [change.limit for change in replay(QUIET + 6 * AFTER, above=3).changes] == [3]


def test_sensitivity_decides_how_small_a_change_is_told():
    def smallest(sensitivity):
        sizes = np.arange(0.2, 3, 0.1)
        return next(size for size in sizes if replay((QUIET + size * AFTER)[:3600], sensitivity=sensitivity).changes)

    assert smallest("high") < smallest("normal") < smallest("low")


def test_only_the_chosen_statistics_and_large_enough_shifts_are_told():
    assert not replay(QUIET * (1 + 3 * AFTER), statistics=["mean"]).changes
    assert [len(replay(QUIET + 6 * AFTER, min_shift=shift).changes) for shift in (4, 8)] == [1, 0]


@pytest.mark.parametrize("first", [3000, 3007])
def test_a_gap_is_no_change(first):
    values, kept = 20 * np.sin(INDEX / 150) + QUIET / 20, (first > INDEX) | (first + 400 <= INDEX)
    assert replay(values[kept], times=INDEX[kept] * 60.0).changes == []
    assert replay(values[kept]).changes != []


def test_neither_bounds_nor_units_matter():
    values = QUIET + 2 * AFTER
    found = [replay(values).changes, replay(values, bounds=(-500, 900)).changes]
    found.append(replay(1e6 + values / 1000, bounds=(1e6 - 1, 1e6 + 1)).changes)
    assert len({tuple(change.noticed_index for change in changes) for changes in found}) == len(found[0]) == 1


def test_a_detector_that_is_stored_after_every_block_gives_the_same_verdicts():
    settings, blocks = blocks_of(np.where(INDEX > 5000, 1, QUIET + 6 * (AFTER & (INDEX < 3600))), above=5)
    kept, stored = LiveDetector(BLOCK), state.encode(LiveDetector(BLOCK))
    for block in blocks:
        again = state.decode(stored)
        assert again.push(block, settings) == kept.push(block, settings)
        stored = state.encode(again)


def test_no_alert_depends_on_a_later_reading():
    values = QUIET * (1 + 3 * (INDEX > 4500)) + 6 * AFTER
    whole = replay(values).changes
    for end in (3020, 3040, 4520, 4540, 5000):
        assert replay(values[:end]).changes == [change for change in whole if change.noticed_index <= end]
    assert len(whole) == 2
