"""One message for many alerts, worded for a lock screen."""

import re
import time
from collections.abc import Collection, Sequence

from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.text import counted, in_time, iso_time, listed, local_time, seconds_of
from owner.alerts.alert import Alert, AlertKind, alert_id

_MAX_LINES = 20
_MAX_ALERTS = 200
# A title is not escaped by every service, so other names stay out of it.
_PLAIN_NAME = re.compile(r"[^\W_]+([ ._-][^\W_]+)*")
_MAX_TITLE_NAMES = 48  # characters
_ROLES = {CURATOR: "The curator", OWNER: "Hushpoint"}


class Notification(Alert, frozen=True, kw_only=True):
    """It has an alert's fields too, so that every sink takes it. Its `stream` is a device or a role."""

    title: str
    streams: list[str]
    alerts: list[Alert]

    def line(self) -> str:
        return f"{local_time(seconds_of(self.time))}  {self.title}: {' / '.join(self.text.splitlines())}"


def of_incident(alerts: Sequence[Alert], device_streams: Collection[str]) -> Notification:
    """`device_streams` are all that its device has."""
    first, streams = alerts[0], _streams(alerts)
    who = _who(streams, device_streams if first.kind == "silent" else ())
    if len(streams) > 1 and first.kind == "silent" and _device(first) not in _ROLES:
        lines = [f"No readings of {listed(map(_sensor, streams), _MAX_LINES)}; {first.text.partition('; ')[2]}"]
    else:
        lines = _capped([_line(alert) for alert in _one_for_each_stream(alerts)])
    verb = {
        "change": "passed a limit" if all(map(passes_limit, _one_for_each_stream(alerts))) else "changed",
        "silent": _is(who, "silent"),
        "problem": "has a problem",
    }.get(first.kind, "lacks a result")
    began = min(alert.time for alert in alerts)
    lines.append(f"Since {local_time(seconds_of(began))}")
    return _made(alerts, first.kind, f"{who} {verb}", lines, began, first.id)


def all_clear(alerts: Sequence[Alert], ended: str, device_streams: Collection[str]) -> Notification:
    """`alerts` are all of its incident."""
    first, streams = alerts[0], _streams(alerts)
    who, names = _who(streams, device_streams if first.kind == "silent" else ()), listed(map(_sensor, streams), 20)
    kind: AlertKind = "resumed" if first.kind == "silent" else "resolved"
    if first.kind == "change":
        title, line = f"{who} {_is(who, 'back to normal')}", f"Back to normal: {names}"
    elif first.kind == "silent":
        title, line = f"{who} {_is(who, 'heard again')}", f"Heard again: {names}"
    else:
        title, line = f"{_who([first.stream], ())} works again", f"This is over: {first.text}"
    lasted = max(0, seconds_of(ended) - min(seconds_of(alert.time) for alert in alerts))
    lines = [line, f"Ended {local_time(seconds_of(ended))}, after {in_time(lasted)}"]
    return _made(alerts, kind, title, lines, ended, ("end", alerts[-1].id))


def summary(many: Sequence[Notification]) -> Notification:
    ends = [each for each in many if each.kind in ("resumed", "resolved")]
    news = [each for each in many if each.kind not in ("resumed", "resolved")]
    news.sort(key=lambda each: each.stream not in _ROLES)
    counts = [counted(len(of), noun) for of, noun in ((news, "new incident"), (ends, "all-clear")) if of]
    began = min(each.time for each in many)
    lines = [*_capped([each.title for each in (*news, *ends)]), f"Since {local_time(seconds_of(began))}"]
    return Notification(
        id=alert_id("summary", *(each.id for each in many)),
        kind=(news or ends)[0].kind,
        stream=OWNER,
        time=began,
        text="\n".join(lines),
        title=f"Hushpoint: {listed(counts)}",
        streams=[stream for each in many for stream in each.streams][:_MAX_ALERTS],
        alerts=[alert for each in news for alert in each.alerts][:_MAX_ALERTS],
    )


def for_a_test() -> Notification:
    now = time.time()
    text = f"This is a test, and nothing is wrong.\nSent {local_time(now)}"
    name, when = alert_id("test", now), iso_time(now)
    return Notification(
        id=name, kind="problem", stream=OWNER, time=when, text=text, title="Hushpoint: a test", streams=[], alerts=[]
    )


def passes_limit(alert: Alert) -> bool:
    return bool(alert.change and alert.change.limit is not None)


def _made(
    alerts: Sequence[Alert], kind: AlertKind, title: str, lines: Sequence[str], when: str, subject: object
) -> Notification:
    return Notification(
        id=alert_id("notification", subject),
        kind=kind,
        stream=_device(alerts[0]),
        time=when,
        text="\n".join(lines),
        incident=alerts[0].incident,
        title=title,
        streams=_streams(alerts)[:_MAX_ALERTS],
        alerts=list(alerts[:_MAX_ALERTS]),
    )


def _one_for_each_stream(alerts: Sequence[Alert]) -> list[Alert]:
    """Its first, unless a later one has passed a limit."""
    chosen: dict[tuple[str, str], Alert] = {}
    for alert in sorted(alerts, key=lambda alert: not passes_limit(alert)):
        chosen.setdefault((alert.stream, alert.kind), alert)
    return sorted(chosen.values(), key=lambda alert: alert.stream)


def _line(alert: Alert) -> str:
    if alert.stream not in _ROLES:
        return f"{_sensor(alert.stream)}: {alert.text}"
    return f"The curator {alert.text}" if alert.kind == "silent" else alert.text[:1].upper() + alert.text[1:]


def _who(streams: Sequence[str], whole_device: Collection[str]) -> str:
    device, names = streams[0].partition("/")[0], [_sensor(stream) for stream in streams]
    if device in _ROLES or (whole_device and set(whole_device) <= set(streams)):
        return _ROLES.get(device, device)
    if len(names) <= 3 and len(listed(names)) <= _MAX_TITLE_NAMES and all(map(_PLAIN_NAME.fullmatch, names)):
        return f"{device}: {listed(names)}"
    return f"{device}: {counted(len(names), 'sensor')}"


def _is(who: str, what: str) -> str:
    return f"{'are' if ' and ' in who or who.endswith(' sensors') else 'is'} {what}"


def _capped(lines: list[str]) -> list[str]:
    more = len(lines) - _MAX_LINES
    return lines if more <= 1 else [*lines[:_MAX_LINES], f"and {more:,} more; the page has them all"]


def _streams(alerts: Sequence[Alert]) -> list[str]:
    return sorted({alert.stream for alert in alerts})


def _device(alert: Alert) -> str:
    return alert.stream.partition("/")[0]


def _sensor(stream: str) -> str:
    return stream.partition("/")[2] or stream
