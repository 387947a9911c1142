"""What the history holds that a window's analysis needs."""

from hushpoint.detectors.blocks import MIN_BLOCKS, Blocks
from hushpoint.protocol.messages import WindowResult
from hushpoint.streams.rows import RowSpan, summarised
from owner.results.analysis import EarlierBlocks, Seam
from owner.site.model import Generation
from owner.store.history import History

PERIODS_OF_HISTORY = 8
_MAX_HISTORY_BLOCKS = 50_000
_SEAM_SHARE = 8  # a window sees poorly in its first and last eighth


def earlier_blocks_of(history: History, stream: Generation, result: WindowResult) -> EarlierBlocks:
    if stream.settings.result == "index":
        return EarlierBlocks(None, None)
    first = summarised(result.rows)[0]
    seam = None if result.look_back else _seam(history, stream, first)
    return EarlierBlocks(_earlier_periods(history, stream, first), seam)


def _earlier_periods(history: History, stream: Generation, first: RowSpan) -> Blocks | None:
    if not stream.settings.period or first.first_time is None:
        return None
    since = first.first_time - PERIODS_OF_HISTORY * stream.settings.period
    blocks = history.blocks.in_time(stream, since, first.first_time)
    return blocks.take(slice(-_MAX_HISTORY_BLOCKS, None)) if len(blocks) else None


def _seam(history: History, stream: Generation, first: RowSpan) -> Seam | None:
    length = stream.settings.window_rows
    margin = max(MIN_BLOCKS // 2, length // _SEAM_SHARE)
    if length - stream.settings.step >= 2 * margin:
        return None
    rows, blocks = history.blocks.between(stream, first.number - length // 2, first.number)
    return Seam(rows, blocks, _earlier_periods(history, stream, rows[0]), margin) if rows else None
