"""`hushpoint.detect` with the types that people have."""

import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import hushpoint

VALUES = np.random.default_rng(0).normal(20, 0.3, 1000) + 2 * (np.arange(1000) >= 600)
MINUTES = pd.date_range("2024-03-13", periods=1000, freq="min")
HOLE = np.arange(1000) // 100 == 2


def changes(values, **options):
    report = hushpoint.detect(values, "mean", plain=True, **{"block_size": np.int64(20), **options})
    return [(change.index, change.time) for change in report.changes]


@pytest.mark.parametrize(
    "times",
    [
        MINUTES,
        MINUTES.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        pd.Series(MINUTES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        MINUTES.to_period(),
        *(MINUTES.to_numpy().astype(f"datetime64[{unit}]") for unit in ("m", "s", "ns")),
        *(MINUTES.to_numpy().astype(f"datetime64[{unit}]").astype(np.int64) for unit in ("s", "ms", "us", "ns")),
        list(MINUTES.to_pydatetime()),
        [at.isoformat() for at in MINUTES],
    ],
    ids=lambda times: f"{type(times).__name__} {getattr(times, 'dtype', '')}",
)
def test_times_of_any_type_and_unit(times):
    assert changes(VALUES, times=times) == [(600, "2024-03-13T10:00:00Z")]


def test_days():
    assert changes(VALUES, times=np.datetime64("2021-01-01") + np.arange(1000)) == [(600, "2022-08-24T00:00:00Z")]


@pytest.mark.parametrize("shape", [lambda at: at, pd.Series.to_frame, lambda at: at[::-1], pd.Series.to_period])
def test_a_series_brings_its_index(shape):
    assert changes(shape(pd.Series(VALUES, MINUTES))) == [(600, "2024-03-13T10:00:00Z")]


@pytest.mark.parametrize("values", [pd.Series(VALUES), VALUES[:, None], (10 * VALUES).astype(np.int16)])
def test_values_without_times(values):
    assert changes(values, alpha=np.float32(0.01)) == [(600, None)]


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.ma.masked_equal(np.where(HOLE, -9999, VALUES), -9999), {}),
        (np.where(HOLE, np.nan, VALUES), {"skip_nan": True}),
        (pd.Series(VALUES, dtype="Float64").mask(HOLE), {"skip_nan": True}),
    ],
)
def test_missing_values_are_counted_and_keep_their_places(values, options):
    report = hushpoint.detect(values, "mean", plain=True, block_size=20, **options).to_dict()
    assert (report["readings"], report["skipped"], report["results"]["mean"]["estimate"]) == (900, 100, 600)
    assert [change["index"] for change in report["changes"]] == [600]


def test_nan_is_refused_unless_it_is_to_be_skipped():
    with pytest.raises(hushpoint.InputError, match=r"entry 200 .* nan; skip_nan"):
        changes(np.where(HOLE, np.nan, VALUES))


def test_a_bare_period_counts_readings_unless_times_are_passed():
    rows = np.arange(2000)
    cycle = np.random.default_rng(1).normal(20, 0.3, 2000) + 2 * np.sin(rows * 2 * np.pi / 144) + (rows >= 1500)
    daily = pd.Series(cycle, pd.date_range("2024-03-13", periods=2000, freq="10min"))
    for options in ({"period": 144}, {"period": "1d"}, {"period": timedelta(days=1)}):
        assert [index for index, _ in changes(daily, **options)] == [1500]
    assert [index for index, _ in changes(cycle, period=86400, times=daily.index)] == [1500]
    with pytest.raises(hushpoint.InputError, match="'1d' needs times"):
        changes(cycle, period="1d")


def test_a_counter_changes_where_its_rate_does():
    assert changes(np.cumsum(np.append(0, VALUES)) % 10_000, counter=True) == [(601, None)]


def test_pandas_stays_optional():
    code = "import sys; sys.modules['pandas'] = None; import hushpoint; hushpoint.detect([1, 2, 3] * 9, plain=True)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(("period", "is_noted"), [("9h", True), ("8h", False)])
def test_a_period_that_the_readings_do_not_repeat_is_noted(period, is_noted):
    report = hushpoint.detect(np.sin(np.arange(1000) ** 2), times=MINUTES, period=period, plain=True)
    assert any("under two periods" in note for note in report.notes) == is_noted


@pytest.mark.parametrize(("swing", "period", "is_noted"), [(3, None, True), (3, 1440, False), (0, None, False)])
def test_a_cycle_that_could_hide_a_step_is_noted(swing, period, is_noted):
    values = swing * np.sin(np.arange(20_000) * 2 * np.pi / 1440) + np.random.default_rng(0).normal(size=20_000)
    report = hushpoint.detect(values, ["mean"], period=period, plain=True)
    assert report.results["mean"].status == "no-change"
    assert any("can hide a step" in note for note in report.notes) == is_noted
