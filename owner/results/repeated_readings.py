"""Put a window's blocks in the history, each reading once, even if the curator has counted it twice.

It does so after its own store was wiped, and when a restored agent reads a file again. Such a row stays in its window,
whose test needs the rows around a change, but it adds no block to its stream and raises no alert a second time.
"""

import time
from collections.abc import Mapping

from hushpoint.protocol.messages import WindowResult
from hushpoint.streams.reading_ids import IdRange
from hushpoint.streams.rows import RowSpan, summarised
from owner.alerts.repeated_changes import Repeats
from owner.results.analysis import Analysis
from owner.site.model import Generation
from owner.store.blocks import NO_STREAM
from owner.store.history import History


def store_blocks(history: History, stream: Generation, result: WindowResult, analysis: Analysis) -> Repeats:
    """For a window that has a result."""
    ids = dict(zip((row.number for row in result.rows), result.readings, strict=False))
    rows, summaries = summarised(result.rows), analysis.report.summaries
    blocks = [{name: values[at] for name, values in summaries.items()} for at in range(len(rows))]
    shapes = dict(zip(rows, analysis.moments, strict=True)) if analysis.moments is not None else {}
    if result.look_back:
        for row, block in zip(rows, blocks, strict=True):
            if block and not history.seen.among(stream.full_name, ids.get(row.number, ())):
                history.blocks.add(stream.id, stream.full_name, row, block, shapes.get(row), scheduled=False)
        return Repeats(set(), {})
    carried, repeats = _carried(history, stream, result, ids), set()
    history.blocks.set_aside(stream, result, carried)
    for row, block in zip(rows, blocks, strict=True):
        if row.number not in carried and (
            history.seen.among(stream.full_name, ids.get(row.number, ()))
            or has_twin(history, stream, row, block, analysis.precision)
        ):
            repeats.add(row.number)
        if block:
            name = NO_STREAM if row.number in repeats else stream.full_name
            history.blocks.add(stream.id, name, row, block, shapes.get(row), scheduled=True)
    history.seen.add(stream.full_name, (each for row in rows for each in ids.get(row.number, ())), time.time())
    # Without blocks, only the ids can tell again that a row is a repeat.
    kept = [(row, ids.get(row.number, [])) for row in rows if summaries or row.number not in repeats]
    history.blocks.set_last_rows(stream.id, kept)
    stored = history.blocks.rows_between(stream.id, result.first_row - stream.settings.window_rows, result.end_row)
    repeats |= {row.number for row, is_repeat in stored if is_repeat}
    return Repeats(repeats, {row.number: row for row in (*(row for row, _ in stored), *rows)})


def _carried(history: History, stream: Generation, result: WindowResult, ids: Mapping[int, list[IdRange]]) -> set[int]:
    """The rows that the window before had too, in the same place."""
    if (stored := history.blocks.last_rows(stream.id)) is None:
        last = history.last_window(stream.id)  # from a history of version 1
        return set(range(result.first_row, last.end_row)) if last and last.first_row < result.first_row else set()
    before = {row.number: (row, its_ids) for row, its_ids in stored}
    return {
        row.number
        for row in result.rows
        if (found := before.get(row.number)) and found[0] == row and found[1] in ([], ids.get(row.number, found[1]))
    }


def has_twin(
    history: History, stream: Generation, row: RowSpan, block: Mapping[str, float], precision: Mapping[str, float]
) -> bool:
    """Times alone prove nothing under a clock that is not set, and a turning rate takes too few values."""
    if row.first_time == row.last_time:
        return False
    for other in history.blocks.like(stream.full_name, row):
        shared = [name for name in ("mean", "variance") if name in block and name in other]
        if shared and all(abs(block[name] - other[name]) <= 2 * precision[name] for name in shared):
            return True
    return False
