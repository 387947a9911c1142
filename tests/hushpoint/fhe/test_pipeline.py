"""From readings to a decrypted outcome, against the exact method. Toy rings make a window span many ciphertexts."""

import numpy as np
import pytest

from hushpoint.analysis.series import make_series
from hushpoint.crypto.pad_cipher import Keystream
from hushpoint.fhe import jobs, planner
from hushpoint.fhe.planner import make_plan
from hushpoint.fhe.rounding import ImplausibleResultError
from hushpoint.stats.reference import plain_curve, plain_peak
from hushpoint.stats.shape import shape_features
from hushpoint.stats.summaries import STATISTICS, summarise
from hushpoint.streams.rows import summarised
from tests.hushpoint.fhe.conftest import each_with_its_own_keys, only_openfhe
from tests.support.data import changing, reshaping

SIZES = [(9, 3, 4), (100, 10, 30), (333, 7, 250), (530, 23, 100), (1001, 31, 777), (700, 5, 123)]


@pytest.fixture
def evaluate(insecure_ring, insecure_keys, keys_by):
    insecure_ring(1024)

    def run(series, spoil=1.0):
        keys, size = insecure_keys(plan := make_plan(series.settings, keys_by)), plan.block_size
        lengths = {row.number: row.count for row in summarised(series.rows)}
        totals = []
        for numbers in plan.layout.by_matrix(lengths).values():
            piece = jobs.encrypt_rows(keys, {at: spoil * series.scaled[at * size :][:size] for at in numbers})
            totals.append(jobs.summarise_matrix(keys, jobs.MatrixParts({at: lengths[at] for at in numbers}, [piece])))
        outcomes = {}
        for name in plan.all_tracks:
            shift = series.settings.summary_shifts.get(name, 0.0)
            result = jobs.evaluate_window(keys, name, [total[name] for total in totals], lengths, shift)
            outcomes[name] = jobs.open_result(keys, name, result, lengths)
        return outcomes

    return run


@each_with_its_own_keys
@pytest.mark.parametrize(("size", "block_size", "at"), SIZES)
def test_curves_hold_every_summary(evaluate, size, block_size, at):
    series = make_series(np.round(changing("mean", size, at), 1), block_size=block_size)
    outcomes = evaluate(series)
    if series.settings.sees_shape:
        exact = shape_features(summarise(series.scaled, block_size, "shape"))
        np.testing.assert_allclose(shape_features(outcomes.pop("shape").moments), exact, rtol=2e-3, atol=2e-3)
    for name, curve in outcomes.items():
        exact = plain_curve(series.scaled, block_size, name).summaries
        np.testing.assert_allclose(curve.summaries, exact, atol=0.01 if name == "frequency" else curve.precision)
        assert curve.precision < (0.01 if name == "frequency" else 1e-5)


@each_with_its_own_keys
def test_a_quiet_signal_far_from_zero_keeps_its_shape_and_two_runs_round_alike(evaluate):
    series = make_series(0.9 + reshaping(2600, 1000) / 100, block_size=20, bounds=(0, 1))
    one, other = (evaluate(series)["shape"].moments for _ in range(2))
    exact = shape_features(summarise(series.scaled, 20, "shape"))
    np.testing.assert_allclose(shape_features(one), exact, rtol=5e-3, atol=5e-3)
    assert np.mean(one == other) > 0.95  # what differs is noise, which would tell of the key


@only_openfhe
@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(("size", "block_size", "at"), SIZES[1:5])
def test_index_is_the_plaintext_peak(evaluate, statistic, size, block_size, at):
    series = make_series(changing(statistic, size, at), block_size=block_size, statistics=(statistic,), result="index")
    exact = plain_peak(plain_curve(series.scaled, block_size, statistic), series.settings.summary_shifts[statistic])
    found = evaluate(series)[statistic]
    assert found == exact
    assert found.average == (pytest.approx(exact.average, abs=0.02) if statistic == "frequency" else None)


@only_openfhe
def test_index_is_the_plaintext_peak_where_matrices_are_merged(evaluate, monkeypatch):
    monkeypatch.setattr(planner, "_MERGED_FROM_SLOTS", 0)
    values = sum(changing(name, 803, 477) for name in STATISTICS)
    series = make_series(values, block_size=20, result="index")
    assert make_plan(series.settings).lanes > 1
    for name, found in evaluate(series).items():
        assert found == plain_peak(plain_curve(series.scaled, 20, name), series.settings.summary_shifts[name])


@each_with_its_own_keys
@pytest.mark.parametrize("removed", [1, 2, 3])
def test_rows_whose_pads_were_removed_early_give_the_same_curves(insecure_ring, insecure_keys, keys_by, removed):
    insecure_ring(1024)
    series = make_series(np.round(changing("mean", 120, 50), 1), block_size=10, uplink="pad")
    keys, lengths, padded, opened = (
        insecure_keys(make_plan(series.settings, keys_by)),
        dict.fromkeys(range(12), 10),
        [],
        [],
    )
    for first in (0, 4, 8):
        keystream = Keystream(bytes(32), "a", bytes([first]) * 16)
        words = {at: keystream.encrypt(at, series.scaled[10 * at :][:10]) for at in range(first, first + 4)}
        padded.append(jobs.PaddedRows(*jobs.make_pad(keys, keystream, 0), words))
    for rows in padded[:removed]:
        opened = [jobs.assemble(keys, jobs.MatrixParts({}, opened, [rows]))]
    totals = jobs.summarise_matrix(keys, jobs.MatrixParts(lengths, opened, padded[removed:]))
    pages = jobs.evaluate_window(keys, "shape", [totals.pop("shape")], lengths, 0)
    shape = jobs.open_result(keys, "shape", pages, lengths)
    np.testing.assert_allclose(shape.moments, summarise(series.scaled, 10, "shape"), atol=1e-3)
    for name, total in totals.items():
        curve = jobs.open_result(keys, name, jobs.evaluate_window(keys, name, [total], lengths, 0), lengths)
        exact = plain_curve(series.scaled, 10, name).summaries
        np.testing.assert_allclose(curve.summaries, exact, atol=0.01 if name == "frequency" else curve.precision)


@only_openfhe
def test_index_says_that_a_low_peak_is_quiet(evaluate):
    noise = np.random.default_rng(0).normal(size=400)
    assert evaluate(make_series(noise, bounds=(-20, 20), statistics=("mean",), result="index"))["mean"].quiet


def test_decrypted_values_are_rounded_so_that_two_runs_cannot_show_their_noise(evaluate):
    series = make_series(changing("mean", 400, 100), statistics=("mean", "variance"))
    for curve in evaluate(series).values():
        steps = curve.summaries / curve.precision
        np.testing.assert_array_equal(steps, np.rint(steps))


def test_a_result_that_no_readings_could_give_is_refused(evaluate):
    with pytest.raises(ImplausibleResultError):
        evaluate(make_series(changing("mean", 400, 100), statistics=("mean",)), spoil=-3.0)
