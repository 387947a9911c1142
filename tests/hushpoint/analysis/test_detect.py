"""`hushpoint.detect`, at 128-bit security."""

import numpy as np
import pytest

import hushpoint
from hushpoint.analysis.series import fitted, make_series
from hushpoint.fhe.engines.choice import ENGINE
from hushpoint.fhe.planner import make_plan
from hushpoint.streams.settings import DEFAULT_RESOLUTION
from tests.support.data import PAPER_ESTIMATES, changing, needs_public_data, paper_cases, recording

long = pytest.mark.long


def verdicts(values, **choices):
    report = hushpoint.detect(values, **choices)
    found = {name: (finding.estimate, finding.status) for name, finding in report.results.items()}
    return found, [(change.index, change.statistic) for change in report.changes]


def assert_equals_plain(values, **choices):
    found = verdicts(values, **choices)
    assert found == verdicts(values, plain=True, **choices)
    return found[0]


@needs_public_data
@pytest.mark.parametrize("name", ["heart_rate", pytest.param("eeg", marks=long), pytest.param("network", marks=long)])
@pytest.mark.parametrize("statistics", [["frequency"], pytest.param(["mean", "variance", "frequency"], marks=long)])
def test_the_papers_recordings(name, statistics):
    found = assert_equals_plain(np.loadtxt(recording(name), skiprows=1), statistics=statistics, alpha=0.05)
    assert found["frequency"] == (PAPER_ESTIMATES[name], "change")


@needs_public_data
@long
@pytest.mark.parametrize("name", PAPER_ESTIMATES)
def test_the_papers_recordings_on_seal(site, name):
    site.env[ENGINE] = "seal"
    found = site.json(f"hushpoint detect {recording(name)} --statistic frequency")
    assert (found["cost"]["engine"], found["results"]["frequency"]["estimate"]) == ("seal", PAPER_ESTIMATES[name])


def test_without_openfhe_a_resolution_that_nobody_chose_is_the_finest_that_fits():
    values = np.cumsum(np.random.default_rng(0).normal(size=5000))
    wanted = make_series(values)
    taken, [note] = fitted(wanted, "seal")
    assert wanted.settings.resolution < taken.settings.resolution <= DEFAULT_RESOLUTION
    assert ("needs OpenFHE" in note, make_plan(taken.settings, "seal").parameters.ring) == (True, 2**15)
    assert fitted(wanted, "openfhe") == (wanted, [])
    chosen = make_series(values, resolution=wanted.settings.resolution)
    assert fitted(chosen, "seal") == (chosen, [])


@long
@pytest.mark.parametrize("result", ["curve", "index"])
@pytest.mark.parametrize("case", list(paper_cases(4)))
def test_the_papers_synthetic_cases(case, result):
    statistic, values = paper_cases()[case]
    estimate, _ = assert_equals_plain(values, statistics=[statistic], result=result)[statistic]
    assert abs(estimate - 20_000) <= 1000


@long
@pytest.mark.parametrize("result", ["curve", "index"])
@pytest.mark.parametrize(
    ("statistic", "size", "at"), [("mean", 1237, 200), ("variance", 5003, 4100), ("frequency", 2999, 700)]
)
def test_odd_sizes_with_changes_off_centre(statistic, size, at, result):
    found = assert_equals_plain(changing(statistic, size, at), statistics=[statistic], result=result, uplink="pad")
    assert found[statistic][1] == "change"


@pytest.mark.parametrize("uplink", ["ckks", "pad"])
def test_readings_that_fill_half_a_percent_of_the_bounds(uplink):
    values = changing("mean", 3001, 700) * changing("variance", 3001, 2200, seed=1)
    values = 900 + 5 * (values - values.min()) / np.ptp(values)
    found = assert_equals_plain(values, statistics=["mean", "variance"], bounds=(0, 1000), uplink=uplink)
    assert found["variance"][1] == "change"


def test_bounds_too_wide_for_the_resolution_are_never_no_change():
    report = hushpoint.detect(np.random.default_rng(0).random(400), statistics=["frequency"], bounds=(0, 5000))
    assert report.results["frequency"].status == "inconclusive"
    assert any("too wide for the resolution" in note for note in report.notes)


@pytest.mark.parametrize(
    "choices", [{"plain": True}, {"plain": True, "result": "index"}, {"statistics": ["mean", "variance"]}], ids=str
)
def test_a_constant_series_is_no_change(choices):
    found, changes = verdicts([21.5] * 50, **choices)
    assert set(found.values()) == {(None, "no-change")}
    assert not changes


@pytest.mark.parametrize(
    ("values", "choices", "cause"),
    [
        ([1, 2, 3], {}, "too few readings"),
        ([1, 2, float("nan")] * 5, {}, "entry 2 of the readings is nan"),
        (["a"] * 20, {}, "not a sequence of numbers"),
        (range(20), {"bounds": (5, 1)}, "not below the upper bound"),
        (range(20), {"statistics": ["median"]}, "no statistic 'median'"),
        (range(20), {"block_size": 19}, "do not make two blocks"),
        (range(20), {"alpha": 2}, "alpha must be"),
    ],
)
def test_bad_input_raises_its_cause(values, choices, cause):
    with pytest.raises(hushpoint.InputError, match=cause):
        hushpoint.detect(values, **choices)


@pytest.mark.parametrize(("uplink", "block_size"), [("ckks", 700), ("pad", 1000)])
def test_long_rows_that_span_ciphertexts_with_a_short_last_one(uplink, block_size):
    values, choices = (
        changing("variance", 133_300, 91_000),
        {"statistics": ["mean", "variance"], "block_size": block_size},
    )
    found, plain = (hushpoint.detect(values, plain=plain, uplink=uplink, **choices) for plain in (False, True))
    assert found.results == plain.results
    for name, summaries in plain.summaries.items():
        np.testing.assert_allclose(found.summaries[name], summaries, atol=1e-5)
