"""Each circuit under CKKS, on each engine, against the same circuit in the clear, and that against its formula."""

import numpy as np
import pytest

from hushpoint.crypto.pad_cipher import Keystream
from hushpoint.fhe import jobs, pipeline
from hushpoint.fhe.circuits import argmax, minimax
from hushpoint.fhe.circuits.cusum import cusum_pages, pack, read_curve
from hushpoint.fhe.circuits.sign import weighted_signs
from hushpoint.fhe.circuits.summaries import SUMMARIES
from hushpoint.fhe.engines import choice
from hushpoint.fhe.pieces import decode_piece, encode_piece, shares_of
from hushpoint.fhe.planner import make_plan
from hushpoint.fhe.rounding import rounded_live
from hushpoint.fhe.slots import ClearSlots, OutOfLevelsError
from hushpoint.stats.cusum import cusum
from hushpoint.stats.live_summaries import live_summaries
from hushpoint.stats.summaries import STATISTICS, summarise
from hushpoint.streams.settings import Bounds, LiveSettings, StreamSettings
from tests.hushpoint.fhe.conftest import only_openfhe

RNG = np.random.default_rng(0)


class Bench:
    def __init__(self, make_keys, keys_by, **choices):
        self.plan = make_plan(StreamSettings(bounds=Bounds(0, 1), **choices), keys_by)
        self.layout, self.keys = self.plan.layout, make_keys(self.plan)
        self.engine, self.cipher = choice.engine(self.keys), choice.cipher(self.keys)

    def opened(self, slots, gain=1.0):
        return self.cipher.decrypt(self.engine.dump(slots.rescaled())) / gain

    def assembled(self, pieces=(), padded=()):
        sheets, _ = decode_piece(jobs.assemble(self.keys, jobs.MatrixParts({}, pieces, padded)), self.plan)
        return [self.opened(self.engine.load(sheet)) for sheet in sheets]

    def twin(self, circuit, *inputs, error, gain=1.0):
        """The clear circuit's output, once the encrypted one has given the same at the same depth."""
        clear = circuit(*(ClearSlots(values, self.plan.parameters.depth) for values in inputs))
        encrypted = circuit(*(self.engine.load(self.cipher.encrypt(values, as_owner=True)) for values in inputs))
        assert encrypted.levels == clear.levels
        np.testing.assert_allclose(self.opened(encrypted, gain), clear.values / gain, atol=error)
        return clear.values


@pytest.fixture
def bench(insecure_ring, insecure_keys, keys_by):
    insecure_ring(512)
    return lambda **choices: Bench(insecure_keys, keys_by, **{"block_size": 13, "window_rows": 16, **choices})


def test_sums_and_replicates_rows_and_columns(bench):
    made = bench()
    columns, rows = made.layout.columns, made.layout.rows
    grid = RNG.random((columns, rows))
    row_sums = made.twin(lambda x: x.folded(rows, columns), grid.ravel(), error=1e-7).reshape(columns, rows)
    np.testing.assert_allclose(row_sums, np.tile(grid.sum(axis=0), (columns, 1)))
    column_sums = made.twin(lambda x: x.folded(1, rows), grid.ravel(), error=1e-7)[::rows]
    np.testing.assert_allclose(column_sums, grid.sum(axis=1))


@pytest.mark.parametrize("steps", [1, 7, 16, 100, 255])
def test_composes_any_rotation(bench, steps):
    values = RNG.random(256)
    np.testing.assert_array_equal(bench().twin(lambda x: x.rotated(steps), values, error=1e-7), np.roll(values, -steps))


@pytest.mark.parametrize("resolution", [2.0**-8, 2.0**-11, 2.0**-13])
def test_sign_is_within_a_hundredth_from_its_resolution_to_one(bench, resolution):
    made, sizes = bench(resolution=resolution), np.geomspace(resolution, 1, 127)
    values = np.concatenate([sizes, -sizes, [0, 0]])
    signs = made.twin(lambda x: weighted_signs(x, made.plan.step_sign, [1.0])[0], values, error=1e-3)
    np.testing.assert_allclose(signs, np.sign(values), atol=0.01)


def test_a_circuit_checks_its_depth_before_any_work():
    with pytest.raises(OutOfLevelsError):
        weighted_signs(ClearSlots(np.zeros(4), 5), minimax.design(0.1, 2)[0], [1.0])


@pytest.mark.parametrize("statistics", [STATISTICS, ("mean", "variance"), ("mean",), ("variance",), ("frequency",)])
def test_summaries_of_full_short_and_absent_rows(bench, statistics):
    made = bench(statistics=statistics)
    rows = {number: np.round(RNG.random(length), 1) for number, length in {0: 13, 1: 13, 5: 13, 15: 4}.items()}
    lengths = {number: len(row) for number, row in rows.items()}
    for name in statistics:
        summary = SUMMARIES[name]
        gain = made.plan.gain**summary.degree * summary.divisor(13)

        def circuit(x, name=name):
            return pipeline.row_totals(made.plan, [x * 1.0], lengths)[name]

        totals = made.twin(circuit, made.layout.place(rows), error=1e-3 if name == "frequency" else 1e-7, gain=gain)
        for number, row in rows.items():
            found = totals[number] / made.plan.gain**summary.degree / summary.divisor(len(row))
            assert found == pytest.approx(summarise(row, len(row), name)[0], abs=0.02 if name == "frequency" else 1e-9)


