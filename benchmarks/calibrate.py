"""Simulate the table of thresholds: `python -m benchmarks.calibrate [steps] [shape]`.

Run it after any change to a test's scores. The steps take a quarter of an hour, and the shape a few minutes.
"""

import json
import re
import sys
from collections.abc import Callable
from itertools import combinations

import numpy as np

from benchmarks.signals import STEADY, blocks_of
from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import Blocks
from hushpoint.detectors.windowed.likelihood_ratio import Evidence
from hushpoint.detectors.windowed.noise_models import prepare
from hushpoint.detectors.windowed.scan import MIN_INTERVAL, combine, intervals
from hushpoint.detectors.windowed.shapes.likeness import block_ranks
from hushpoint.detectors.windowed.shapes.search import candidates
from hushpoint.detectors.windowed.significance import RATES, TABLE, table_key
from hushpoint.stats.shape import MIN_SHAPE_BLOCKS, SHAPE
from hushpoint.stats.summaries import STATISTICS

SIZES = (MIN_INTERVAL, 8, 12, 20, 40, 100, 300, 1000)
SUBSETS = [subset for count in (1, 2, 3) for subset in combinations(STATISTICS, count)]


def best_scores(blocks: Blocks) -> Floats:
    """The score of the best split for each of SUBSETS, which share the work."""
    mean_alone = Blocks({"mean": blocks.summaries["mean"]}, blocks.counts, blocks.positions)
    weigh = Evidence([*(prepare(blocks, name) for name in STATISTICS), prepare(mean_alone, "mean")])
    rows = [
        [-1 if name == "mean" and "variance" not in subset else STATISTICS.index(name) for name in subset]
        for subset in SUBSETS
    ]
    best = np.full(len(SUBSETS), -np.inf)
    for starts, steps, cost in intervals(len(blocks)):
        evidence = weigh.of_steps(starts, steps)
        best = np.maximum(best, [(combine(evidence[chosen]) - cost).max() for chosen in rows])
    return best


def shape_scores(blocks: Blocks) -> Floats:
    return np.array([candidates(block_ranks(blocks))[0].score])


def thresholds(size: int, scores_of: Callable[[Blocks], Floats] = best_scores) -> Floats:
    """By subset and rate, the score that the least favourable noise exceeds at that rate."""
    rng = np.random.default_rng([1, size])
    windows = min(max(150_000 // size, 250), 1500)  # of each noise
    block_size = min(max(size, 16), 100)  # longer blocks only bring the summaries closer to independent and normal
    scores = np.array(
        [
            [scores_of(blocks_of(signal(rng, size * block_size), block_size=block_size)) for _ in range(windows)]
            for signal in STEADY.values()
        ]
    )  # noise, window, subset
    quantiles = np.quantile(scores, 1 - np.array(RATES[:-1]), axis=1)  # rate, noise, subset
    # Few windows reach the last rate, so it comes from an exponential tail. Each noise's own scale is itself noisy,
    # and is averaged with that of all of them.
    excess = scores - quantiles[-1][:, None, :]
    scales = np.mean(excess, axis=1, where=excess > 0)
    rarest = quantiles[-1] + (scales + scales.mean(axis=0)) / 2 * np.log(RATES[-2] / RATES[-1])
    return np.vstack([quantiles.max(axis=1), rarest.max(axis=0)]).T


def main() -> None:
    """Rewrite the table, or the part of it that is named."""
    table, parts = json.loads(TABLE.read_text()), sys.argv[1:] or ["steps", SHAPE]
    for size in SIZES:
        print(f"Simulating windows of {size} blocks", file=sys.stderr)
        rows = dict(zip(map(table_key, SUBSETS), thresholds(size), strict=True)) if "steps" in parts else {}
        if SHAPE in parts and size >= MIN_SHAPE_BLOCKS:
            [rows[SHAPE]] = thresholds(size, shape_scores)
        for key, scores in rows.items():
            table.setdefault(key, {})[str(size)] = np.round(scores, 2).tolist()
    one_row_a_line = re.sub(r"\[[^]]*]", lambda row: json.dumps(json.loads(row[0])), json.dumps(table, indent=2))
    TABLE.write_text(one_row_a_line + "\n")


if __name__ == "__main__":
    main()
