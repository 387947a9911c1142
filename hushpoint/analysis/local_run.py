"""One window from keys to decryption on this machine, with the very jobs that the three roles run."""

import secrets
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from hushpoint.analysis.series import Series
from hushpoint.arrays import Floats
from hushpoint.crypto.pad_cipher import SEED_BYTES, Keystream, new_nonce
from hushpoint.errors import InputError
from hushpoint.fhe import jobs
from hushpoint.fhe.cost import check_memory, cost_of, machine_memory
from hushpoint.fhe.keys import PUBLIC, KeySet
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.planner import make_plan
from hushpoint.runtime.progress import ProgressBar
from hushpoint.stats.outcome import Outcome
from hushpoint.stats.summaries import Measure
from hushpoint.storage.blobs import Blob, write_blob
from hushpoint.streams.rows import summarised
from hushpoint.text import in_bytes
from hushpoint.workers.environment import best_library
from hushpoint.workers.keygen import make_key_set
from hushpoint.workers.pool import Pool, cores

_BATCH_BYTES = 400e6  # of uploads on disk at once, so that neither disk nor memory grows with the series
_MAX_MEMORY = 8e9  # for extra workers; a single one may need more


def run_encrypted(series: Series, progress: ProgressBar) -> tuple[dict[Measure, Outcome], dict[str, Any]]:
    """Each statistic's outcome, and what it cost."""
    plan = make_plan(series.settings, best_library())
    check_memory(plan, machine_memory())
    _check_disk(plan)
    # With many matrices, a single-threaded worker on each core beats threads within one.
    matrices = -(-plan.window_rows // plan.layout.rows)
    fitting = int(min(_MAX_MEMORY, machine_memory() / 2) // cost_of(plan).curator_memory)
    workers = max(1, min(cores(), fitting, matrices // 4)) if plan.result == "curve" else 1
    with (
        tempfile.TemporaryDirectory(prefix="hushpoint-") as folder,
        closing(Pool(workers, threads=max(1, cores() // workers))) as pool,
    ):
        run = _Run(series, plan, Path(folder), pool, progress)
        return run.outcomes(), run.cost()


class _Run:
    def __init__(self, series: Series, plan: Plan, folder: Path, pool: Pool, progress: ProgressBar) -> None:
        self._settings, self._scaled, self._plan = series.settings, series.scaled, plan
        self._folder, self._pool, self._progress = folder, pool, progress
        self._lengths = {row.number: row.count for row in summarised(series.rows)}
        self._keystream = Keystream(secrets.token_bytes(SEED_BYTES), "file", new_nonce())
        self._seconds: dict[str, float] = defaultdict(float)
        self._bytes = {"upload_bytes": 0, "pad_bytes": 0, "alert_bytes": 0, "encrypt_memory_bytes": 0}

    def outcomes(self) -> dict[Measure, Outcome]:
        with self._progress.step("Making keys"), self._timed("keys"):
            keys = make_key_set(self._plan, self._folder, durable=False)
        totals = self._row_totals(keys)
        shifts: dict[str, float] = dict(self._settings.summary_shifts.items())
        with self._progress.step("Detecting under encryption"), self._evaluating("window"):
            running = {
                name: self._pool.submit(jobs.evaluate_window, keys, name, of_rows, self._lengths, shifts.get(name, 0.0))
                for name, of_rows in totals.items()
            }
            results = {name: future.result() for name, future in running.items()}
        self._bytes["alert_bytes"] = sum(len(data) for result in results.values() for data in result)
        with self._timed("decrypt"):
            return {
                name: self._pool.submit(jobs.open_result, keys, name, result, self._lengths).result()
                for name, result in results.items()
            }

    def cost(self) -> dict[str, Any]:
        seconds = {"evaluate": self._seconds["summarise"] + self._seconds["window"], **self._seconds}
        return {
            **{f"{stage}_seconds": round(spent, 3) for stage, spent in seconds.items()},
            "ring_dimension": self._plan.parameters.ring,
            "depth": self._plan.parameters.depth,
            "engine": self._plan.keys_by,
            "evaluation_key_bytes": cost_of(self._plan).evaluation_key_bytes,
            **self._bytes,
            "worker_memory_bytes": self._pool.peak_memory(),
        }

    def _row_totals(self, keys: KeySet) -> dict[Measure, list[Blob]]:
        matrices = list(self._plan.layout.by_matrix(self._lengths).values())
        size = 2 * cores() * max(1, int(_batch_bytes(self._plan) / cost_of(self._plan).pad_bytes / (2 * cores())))
        totals: dict[Measure, list[Blob]] = defaultdict(list)
        with self._progress.bar("Encrypting and summarising", 2 * len(matrices)) as advance:
            for first in range(0, len(matrices), size):
                uploads = self._folder / "uploads"
                uploads.mkdir()
                with self._timed("encrypt"), closing(Pool(1)) as cipher:  # SEAL keeps its memory until its worker ends
                    batch = []
                    for rows in matrices[first : first + size]:
                        batch.append(self._upload(cipher, keys, {row: self._row(row) for row in rows}, uploads))
                        advance()
                    self._seconds["encrypt_processor"] += cipher.processor_seconds()
                    self._bytes["encrypt_memory_bytes"] = cipher.peak_memory()
                with self._timed("load"):
                    self._pool.warm_up(jobs.load_evaluation_keys, keys)
                with self._evaluating("summarise"):
                    running = [self._pool.submit(jobs.summarise_matrix, keys, parts) for parts in batch]
                    while running:
                        for name, data in running.pop(0).result().items():
                            totals[name].append(_keep(data, self._folder))
                        advance()
                shutil.rmtree(uploads)
        return totals

    def _row(self, row: int) -> Floats:
        return self._scaled[row * self._plan.block_size :][: self._lengths[row]]

    def _upload(self, cipher: Pool, keys: KeySet, rows: Mapping[int, Floats], folder: Path) -> jobs.MatrixParts:
        keys = replace(keys.only([PUBLIC]), secret=keys.secret)
        lengths = {row: len(values) for row, values in rows.items()}
        if self._settings.uplink == "ckks":
            piece = _keep(cipher.submit(jobs.encrypt_rows, keys, rows).result(), folder)
            self._bytes["upload_bytes"] += piece.size
            return jobs.MatrixParts(lengths, pieces=[piece])
        words = {row: self._keystream.encrypt(row, values) for row, values in rows.items()}
        making = cipher.submit(jobs.make_pad, keys, self._keystream, self._plan.layout.matrix_of(min(rows)))
        cosines, sines = (_keep(data, folder) for data in making.result())
        self._bytes["upload_bytes"] += sum(map(len, words.values()))
        self._bytes["pad_bytes"] += cosines.size + sines.size
        return jobs.MatrixParts(lengths, padded=[jobs.PaddedRows(cosines, sines, words)])

    @contextmanager
    def _evaluating(self, stage: str) -> Iterator[None]:
        before = self._pool.processor_seconds()
        with self._timed(stage):
            yield
        self._seconds["evaluate_processor"] += max(0.0, self._pool.processor_seconds() - before)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._seconds[stage] += time.perf_counter() - started


def _keep(data: bytes, folder: Path) -> Blob:
    return write_blob(folder / secrets.token_hex(8), data, durable=False)


def _batch_bytes(plan: Plan) -> float:
    """More for `index`, so that encrypting ends before its large keys are loaded."""
    return max(_BATCH_BYTES, cost_of(plan).evaluation_key_bytes / 2 * (plan.result == "index"))


def _check_disk(plan: Plan) -> None:
    needed, free = (
        cost_of(plan).evaluation_key_bytes + _batch_bytes(plan),
        shutil.disk_usage(tempfile.gettempdir()).free,
    )
    if needed > free:
        cause = f"this plan needs {in_bytes(needed)} in {tempfile.gettempdir()} and {in_bytes(free)} is free"
        raise InputError(cause, "set TMPDIR to a larger disk")
