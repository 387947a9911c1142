"""A recording, as a live stream would have seen it."""

import secrets
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from hushpoint.analysis.interpret import interpret
from hushpoint.analysis.live import change_of, curves_of, live_blocks, summaries_of
from hushpoint.analysis.report import Report
from hushpoint.analysis.series import Series
from hushpoint.arrays import Floats
from hushpoint.crypto.pad_cipher import SEED_BYTES, Keystream, new_nonce
from hushpoint.detectors.live.detector import LEARNING_BLOCKS, LiveDetector
from hushpoint.fhe import jobs
from hushpoint.fhe.cost import cost_of
from hushpoint.fhe.keys import PUBLIC, KeySet
from hushpoint.fhe.planner import make_plan
from hushpoint.fhe.rounding import rounded_live
from hushpoint.runtime.progress import ProgressBar
from hushpoint.stats.live_summaries import live_summaries
from hushpoint.streams.rows import RowSpan, summarised
from hushpoint.text import counted
from hushpoint.workers.environment import best_library
from hushpoint.workers.keygen import make_key_set
from hushpoint.workers.pool import Pool, cores

_BATCH = 64  # ciphertexts in memory at once


def replay(series: Series, *, plain: bool, progress: ProgressBar) -> Report:
    settings, rows, started = series.settings, summarised(series.rows), time.perf_counter()
    cost: dict[str, Any]
    if plain:
        summaries = plain_summaries(series)
        cost = {"evaluate_seconds": round(time.perf_counter() - started, 3), "ring_dimension": None}
    else:
        summaries, cost = _encrypted_summaries(series, rows, progress)
    detector, blocks, changes = LiveDetector(settings.block_size), list(live_blocks(settings, rows, summaries)), []
    usual: dict[str, list[tuple[float, float] | None]] = {name: [] for name in settings.statistics}
    for block in blocks:
        for name in settings.statistics:
            usual[name].append(None if detector.blocks_to_learn else detector.normal.usual[name].ends)
        if found := detector.push(block, settings).deviation:
            changes.append(change_of(found, block))
    columns = {str(name): np.array([summaries_of(block)[name] for block in blocks]) for name in settings.statistics}
    report = interpret(settings, series.rows, curves_of(settings, columns), unresolved=False)
    report.changes, report.usual, report.cost = changes, usual, cost
    if detector.normal.blocks <= LEARNING_BLOCKS:
        have = f"the recording has {counted(detector.normal.blocks, 'whole block')}"
        report.notes.append(f"{have}, and the first {LEARNING_BLOCKS} only teach; use a smaller block size")
    report.notes += series.notes(encrypted=False)
    return report


def taught_by(series: Series) -> LiveDetector:
    detector = LiveDetector(series.settings.block_size)
    for block in live_blocks(series.settings, summarised(series.rows), plain_summaries(series)):
        detector.push(block, series.settings)
    detector.settle()
    return detector


def plain_summaries(series: Series) -> Floats:
    """Rounded as a decryption is, so that both raise the same alerts."""
    scaled, size, rows = series.scaled, series.settings.block_size, summarised(series.rows)
    whole = len(scaled) // size * size
    parts = [scaled[:whole].reshape(-1, size), *([scaled[None, whole:]] if rows[-1].count < size else [])]
    return rounded_live(np.concatenate([live_summaries(part) for part in parts]))


def _encrypted_summaries(
    series: Series, rows: Sequence[RowSpan], progress: ProgressBar
) -> tuple[Floats, dict[str, Any]]:
    """With the very jobs that the three roles run, on ciphertexts that are full."""
    plan, scaled, found, spent = make_plan(series.settings), series.scaled, [], 0.0
    values = {row.number: scaled[row.number * plan.block_size :][: row.count] for row in rows}
    checks = [{row: values[row] for row in numbers} for numbers in plan.layout.by_matrix(values).values()]
    keystream = Keystream(secrets.token_bytes(SEED_BYTES), "file", new_nonce())
    with (
        tempfile.TemporaryDirectory(prefix="hushpoint-") as folder,
        closing(Pool(max(1, min(cores(), len(checks) // 8)), threads=1)) as curator,
        closing(Pool(1)) as cipher,
    ):
        with progress.step("Making keys"):
            keys = make_key_set(plan, Path(folder), durable=False)
            curator.warm_up(jobs.load_evaluation_keys, evaluating := replace(keys, secret=None))
        own = replace(keys.only([PUBLIC]), secret=keys.secret)
        with progress.bar("Encrypting and summarising", len(checks)) as advance:
            for first in range(0, len(checks), _BATCH):
                inputs = [_upload(cipher, own, keystream, check) for check in checks[first : first + _BATCH]]
                started = time.perf_counter()
                batches = (inputs[at : at + jobs.CHECKS_IN_A_JOB] for at in range(0, len(inputs), jobs.CHECKS_IN_A_JOB))
                running = [curator.submit(jobs.summarise_checks, evaluating, batch) for batch in batches]
                results = [result for future in running for result in future.result()]
                spent += time.perf_counter() - started
                for parts, result in zip(inputs, results, strict=True):
                    found.append(cipher.submit(jobs.open_check, own, result, parts.lengths).result())
                    advance()
    cost, parameters = cost_of(plan), plan.parameters
    return np.concatenate(found), {
        "evaluate_seconds": round(spent, 3),
        "ring_dimension": parameters.ring,
        "depth": parameters.depth,
        "engine": best_library(),
        "evaluation_key_bytes": cost.evaluation_key_bytes,
        "alert_bytes": len(checks) * cost.alert_bytes,
    }


def _upload(cipher: Pool, keys: KeySet, keystream: Keystream, rows: dict[int, Floats]) -> jobs.MatrixParts:
    lengths = {row: len(values) for row, values in rows.items()}
    if not keys.plan.removes_pad:
        return jobs.MatrixParts(lengths, [cipher.submit(jobs.encrypt_rows, keys, rows).result()])
    pad = cipher.submit(jobs.make_pad, keys, keystream, keys.plan.layout.matrix_of(min(rows))).result()
    words = {row: keystream.encrypt(row, values) for row, values in rows.items()}
    return jobs.MatrixParts(lengths, padded=[jobs.PaddedRows(*pad, words)])
