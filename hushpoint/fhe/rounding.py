"""Round a decryption to an outcome. Its noise can give the key away (an IND-CPA-D attack), so none of it passes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.errors import HushpointError
from hushpoint.fhe.circuits.argmax import read_scores
from hushpoint.fhe.circuits.cusum import read_curve
from hushpoint.fhe.circuits.summaries import SUMMARIES, shape
from hushpoint.fhe.pipeline import curve_gain
from hushpoint.fhe.plan import Plan
from hushpoint.stats.cusum import summaries_of
from hushpoint.stats.outcome import Curve, Outcome, Peak, Shape
from hushpoint.stats.shape import FAR, POWERS, SHORTER_BY
from hushpoint.stats.summaries import RATE_PRECISION, Statistic

LIVE_PRECISION = 2.0**-33  # of a live stream's variance and energies, at their smallest

_LIVE_MEAN_STEP, _LIVE_DIGITS = 2.0**-27, 14  # noise grows with an energy, so only so many of its bits are kept
_MARGIN = 64  # between the estimated error and the rounding step
_RATE_STEP = 2.0**-5  # for the average turning rate of `index`
_DOUBLE = 2.0**-52  # the error of decoding, as a share of the largest slot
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


def shape_of(plan: Plan, vectors: Sequence[Floats], lengths: Mapping[int, int]) -> Shape:
    moments = shape.read_moments(plan, vectors, plan.layout.counts_by_matrix(lengths))
    _check_range(np.abs(moments) / 2.0 ** np.tile(POWERS, len(SHORTER_BY)), 1.0)
    steps = shape_steps(plan, moments, np.array(list(lengths.values())))
    return Shape(np.rint(moments / steps) * steps)


def shape_steps(plan: Plan, moments: Floats, counts: Ints) -> Floats:
    """Powers of two far above the error in each moment of each row."""
    noise, powers, amplified = plan.parameters.noise, np.tile(POWERS, len(SHORTER_BY)), np.abs(moments) * shape.GAINS
    # Noise in a reading is multiplied by the next lower power. Few readings may carry a high one, which bounds it.
    terms = np.maximum(counts - FAR, 1)[:, None]
    squares, fourths = np.abs(moments[:, 0::3]) + (4 * noise) ** 2, np.abs(moments[:, 2::3]) + (4 * noise) ** 4
    lower = np.stack([squares, fourths, np.sqrt(terms) * fourths**1.5], axis=2).reshape(len(moments), -1)
    from_readings = 8 * noise * powers * np.sqrt(lower / terms)
    of_lanes, of_rows = shape.mixing(plan)
    from_masks = 4 * of_lanes * amplified.max(axis=1, keepdims=True) + of_rows * np.sqrt((amplified**2).sum(axis=0))
    from_sums = 4 * noise * np.sqrt(plan.columns) / terms + _DOUBLE * amplified.max()
    error = from_readings + (from_masks + from_sums) / shape.GAINS
    steps: Floats = 2.0 ** np.ceil(np.log2(_MARGIN * error))
    return steps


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
