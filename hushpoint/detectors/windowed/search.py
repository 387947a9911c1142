"""Find every change in a window."""

from dataclasses import replace
from math import inf

from hushpoint.detectors.blocks import MIN_BLOCKS, BlockChange, Blocks
from hushpoint.detectors.windowed.binary_segmentation import find_splits
from hushpoint.detectors.windowed.describe import describe, joined_ramps
from hushpoint.detectors.windowed.scan import Split
from hushpoint.detectors.windowed.screening import Weighed, screened, shape_weight, step_weight
from hushpoint.detectors.windowed.seasonality import split_without_cycle
from hushpoint.detectors.windowed.shapes.describe import describe_cut, shape_move
from hushpoint.detectors.windowed.shapes.likeness import block_ranks
from hushpoint.detectors.windowed.shapes.search import ShapeCut, find_cuts
from hushpoint.errors import InputError
from hushpoint.stats.shape import MIN_SHAPE_BLOCKS

_SAME_EVENT_BLOCKS = 3
_SHARES = (0.75, 0.25)  # of alpha, for steps and for shapes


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
    return screened(blocks, None, [Weighed(step, step.p_value) for step in steps])


def _steps(blocks: Blocks, splits: list[Split], alpha: float, min_shift: float) -> list[BlockChange]:
    starts = [0, *(split.start_after for split in splits)]
    stops = [*(split.end_before for split in splits), len(blocks)]
    changes = (
        describe(blocks, split, starts[index], stops[index + 1], alpha, min_shift) for index, split in enumerate(splits)
    )
    return joined_ramps(blocks, [change for change in changes if change], min_shift)


def _steps_and_shapes(blocks: Blocks, alpha: float, min_shift: float) -> list[BlockChange]:
    """The tests share alpha, so a p-value is its own test's over that share."""
    ranks = block_ranks(blocks)
    steps = _steps(blocks, find_splits(blocks, alpha, _SHARES[0]), alpha, min_shift)
    cuts = find_cuts(ranks, alpha, _SHARES[1])
    events: list[tuple[int, BlockChange | None, ShapeCut | None]] = []
    for step in steps:
        cut = min(cuts, key=lambda each: abs(each.block - step.block), default=None)
        if cut and (abs(cut.block - step.block) <= _SAME_EVENT_BLOCKS or step.earliest <= cut.block <= step.latest):
            cuts = [each for each in cuts if each != cut and abs(each.block - step.block) > _SAME_EVENT_BLOCKS]
            is_placed_better = shape_weight(cut.p_value) > step_weight(step.p_value) and step.earliest < step.latest - 2
            events.append((cut.block if is_placed_better else step.block, step, cut))
        else:
            events.append((step.block, step, None))
    events = sorted([*events, *((cut.block, None, cut) for cut in cuts)], key=lambda event: event[0])
    events = list({event[0]: event for event in events}.values())
    edges, changes = [0, *(event[0] for event in events), len(blocks)], []
    for (block, found, cut), start, stop in zip(events, edges, edges[2:], strict=False):
        chances = found.p_value if found else 1.0, cut.p_value if cut else 1.0
        if found and cut:
            shape = shape_move(blocks, ranks, start, block, stop, alone=False)
            interval = min(found.earliest, block), max(found.latest, block)
            found = replace(found, block=block, earliest=interval[0], latest=interval[1], shape=shape)
        elif cut:
            found = describe_cut(blocks, ranks, cut, start, stop, min_shift)
        if found:
            p_value = min(1.0, chances[0] / _SHARES[0], chances[1] / _SHARES[1])
            changes.append(Weighed(replace(found, p_value=p_value), *chances))
    return screened(blocks, ranks, changes)