@pytest.mark.parametrize("packed", [False, True])
def test_cusum_across_matrices_gives_absent_rows_no_weight(bench, packed):
    made = bench()
    layout = made.layout
    summaries, present = RNG.random((3, layout.rows)), RNG.random((3, layout.rows)) < 0.8
    totals, count = [np.tile(of_matrix, layout.columns) for of_matrix in summaries], int(present.sum())

    def pages(*encrypted):
        found = cusum_pages(encrypted, list(1.0 * present), layout)
        return pack(found, layout) if packed else found

    parts = range(len(pages(*(ClearSlots(total, 9) for total in totals))))
    vectors = [made.twin(lambda *x, part=part: pages(*x)[part], *totals, error=1e-6) for part in parts]
    curve, mean = read_curve(vectors, count, layout, packed)
    np.testing.assert_allclose(curve, cusum(summaries[present]), atol=1e-12)
    assert mean == pytest.approx(summaries[present].mean())


@only_openfhe
@pytest.mark.parametrize("count", [2, 7, 16, 29], ids=lambda count: f"{count} rows")
@pytest.mark.parametrize("threshold", [0.1, 0.45])
@pytest.mark.parametrize("in_one_tile", [False, True])
def test_argmax_is_one_hot_also_where_the_pairs_exceed_a_ciphertext(bench, count, threshold, in_one_tile):
    count = min(count, 8) if in_one_tile else count
    made = bench(result="index", statistics=("mean",), window_rows=count)
    heights = RNG.permutation(np.linspace(0.4, 0.01, count - 1)) * RNG.choice([-1, 1], count - 1)
    chain, layout = made.plan.tracks["mean"].peak_sign, made.layout
    curve, circuit = layout.place({0: heights * argmax.GAIN}), argmax.argmax_by_offsets
    if in_one_tile:
        curve, circuit = ClearSlots(curve, 0).folded(1, argmax.tile_of(count, layout)).values, argmax.argmax_in_one_tile
    vector = made.twin(lambda x: circuit(x, count, threshold, chain, layout), curve, error=1e-4)
    expected = [*(np.abs(heights) == 0.4), threshold > 0.4]
    np.testing.assert_allclose(argmax.read_scores(vector, count, layout), expected, atol=0.01)


def test_both_uplinks_assemble_the_same_matrix(bench):
    made = bench()
    rows = {16 + at: RNG.random(13) for at in (0, 1, 2, 14)} | {31: np.array([0.0, 1.0, 0.5])}
    halves = [dict(list(rows.items())[:3]), dict(list(rows.items())[3:])]
    pieces, padded = [jobs.encrypt_rows(made.keys, half) for half in halves], []
    for nonce, half in zip((b"a" * 16, b"b" * 16), halves, strict=True):
        keystream = Keystream(bytes(32), "stream", nonce)
        words = {number: keystream.encrypt(number, row) for number, row in half.items()}
        padded.append(jobs.PaddedRows(*jobs.make_pad(made.keys, keystream, 1), words))
    for matrix in (made.assembled(pieces), made.assembled(padded=padded)):
        np.testing.assert_allclose(matrix, [made.layout.place(rows)], atol=1e-7)


def test_each_matrix_gets_its_own_rows_from_a_shared_ciphertext_and_nothing_else(bench):
    made, spans = bench(), [range(29, 35), range(3, 7), range(110, 116)]
    streams = [{number: RNG.random(13) for number in span} for span in spans]
    upload, shares = jobs.encrypt_rows(made.keys, *streams), shares_of(spans, made.layout)
    assert [list(each) for each in shares] == [[1, 2], [0], [6, 7]]
    for rows, of_stream in zip(streams, shares, strict=True):
        for matrix, share in of_stream.items():
            own = {number: row for number, row in rows.items() if made.layout.matrix_of(number) == matrix}
            np.testing.assert_allclose(
                made.assembled([encode_piece(upload, share)]), [made.layout.place(own)], atol=1e-7
            )


@pytest.mark.parametrize("uplink", ["ckks", "pad"])
@pytest.mark.parametrize("size", [3, 4, 13, 32])
def test_a_check_gives_each_row_s_live_summaries(bench, uplink, size):
    made = bench(live=LiveSettings(check_every=60), uplink=uplink, block_size=size)
    rows = dict(enumerate([RNG.random(size), np.arange(size) % 2.0, np.ones(size), np.empty(0), RNG.random(3)]))
    lengths = {number: len(row) for number, row in rows.items() if len(row)}
    if uplink == "ckks":
        parts = jobs.MatrixParts(lengths, [jobs.encrypt_rows(made.keys, {7: rows[0]}, dict(list(rows.items())[1:]))])
    else:
        keystream = Keystream(bytes(32), "stream", bytes(16))
        words = {number: keystream.encrypt(number, rows[number]) for number in lengths}
        parts = jobs.MatrixParts(lengths, padded=[jobs.PaddedRows(*jobs.make_pad(made.keys, keystream, 0), words)])
    found = jobs.open_check(made.keys, jobs.summarise_check(made.keys, parts), lengths)
    exact = np.concatenate([live_summaries(rows[number][None]) for number in lengths])
    np.testing.assert_allclose(found, exact, rtol=2**-13, atol=1e-8)
    np.testing.assert_array_equal(found, rounded_live(found))


def test_a_mask_of_zeros_gives_zeros(bench):
    """A short last row leaves a later sheet empty."""
    assert not bench().twin(lambda x: x * np.zeros(256), RNG.random(256), error=1e-7).any()
