"""Find the changes in a decrypted window. How long that takes depends on the values, so a worker does it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hushpoint.analysis.interpret import WindowRows, blocks_of, changes_in, interpret
from hushpoint.analysis.report import Change, Report
from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import Blocks
from hushpoint.fhe.keys import KeySet
from hushpoint.stats.outcome import Outcomes
from hushpoint.streams.rows import RowSpan, summarised
from hushpoint.streams.settings import StreamSettings


@dataclass(frozen=True)
class Seam:
    """The half window before this one. A change just where the two meet is inside neither."""

    rows: Sequence[RowSpan]
    blocks: Blocks
    earlier_periods: Blocks | None
    margin: int  # rows on either side


@dataclass(frozen=True)
class EarlierBlocks:
    earlier_periods: Blocks | None
    seam: Seam | None


@dataclass(frozen=True)
class Analysis:
    report: Report
    at_seam: Sequence[Change] = ()
    failed: bool = False
    precision: Mapping[str, float] = field(default_factory=dict)  # of the report's summaries
    moments: Floats | None = None  # of each block's shape


def analyse(
    keys: KeySet, settings: StreamSettings, rows: Sequence[RowSpan], outcomes: Outcomes, past: EarlierBlocks
) -> Analysis:
    report = interpret(settings, rows, outcomes, history=past.earlier_periods)
    if settings.result == "index":
        return Analysis(report)
    blocks = blocks_of(settings, rows := summarised(rows), outcomes)
    at_seam = _changes_at(past.seam, settings, rows, blocks) if past.seam else ()
    return Analysis(report, at_seam, precision=blocks.precision, moments=blocks.moments)


def _changes_at(seam: Seam, settings: StreamSettings, rows: Sequence[RowSpan], blocks: Blocks) -> list[Change]:
    half = settings.window_rows // 2
    earlier, later = seam.blocks, blocks.take(slice(half))
    both = Blocks(
        {name: np.concatenate([earlier.summaries[name], values]) for name, values in later.summaries.items()},
        np.concatenate([earlier.counts, later.counts]),
        np.concatenate([earlier.positions, later.positions]),
        later.precision,
        None if earlier.moments is None or later.moments is None else np.vstack([earlier.moments, later.moments]),
    )
    found = changes_in(WindowRows(settings, [*seam.rows, *rows[:half]]), both, seam.earlier_periods)
    return [change for change in found if abs(change.index // settings.block_size - rows[0].number) <= seam.margin]
