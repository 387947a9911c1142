"""The alerts that a window raises: its new changes, and its troubles."""

import time

from msgspec.structs import replace

from hushpoint.analysis.report import Change
from hushpoint.protocol.messages import WindowResult
from hushpoint.text import counted, iso_time, seconds_of
from owner.alerts.alert import Alert, AlertKind, alert_id, in_words
from owner.alerts.lost_results import in_rows
from owner.site.model import Generation
from owner.store.history import History, WindowRecord


def change_alert(stream: Generation, record: WindowRecord, change: Change) -> Alert:
    return _alert(stream, record, "change", in_words(change, stream.unit), change.index, change)


def in_incident(history: History, alert: Alert) -> Alert:
    """That of a change in another stream of its device, if that lies within its interval."""
    change = alert.change
    if alert.look_back or not (change and change.earliest_time and change.latest_time):
        return alert
    span = seconds_of(change.earliest_time), seconds_of(change.latest_time)
    others = history.changes_of_device(alert.stream.partition("/")[0], *span)
    return next((replace(alert, incident=other.incident) for other in others if other.stream != alert.stream), alert)


def trouble_alerts(
    stream: Generation, result: WindowResult, record: WindowRecord, before: WindowRecord | None
) -> list[Alert]:
    """A failure is always news. A doubt that the window before had too is not."""
    if result.withdrawn:
        text = f"{in_rows(range(result.first_row, result.end_row))} no result: {result.failure}"
        return [_alert(stream, record, "missing-rows", text, record.id)]
    alerts, span = [], f"the window of rows {record.first_row} to {record.end_row - 1}"
    if (doubts := _doubts(record)) and (record.status == "failed" or before is None or doubts != _doubts(before)):
        verdict = "failed" if record.status == "failed" else "is inconclusive"
        alerts.append(_alert(stream, record, "inconclusive", f"{span} {verdict}: {'; '.join(doubts)}", record.id))
    seen = before.end_row if before and before.first_row < record.first_row and not result.damaged_rows else 0
    if missing := [(max(first, seen), last) for first, last in record.missing_rows if last >= seen]:
        listed = ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in missing[:10])
        text = f"{span} ran without {counted(sum(last + 1 - first for first, last in missing), 'row')}: {listed}"
        why = "damaged on the curator's disk" if result.damaged_rows else "dropped by the device, or lost to a restore"
        text += f"{', ...' * (len(missing) > 10)} ({why})"
        alerts.append(_alert(stream, record, "missing-rows", text, record.id))
    return alerts


def _doubts(record: WindowRecord) -> list[str]:
    return sorted({str(found.reason) for found in record.report.results.values() if found.status == "inconclusive"})


def _alert(
    stream: Generation, record: WindowRecord, kind: AlertKind, text: str, subject: object, change: Change | None = None
) -> Alert:
    return Alert(
        id=alert_id(kind, record.id, subject),
        kind=kind,
        stream=stream.full_name,
        time=(change and change.time) or record.last_time or iso_time(time.time()),
        text=text,
        change=change,
        unit=stream.unit,
        window=record.id,
        look_back=record.look_back,
    )
