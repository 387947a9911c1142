"""Find every change in a window."""

from dataclasses import replace
from math import inf

from hushpoint.detectors.blocks import MIN_BLOCKS, BlockChange, Blocks
from hushpoint.detectors.windowed.binary_segmentation import find_splits
from hushpoint.detectors.windowed.describe import describe
from hushpoint.detectors.windowed.scan import Split
from hushpoint.detectors.windowed.screening import screened, weight_of
from hushpoint.detectors.windowed.seasonality import split_without_cycle
from hushpoint.detectors.windowed.shapes.describe import describe_cut, shape_move
from hushpoint.detectors.windowed.shapes.likeness import block_ranks
from hushpoint.detectors.windowed.shapes.search import ShapeCut, find_cuts
from hushpoint.errors import InputError
from hushpoint.stats.shape import MIN_SHAPE_BLOCKS

_SAME_EVENT_BLOCKS = 3


def find_changes(
    blocks: Blocks,
    *,
    alpha: float = 0.01,
    min_shift: float | None = None,
    period: float | None = None,
    history: Blocks | None = None,
) -> list[BlockChange]:
    """The window's significant changes, in order; none if it has fewer than MIN_BLOCKS blocks.

    `alpha` is the chance that a window with no change reports any. `min_shift` silences smaller changes of the mean
    or of the standard deviation. `period` is the length of an ordinary cycle, on the axis of the blocks' positions;
    its shape is learnt from the window and from `history`, the blocks of earlier windows.
    """
    if not 0 < alpha <= 0.5:
        raise InputError(f"alpha is {alpha}", "it must be above 0 and at most 0.5")
    if min_shift is not None and not min_shift >= 0:
        raise InputError(f"min_shift is {min_shift}", "it must not be negative")
    if period is not None and not 0 < period < inf:
        raise InputError(f"period is {period}", "it must be above 0")
    if len(blocks) < MIN_BLOCKS:
        return []
    if period is not None:  # a cycle would stay in the moments, so they are not tested
        blocks, splits = split_without_cycle(blocks, history, period, alpha)
    elif blocks.moments is not None and len(blocks) >= MIN_SHAPE_BLOCKS:
        return _steps_and_shapes(blocks, alpha, min_shift or 0.0)
    else:
        splits = find_splits(blocks, alpha)
    steps = _steps(blocks, splits, alpha, min_shift or 0.0)
    return screened(blocks, None, steps, [weight_of(step.p_value, 1) for step in steps])


def _steps(blocks: Blocks, splits: list[Split], alpha: float, min_shift: float) -> list[BlockChange]:
    starts = [0, *(split.start_after for split in splits)]
    stops = [*(split.end_before for split in splits), len(blocks)]
    changes = (
        describe(blocks, split, starts[index], stops[index + 1], alpha, min_shift) for index, split in enumerate(splits)
    )
    return [change for change in changes if change]


def _steps_and_shapes(blocks: Blocks, alpha: float, min_shift: float) -> list[BlockChange]:
    """Each test has half of alpha, so a p-value is twice its own test's."""
    ranks = block_ranks(blocks)
    steps, cuts = _steps(blocks, find_splits(blocks, alpha / 2), alpha / 2, min_shift), find_cuts(ranks, alpha / 2)
    events: list[tuple[int, BlockChange | None, ShapeCut | None]] = []
    for step in steps:
        near = [cut for cut in cuts if abs(cut.block - step.block) <= _SAME_EVENT_BLOCKS]
        cut = min(near, key=lambda each: abs(each.block - step.block), default=None)
        cuts = [each for each in cuts if each not in near]
        # The step test places a step exactly, unless it can hardly see it.
        events.append((cut.block if cut and step.earliest <= cut.block <= step.latest else step.block, step, cut))
    events = sorted([*events, *((cut.block, None, cut) for cut in cuts)], key=lambda event: event[0])
    events = list({event[0]: event for event in events}.values())
    edges, changes, weights = [0, *(event[0] for event in events), len(blocks)], [], []
    for (block, found, cut), start, stop in zip(events, edges, edges[2:], strict=False):
        chances = found.p_value if found else 1.0, cut.p_value if cut else 1.0
        if found and cut:
            found = replace(found, block=block, shape=shape_move(blocks, ranks, start, block, stop, alone=False))
        elif cut:
            found = describe_cut(blocks, ranks, cut, start, stop, min_shift)
        if found:
            changes.append(replace(found, p_value=min(1.0, 2 * min(chances))))
            weights.append(weight_of(*chances))
    return screened(blocks, ranks, changes, weights)
