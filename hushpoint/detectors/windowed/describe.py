"""Say what a split means: which statistics moved, from what to what, and when."""

from dataclasses import dataclass

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import BlockChange, Blocks
from hushpoint.detectors.windowed.binary_segmentation import split_p_value
from hushpoint.detectors.windowed.noise_models import least_noise, prepare, resolution
from hushpoint.detectors.windowed.scan import MOVED, Split

_MAX_RAMP = 3  # blocks
_RAMP_VARIANCES = 6  # the square of a straight ramp's height is 12 times its variance, or more if it is cut up
PLAUSIBLE = 8.0  # how much worse than the best a time may fit, in twice the log likelihood, and stay in the interval


@dataclass(frozen=True)
class _Shift:
    """One channel's step, taken at face value."""

    strength: float  # on the scale of a split's evidence
    misfit: Floats  # twice the negative log likelihood of the step standing before each block, and after the last


def describe(blocks: Blocks, split: Split, start: int, stop: int, alpha: float, min_shift: float) -> BlockChange | None:
    """The change at a split whose neighbouring segments span [start, stop), or None if it is too small to count."""
    levels = {
        name: (level(blocks, name, start, split.end_before), level(blocks, name, split.start_after, stop))
        for name in blocks.summaries
    }
    large = tuple(name for name in levels if large_enough(blocks, name, *levels[name], min_shift))
    if not large:
        return None
    p_value = split_p_value(split, tuple(levels))
    if len(large) < len(levels):
        # What is left must convince by itself, or a silenced step would be announced under another statistic's name.
        p_value = max(p_value, split_p_value(split, large))
        if p_value > alpha:
            return None

    first, last = max(start, split.start), min(stop, split.stop)
    around = blocks.take(slice(first, last))
    end_before, start_after = split.end_before - first, split.start_after - first
    shifts = {name: _shift(around, name, end_before, start_after) for name in large}
    strengths = {name: min(shifts[name].strength, split.evidence[name]) for name in large}
    leader, *others = sorted(large, key=strengths.__getitem__, reverse=True)
    moved = (leader, *(name for name in others if strengths[name] >= MOVED))

    misfit = np.sum([shifts[name].misfit for name in moved], axis=0)
    near = np.arange(max(1, end_before - 1), min(len(around), start_after + 2))
    block = int(near[misfit[near].argmin()])
    plausible = [end_before, start_after, *(1 + np.flatnonzero(misfit[1:-1] <= misfit[block] + PLAUSIBLE)).tolist()]
    return BlockChange(
        first + block, first + min(plausible), first + max(plausible), leader, moved, *levels[leader], p_value
    )


def level(blocks: Blocks, statistic: str, start: int, stop: int) -> float:
    """A segment's average, without the blocks at its ends if it can spare them: they may hold part of a step."""
    inner = slice(start + (start > 0), stop - (stop < len(blocks))) if stop - start > 2 else slice(start, stop)
    average = float(np.average(blocks.summaries[statistic][inner], weights=blocks.counts[inner]))
    return average if statistic == "mean" else max(average, 0.0)


def large_enough(blocks: Blocks, statistic: str, before: float, after: float, min_shift: float) -> bool:
    if abs(after - before) <= resolution(blocks, statistic):
        return False
    if statistic == "variance":
        return bool(abs(np.sqrt(after) - np.sqrt(before)) >= min_shift)
    return statistic == "frequency" or abs(after - before) >= min_shift


def _shift(blocks: Blocks, statistic: str, end_before: int, start_after: int) -> _Shift:
    """Each side keeps its own noise here: louder readings make the means jumpy without moving them."""
    channel = prepare(blocks, statistic)
    values = (channel.values - channel.values[0]) / np.sqrt(channel.least_noise)
    before, after = values[:end_before], values[start_after:]
    noise_before, noise_after = (
        max(float(values[side].var(ddof=1)), least_noise(blocks.take(side), statistic) / channel.least_noise, 1.0)
        for side in (slice(end_before), slice(start_after, None))
    )
    welch = (after.mean() - before.mean()) ** 2 / (noise_before / len(before) + noise_after / len(after))

    residuals = np.concatenate([before - before.mean(), after - after.mean()])
    correlation = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1), 0, 0.8)
    long_run_noise = max(noise_before, noise_after) * (1 + correlation) / (1 - correlation)
    preference = ((values - before.mean()) ** 2 - (values - after.mean()) ** 2) / long_run_noise
    return _Shift(len(values) * float(np.log1p(welch / len(values))), np.append(0.0, np.cumsum(preference)))


def joined_ramps(blocks: Blocks, changes: list[BlockChange], min_shift: float) -> list[BlockChange]:
    """A level that takes a few blocks to move makes their variance rise and fall. That is one change, of the mean."""
    joined: list[BlockChange] = []
    for second in changes:
        first = joined[-1] if joined else None
        joined.append(second)
        if not first or "mean" not in blocks.summaries or {first.statistic, second.statistic} != {"variance"}:
            continue
        if second.block - first.block > _MAX_RAMP or first.after < first.before or second.after > second.before:
            continue
        sides = (max(0, first.block - 2), first.block), (second.block, second.block + 2)
        before, after = (level(blocks, "mean", *side) for side in sides)
        if (after - before) ** 2 > _RAMP_VARIANCES * first.after and abs(after - before) >= min_shift:
            place = (first.block + second.block) // 2, first.earliest, second.latest
            joined[-2:] = [BlockChange(*place, "mean", ("mean",), before, after, min(first.p_value, second.p_value))]
    return joined
