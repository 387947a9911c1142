"""Turn a scan's best score into a p-value, by the table that `calibrate` simulates."""

import json
from collections.abc import Collection
from functools import cache
from pathlib import Path

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.stats.summaries import STATISTICS

TABLE = Path(__file__).with_name("thresholds.json")
RATES = (0.9, 0.5, 0.25, 0.1, 0.01)  # the false-alarm rates for which the table holds a score
FURTHER_ALPHA = 0.05  # the most that each part of a cut window may risk, or a large alpha would cut without end
MANY_CUTS_FROM = 256  # blocks. A longer stretch is too slow to scan again after every single cut


def table_key(statistics: Collection[str]) -> str:
    """The table's name for a set of statistics."""
    return "+".join(name for name in STATISTICS if name in statistics)


@cache
def _thresholds(key: str) -> tuple[Floats, Floats]:
    rows = json.loads(TABLE.read_text())[key]
    return np.log([int(size) for size in rows]), np.array(list(rows.values()))


def p_value(score: float, key: str, size: int) -> float:
    """How often `size` blocks with no change reach this score, under the least favourable noise simulated."""
    log_sizes, table = _thresholds(key)
    # Beyond the table, chances to be fooled grow at most as the size does, and a score is twice a log likelihood.
    beyond = 2 * max(np.log(size) - log_sizes[-1], 0)
    scores = [float(np.interp(np.log(size), log_sizes, column) + beyond) for column in table.T]
    log_rates = np.log(RATES)
    if score <= scores[-1]:
        return float(np.exp(np.interp(score, scores, log_rates, left=0.0)))
    decay = (log_rates[-1] - log_rates[-2]) / (scores[-1] - scores[-2])  # the tail is exponential
    return float(np.exp(log_rates[-1] + decay * (score - scores[-1])))
