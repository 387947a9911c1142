"""The summaries of a live stream. None needs a comparison, so their circuit is shallow."""

import numpy as np

from hushpoint.arrays import Floats


def live_summaries(rows: Floats) -> Floats:
    """For each row: its mean, its variance, and the mean squares of its first and second differences."""
    energies = [np.mean(np.diff(rows, order) ** 2, axis=1) for order in (1, 2)]
    return np.column_stack([rows.mean(axis=1), rows.var(axis=1, ddof=1), *energies])


def estimated_rates(first: Floats, second: Floats) -> Floats:
    """Turning rates, from the mean squares of the first and second differences; exactly so for Gaussian readings.

    A row that stands still counts as turning, as its ties do.
    """
    correlations = 1 - np.divide(second, 2 * first, out=np.full(len(first), 2.0), where=first > 0)
    rates: Floats = np.arccos(np.clip(correlations, -1, 1)) / np.pi
    return rates
