"""Put an analysed window in the history, with its blocks and its alerts."""

import itertools
import logging
import time

from msgspec.structs import replace

from hushpoint.analysis.report import Report
from hushpoint.protocol.messages import WindowResult
from hushpoint.text import counted, iso_time
from owner.alerts.from_windows import change_alert, in_incident, trouble_alerts
from owner.alerts.repeated_changes import Repeats, new_changes
from owner.results.analysis import Analysis
from owner.results.repeated_readings import store_blocks
from owner.site.model import Generation
from owner.store.history import History, WindowRecord

log = logging.getLogger(__name__)

_BY_URGENCY = ("change", "inconclusive", "no-change")


def record_window(history: History, stream: Generation, result: WindowResult, analysis: Analysis) -> None:
    """Inside a transaction."""
    if result.withdrawn and result.first_row == result.end_row:
        return
    report, before = analysis.report, None if result.look_back else history.last_window(stream.id)
    report.cost = {"evaluate_seconds": round(result.evaluate_seconds, 3)}
    repeats = Repeats(set(), {}) if analysis.failed else store_blocks(history, stream, result, analysis)
    if twice := sum(row.count for row in result.rows if row.number in repeats.numbers):
        report.readings -= twice
        report.notes.append(f"{counted(twice, 'reading')} had been analysed before, and came again")
    record = _record(stream, result, report, failed=analysis.failed)
    changes = new_changes(history, stream, result, [*report.changes, *analysis.at_seam], repeats)
    history.add_window(record, stream.id, time.time())
    alerts = [in_incident(history, change_alert(stream, record, change)) for change in changes]
    history.add_alerts([*alerts, *trouble_alerts(stream, result, record, before)], stream.id)
    log.info("%s: rows %d to %d: %s", stream.full_name, result.first_row, result.end_row - 1, record.status)


def _record(stream: Generation, result: WindowResult, report: Report, *, failed: bool) -> WindowRecord:
    found = {finding.status for finding in report.results.values()}
    edges = [result.first_row - 1, *(row.number for row in result.rows), result.end_row]
    first, last = (result.rows[0].first_time, result.rows[-1].last_time) if result.rows else (None, None)
    return WindowRecord(
        id=result.id,
        stream=stream.full_name,
        status="failed" if failed else min(found, key=_BY_URGENCY.index),
        first_row=result.first_row,
        end_row=result.end_row,
        first_time=None if first is None else iso_time(first),
        last_time=None if last is None else iso_time(last),
        missing_rows=[(low + 1, high - 1) for low, high in itertools.pairwise(edges) if high > low + 1],
        look_back=result.look_back,
        report=replace(report, summaries={}, shapes={}, block_starts=[]),
    )
