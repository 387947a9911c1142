"""A look-back on a live stream: the window test, on the summaries that the owner keeps. The curator hears nothing."""

import secrets
from contextlib import closing

from hushpoint.analysis.interpret import interpret
from hushpoint.analysis.live import curves_of
from hushpoint.detectors.blocks import Blocks
from hushpoint.errors import InputError
from hushpoint.protocol.messages import WindowResult
from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.rows import RowSpan, look_back_windows
from owner.alerts.alert import Alert
from owner.results.analysis import Analysis
from owner.results.earlier_blocks import earlier_blocks_of
from owner.results.recording import record_window
from owner.site.home import Home
from owner.site.model import Generation
from owner.store.history import History, WindowRecord


def look_back_at_home(
    home: Home, name: str, since: float, until: float, progress: ProgressBar
) -> tuple[list[WindowRecord], list[Alert]]:
    request = secrets.token_hex(8)
    with closing(History(home.folder)) as history:
        windows = [
            (stream, numbers)
            for stream in home.site().streams
            if stream.full_name == name and len(rows := history.blocks.numbers_in_time(stream.id, since, until)) > 1
            for numbers in look_back_windows(rows, stream.settings.window_rows)
        ]
        with progress.bar("Looking back", len(windows)) as advance:
            for stream, numbers in windows:
                _analyse(
                    history, stream, numbers, request, *history.blocks.between(stream, numbers.start, numbers.stop)
                )
                advance()
        found = history.found_by_look_back(request)
    if not found[0]:
        raise InputError("the history holds fewer than two blocks of this stream from that time")
    return found


def _analyse(
    history: History, stream: Generation, numbers: range, request: str, rows: list[RowSpan], blocks: Blocks
) -> None:
    if len(rows) < 2:
        return
    place = secrets.token_hex(16), stream.id, stream.key_set, numbers.start, numbers.stop
    result = WindowResult(*place, rows, {}, 0.0, look_back=request)
    earlier = earlier_blocks_of(history, stream, result).earlier_periods
    curves = curves_of(stream.settings, dict(blocks.summaries))
    report = interpret(stream.settings, rows, curves, history=earlier, unresolved=False)
    with history.transaction():
        record_window(history, stream, result, Analysis(report))
