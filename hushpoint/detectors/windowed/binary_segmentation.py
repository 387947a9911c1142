"""Cut a window at every significant step."""

from dataclasses import replace

import numpy as np

from hushpoint.detectors.blocks import Blocks
from hushpoint.detectors.windowed.noise_models import prepare, stabilise
from hushpoint.detectors.windowed.scan import MIN_INTERVAL, Split, best_splits
from hushpoint.detectors.windowed.significance import FURTHER_ALPHA, MANY_CUTS_FROM, p_value, table_key

_MAX_PAUSE = 2  # blocks at which a transition may linger and still be one event


def split_p_value(split: Split, statistics: tuple[str, ...]) -> float:
    """The p-value of a split on some of its statistics, allowing for all of them having been searched."""
    return p_value(split.score(statistics), table_key(split.evidence), split.searched)


def find_splits(blocks: Blocks, alpha: float, share: float = 1.0) -> list[Split]:
    """Cut at the best step if it is significant, and go on in the parts. Only the first test can raise an alarm,
    so only that is held to its `share` of alpha.
    """
    splits = []
    pending = [(0, len(blocks), alpha * share)]
    while pending:
        start, stop, rate = pending.pop()
        if stop - start >= MIN_INTERVAL and (cuts := _cuts(blocks, start, stop, rate)):
            splits += cuts
            starts, stops = [start, *(cut.start_after for cut in cuts)], [*(cut.end_before for cut in cuts), stop]
            pending += [(*part, min(alpha, FURTHER_ALPHA)) for part in zip(starts, stops, strict=True)]
    return _join_transitions(blocks, sorted(splits, key=lambda split: split.end_before))


def _cuts(blocks: Blocks, start: int, stop: int, rate: float) -> list[Split]:
    """A stretch's best step if it is significant; in a long stretch, also the significant ones well away from it."""
    statistics = tuple(blocks.summaries)
    stretch = blocks.take(slice(start, stop))
    cuts = []
    taken = np.zeros(stop, dtype=bool)
    for split in best_splits({name: prepare(stretch, name) for name in statistics}, start, stop - start):
        if taken[split.start : split.stop].any():
            continue
        if split_p_value(split, statistics) > rate:
            break
        cuts.append(split)
        if len(stretch) < MANY_CUTS_FROM:
            break
        taken[split.start : split.stop] = True
        rate = min(rate, FURTHER_ALPHA)
    return sorted(cuts, key=lambda split: split.end_before)


def _join_transitions(blocks: Blocks, splits: list[Split]) -> list[Split]:
    """Two steps in quick succession are one event, unless the second undoes the first."""
    statistics = tuple(blocks.summaries)
    joined = splits[:1]
    for second in splits[1:]:
        first = joined[-1]
        if second.end_before - first.start_after > _MAX_PAUSE:
            joined.append(second)
            continue
        stronger = max(first, second, key=lambda split: split.score(statistics))
        values = stabilise(blocks, max(statistics, key=stronger.evidence.__getitem__))
        before = values[first.end_before - 2 : first.end_before].mean()
        between = values[first.start_after : second.end_before].mean()
        after = values[second.start_after : second.start_after + 2].mean()
        if 2 * abs(after - before) < np.ptp([before, between, after]):
            joined.append(second)
        else:
            joined[-1] = replace(
                stronger,
                start=first.start,
                end_before=first.end_before,
                start_after=second.start_after,
                stop=second.stop,
            )
    return joined
