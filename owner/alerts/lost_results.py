"""Tell of rows that had their receipts and will have no result, because a store on either side has gone back."""

import time
from collections.abc import Sequence
from pathlib import Path

from hushpoint import stream_lifecycle as lifecycle
from hushpoint.protocol.messages import CheckPart, CheckResult, Health, WindowResult
from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.text import iso_time, listed
from owner.alerts.alert import Alert, alert_id
from owner.site.keyring import Keyring
from owner.site.model import Generation, Site
from owner.store.history import History

_MAX_NAMED_STREAMS = 20


def check_result(history: History, keyring: Keyring, result: WindowResult | CheckResult, before: Health | None) -> None:
    """Before it enters the inbox."""
    _check_store(history, keyring.site, result.store, before)
    parts: Sequence[WindowResult | CheckPart] = result.parts if isinstance(result, CheckResult) else [result]
    for part in parts:
        if (stream := keyring.streams.get(part.stream)) and part.follows is not None:
            _check_windows(history, stream, part.since_row, part.follows)
        if isinstance(part, CheckPart):
            dropped = range(max(part.dropped.start, history.live.end(part.stream) or 0), part.dropped.stop)
            if dropped:
                text = f"{in_rows(dropped)} no result: dropped by the device, or lost to a restore"
                history.add_alerts([_alert(part.name, text, (part.stream, dropped))])
            history.live.note_end(part.stream, part.numbers.stop)


def check_health(history: History, site: Site, health: Health, before: Health | None) -> None:
    earlier = {each.stream: each for each in before.streams} if before else {}
    # A folder that was copied back, and not restored, keeps its id.
    if not _check_store(history, site, health.store, before) and before and before.store == health.store:
        now = {each.stream: each.next_row for each in health.streams}
        if any(now.get(stream, each.next_row) < each.next_row for stream, each in earlier.items()):
            history.add_alerts([_store_went_back(history, site, health.serial, before)])
    streams = {stream.id: stream for stream in site.streams}
    for each in health.streams:
        if each.stream in streams and each.reported_until is not None and each != earlier.get(each.stream):
            _check_windows(history, streams[each.stream], each.since_row, each.reported_until)


def of_corrupt_history(set_aside: Path) -> Alert:
    text = f"the alert history was corrupt and is set aside as {set_aside.name}, so results from row 0 on may be lost"
    return _alert(OWNER, f"{text}; a look-back can make them again", set_aside.name)


def of_unknown_stream(name: str, rows: range, subject: object) -> Alert:
    text = "it was enrolled after the backup that this folder comes from; enrol it again, and export its bundle"
    return _alert(name, f"{in_rows(rows)} no result: {text}" if rows else text, subject)


def of_damaged_check(result: CheckResult) -> Alert:
    return _alert(
        OWNER, f"a check of {result.device} is damaged on the owner's disk, so its rows have no result", result.id
    )


def in_rows(rows: range) -> str:
    return f"row {rows[0]} has" if len(rows) == 1 else f"rows {rows[0]} to {rows[-1]} have"


def _check_windows(history: History, stream: Generation, since_row: int, until: int) -> None:
    if rows := lifecycle.rows_without_result(history.reported_until(stream.id, until), since_row, until):
        why = "the curator's store has lost them"
        if until > since_row:
            why = "this folder is older than their result" + "; a look-back can make it again" * (
                not stream.settings.live
            )
        history.add_alerts([_alert(stream.full_name, f"{in_rows(rows)} no result: {why}", (stream.id, rows))])


def _check_store(history: History, site: Site, store: bytes | None, before: Health | None) -> bool:
    """Whether it is a new one."""
    known = history.curator_stores or []
    if store is None or store in known:
        return False
    if known:
        history.add_alerts([_store_went_back(history, site, store, before)])
    history.curator_stores = [*known, store]
    return True


def _store_went_back(history: History, site: Site, subject: object, before: Health | None) -> Alert:
    drained = {each.stream for each in before.streams if each.drained} if before else set()
    firsts: dict[str, int] = {}
    for stream in (stream for stream in site.served() if stream.id not in drained):
        first = history.last_end(stream.id)
        firsts[stream.full_name] = min(first, firsts.get(stream.full_name, first))
    places = listed([f"{name} from row {row}" for name, row in firsts.items()] or ["none"], _MAX_NAMED_STREAMS)
    text = f"its store was restored or made anew, so rows that it had confirmed and not analysed may be lost: {places}"
    return _alert(CURATOR, text, subject)


def _alert(stream: str, text: str, subject: object) -> Alert:
    name = alert_id("missing-rows", stream, subject)
    return Alert(id=name, kind="missing-rows", stream=stream, time=iso_time(time.time()), text=text)
