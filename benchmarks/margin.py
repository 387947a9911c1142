"""How far the noise in a decryption stays below the step to which it is rounded. The keys serve nothing else."""

import itertools
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click
import numpy as np

from benchmarks.measure import signal
from hushpoint.arrays import Floats
from hushpoint.crypto.pad_cipher import SEED_BYTES, Keystream, new_nonce
from hushpoint.fhe import jobs, pipeline
from hushpoint.fhe.circuits.cusum import read_curve
from hushpoint.fhe.circuits.live_sums import read_sums
from hushpoint.fhe.circuits.summaries.shape import read_moments
from hushpoint.fhe.engines import choice
from hushpoint.fhe.keys import KeySet
from hushpoint.fhe.pieces import encode_piece, read_stored, shares_of
from hushpoint.fhe.plan import LIBRARIES
from hushpoint.fhe.planner import make_plan
from hushpoint.fhe.rounding import live_steps, rounding_step, shape_steps
from hushpoint.runtime.cli import echo_table
from hushpoint.stats.cusum import summaries_of
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import STATISTICS, Measure
from hushpoint.streams.settings import UPLINKS, Bounds, LiveSettings, StreamSettings, Uplink
from hushpoint.workers.environment import openfhe_python
from hushpoint.workers.keygen import make_key_set
from hushpoint.workers.pool import cores
from hushpoint.workers.worker import Worker

_ROWS, _BLOCK = 60, 100
_WAYS = ("ckks", "ckks, shared", "pad")


@click.command()
def margin() -> None:
    """The rounding step, divided by the deviation of the noise. Noise is what differs between two runs."""
    smooth = Bounds(-8, 8).scale(signal(_ROWS * _BLOCK))
    cases = [(way, smooth) for way in _WAYS] + [("ckks, many ties", np.round(smooth * 16) / 16)]
    rows: list[tuple[object, ...]] = [("plan", "engine", "uplink", *STATISTICS, SHAPE)]
    for names, library in itertools.product((STATISTICS[:2], STATISTICS), LIBRARIES):
        plan = make_plan(StreamSettings(bounds=Bounds(0, 1), statistics=names), library)
        with ExitStack() as stack:
            keys = make_key_set(plan, Path(stack.enter_context(tempfile.TemporaryDirectory())), durable=False)
            stack.callback((worker := Worker(cores(), openfhe_python() if library == "openfhe" else None)).stop)
            for way, values in cases:
                one, other = (worker.call(_unrounded, keys, way, values, timeout=600) for _ in range(2))
                found = {name: _margin(keys, name, one[name], other[name]) for name in one}
                rows.append((" ".join(names), library, way, *(found.get(name, "-") for name in (*STATISTICS, SHAPE))))
    echo_table(rows)
    click.echo()
    live = [(uplink, library, *_live_margins(uplink, library)) for uplink in UPLINKS for library in LIBRARIES]
    echo_table([("live", "engine", "mean", "variance", "first differences", "second differences"), *live])


def _live_margins(uplink: Uplink, library: str) -> list[str]:
    """For readings that hardly move, since the steps are smallest there."""
    plan = make_plan(
        StreamSettings(bounds=Bounds(0, 1), uplink=uplink, block_size=10, live=LiveSettings(check_every=1))
    )
    with ExitStack() as stack:
        keys = make_key_set(plan, Path(stack.enter_context(tempfile.TemporaryDirectory())), durable=False)
        stack.callback((worker := Worker(1, openfhe_python() if library == "openfhe" else None)).stop)
        one, other = (worker.call(_unrounded_check, keys, timeout=600) for _ in range(2))
    return [f"{ratio:,.0f}" for ratio in live_steps(one).min(axis=0) / (np.std(one - other, axis=0) / 2**0.5)]


def _unrounded_check(keys: KeySet) -> Floats:
    layout, keystream = keys.plan.layout, Keystream(bytes(SEED_BYTES), "x", new_nonce())
    rows = dict(enumerate(0.9 + signal(10 * layout.rows).reshape(-1, 10) / 1e4))
    parts = jobs.MatrixParts(lengths := dict.fromkeys(rows, 10), [jobs.encrypt_rows(keys, rows)])
    if keys.plan.removes_pad:
        words = {row: keystream.encrypt(row, of_row) for row, of_row in rows.items()}
        parts = jobs.MatrixParts(lengths, padded=[jobs.PaddedRows(*jobs.make_pad(keys, keystream, 0), words)])
    vector = choice.cipher(keys).decrypt(read_stored(jobs.summarise_check(keys, parts), keys.plan))
    return read_sums(vector, layout.counts(lengths), layout)


def _margin(keys: KeySet, name: Measure, one: Floats, other: Floats) -> str:
    if name == SHAPE:  # of the moment that has the least
        in_steps = (one - other) / shape_steps(keys.plan, one, np.full(_ROWS, _BLOCK))
        return f"{2**0.5 / in_steps.std(axis=0).max():,.0f}"
    step = 1 / (4 * (_BLOCK - 2)) if name == "frequency" else rounding_step(keys.plan, name, float(one.max()))
    return f"{step / (np.std(one - other) / 2**0.5):,.0f}"


def _unrounded(keys: KeySet, way: str, values: Floats) -> dict[Measure, Floats]:
    plan, rows = keys.plan, dict(enumerate(values.reshape(_ROWS, _BLOCK)))
    lengths = dict.fromkeys(rows, _BLOCK)
    if way == "pad":
        keystream = Keystream(bytes(SEED_BYTES), "x", new_nonce())
        words = {row: keystream.encrypt(row, of_row) for row, of_row in rows.items()}
        parts = jobs.MatrixParts(lengths, padded=[jobs.PaddedRows(*jobs.make_pad(keys, keystream, 0), words)])
    else:
        streams = [{7: rows[0]}, rows] if way == "ckks, shared" else [rows]
        share = shares_of([range(min(each), max(each) + 1) for each in streams], plan.layout)[-1][0]
        parts = jobs.MatrixParts(lengths, [encode_piece(jobs.encrypt_rows(keys, *streams), share)])
    found = {}
    for name, total in jobs.summarise_matrix(keys, parts).items():
        result = jobs.evaluate_window(keys, name, [total], lengths, 0.0)
        vectors = [choice.cipher(keys).decrypt(read_stored(data, plan)) for data in result]
        if name == SHAPE:
            found[name] = read_moments(plan, vectors, plan.layout.counts_by_matrix(lengths))
        else:
            vectors = [vector / pipeline.curve_gain(plan, name) for vector in vectors]
            found[name] = summaries_of(*read_curve(vectors, _ROWS, plan.layout, plan.packs_pages))
    return found
