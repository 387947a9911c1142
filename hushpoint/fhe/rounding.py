"""Round a decryption to an outcome. Its noise can give the key away (an IND-CPA-D attack), so none of it passes."""

import math
from collections.abc import Sequence

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.errors import HushpointError
from hushpoint.fhe.circuits.argmax import read_scores
from hushpoint.fhe.circuits.cusum import read_curve
from hushpoint.fhe.circuits.summaries import SUMMARIES
from hushpoint.fhe.pipeline import curve_gain
from hushpoint.fhe.plan import Plan
from hushpoint.stats.cusum import summaries_of
from hushpoint.stats.outcome import Curve, Outcome, Peak
from hushpoint.stats.summaries import RATE_PRECISION, Statistic

LIVE_PRECISION = 2.0**-33  # of a live stream's variance and energies, at their smallest

_LIVE_MEAN_STEP, _LIVE_DIGITS = 2.0**-27, 14  # noise grows with an energy, so only so many of its bits are kept
_MARGIN = 64  # between the estimated error and the rounding step
_RATE_STEP = 2.0**-5  # for the average turning rate of `index`
_OVERSHOOT = 0.1  # past a summary's range, which neither noise nor ripple explains


class ImplausibleResultError(HushpointError):
    """No readings could have given this result: the computation went wrong."""


def outcome_of(plan: Plan, statistic: Statistic, vectors: Sequence[Floats], counts: Sequence[int]) -> Outcome:
    """`vectors` is the decrypted output of `window_result`, a curve's gain already divided out."""
    if plan.result == "index":
        return _peak(plan, vectors, len(counts))
    summaries = summaries_of(*read_curve(vectors, len(counts), plan.layout, plan.packs_pages))
    _check_range(summaries, SUMMARIES[statistic].bound)
    if statistic == "frequency":
        # An exact rate is a whole number of quarter turns.
        quarters = 4 * (np.array(counts) - 2)
        return Curve(np.clip(np.rint(summaries * quarters) / quarters, 0, 1), RATE_PRECISION)
    step = rounding_step(plan, statistic, float(np.abs(summaries).max()))
    return Curve(np.maximum(np.rint(summaries / step) * step, 0), step)


def rounding_step(plan: Plan, statistic: Statistic, largest: float) -> float:
    """A power of two far above the error in a mean or a variance, for a window whose summaries reach `largest`."""
    parameters, summary, amplified = plan.parameters, SUMMARIES[statistic], curve_gain(plan, statistic)
    # A variance feels noise in the readings only through their spread.
    from_readings = parameters.noise * (2 * math.sqrt(largest / plan.block_size) if statistic == "variance" else 1)
    # Every column adds noise to a row's total, padding too, but only after the gain.
    from_sums = 4 * parameters.noise * max(1, 4 * math.sqrt(plan.columns) / plan.block_size) / plan.gain
    weight = amplified / float(summary.divisor(np.array(float(plan.block_size)))) / plan.gain**summary.degree
    from_weights = parameters.encoding_noise / weight * largest * math.sqrt(plan.window_rows + plan.layout.rows)
    error = max(from_readings, from_sums, from_weights, parameters.noise / amplified)
    return 2.0 ** math.ceil(math.log2(_MARGIN * error))


def rounded_live(summaries: Floats) -> Floats:
    """A live stream's, by row."""
    _check_range(summaries / [1, 1, 1, 4], 1.0)
    steps = live_steps(summaries)
    rounded: Floats = np.maximum(np.rint(summaries / steps) * steps, 0)
    return rounded


def live_steps(summaries: Floats) -> Floats:
    steps: Floats = np.maximum(2.0 ** (np.frexp(summaries)[1] - _LIVE_DIGITS), LIVE_PRECISION)
    steps[:, 0] = _LIVE_MEAN_STEP
    return steps


def _peak(plan: Plan, vectors: Sequence[Floats], count: int) -> Peak:
    scores, average = read_scores(vectors[0], count, plan.layout), None
    if len(vectors) > 1:
        average = round(read_curve(vectors[1:], count, plan.layout, packed=False)[1] / _RATE_STEP) * _RATE_STEP
    _check_range(scores, 1.0)
    best = int(np.argmax(scores[:-1]))
    # Every rival too close to tell apart halves the winner's score, until noise could pick the wrong one.
    resolved = scores[best] > max(2.0**-16, 2**8 * plan.parameters.noise)
    return Peak(best + 1 if resolved else None, quiet=bool(scores[-1] > 0.5), average=average)


def _check_range(values: Floats, bound: float) -> None:
    if not np.all((values > -_OVERSHOOT) & (values < bound + _OVERSHOOT)):
        raise ImplausibleResultError("the decrypted values are out of range")
