"""Alerts that come from the curator's health, or from its absence. No alert means no change only while data flows."""

import time

from hushpoint.protocol.messages import Health, StreamHealth
from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.text import in_time, iso_time, listed, seconds_of
from owner.alerts.alert import Alert, AlertKind, alert_id
from owner.alerts.problems import Problem
from owner.site.model import Generation, Site
from owner.store.history import History

MIN_SILENCE = 300

_FIRST_ROW_SECONDS = 86400  # until then, nothing is known of its pace
_MISSED_BEATS = 4
_REFUSING = ("disk", "keys", "refused", "slowdown")
_OLDER_FOLDER = (
    "the curator has a newer roster than this folder, which may come from an older backup; streams that were enrolled"
    " since get no pads and no results. Restore a newer backup, or enrol them again and export"
)


def health_by_name(site: Site, health: Health | None) -> dict[str, StreamHealth]:
    """Of each stream's generations, the newest that has rows speaks for it."""
    heard = {each.stream: each for each in health.streams} if health else {}
    return {stream.full_name: heard[stream.id] for stream in site.served() if stream.id in heard}


def allowed_silence(stream: Generation, health: StreamHealth | None) -> float:
    if health is None:
        return stream.silent_after or _FIRST_ROW_SECONDS
    usual = max(health.seconds_per_message or 0, health.seconds_per_row or 0, stream.settings.check_every or 0)
    return stream.silent_after or max(MIN_SILENCE, _MISSED_BEATS * usual)


def problems_in(site: Site, health: Health) -> dict[str, Problem]:
    """By cause. A curator of the first release names none, and its words do not change."""
    found = {
        cause: Problem(CURATOR, text)
        for cause, text in zip(health.causes or health.problems, health.problems, strict=False)
    }
    copied: dict[str, list[str]] = {}
    for name, each in health_by_name(site, health).items():
        if each.duplicate_agent:
            copied.setdefault(name.partition("/")[0], []).append(name)
    for device, names in copied.items():
        text = f"two copies of the agent of {listed(names)} are sending, and their rows are mixed; stop one"
        found[f"copies of {device}"] = Problem(names[0], text)
    if health.roster_serial > site.serial:
        found["older folder"] = Problem(OWNER, _OLDER_FOLDER)
    return found


class Liveness:
    def __init__(self, history: History) -> None:
        self._history = history
        self._silent = history.silent_streams()
        self._heard, self._patience = time.monotonic(), float(MIN_SILENCE)

    def heard(self, site: Site, health: Health) -> None:
        self._heard, self._patience = time.monotonic(), max(MIN_SILENCE, _MISSED_BEATS * health.heartbeat)
        self._silent, retired = self._history.silent_streams(), self._history.mutes.retired()
        self._set_silent(CURATOR, False, health.time, "is heard again")
        heard = health_by_name(site, health)
        for name, stream in site.current().items():
            found = heard.get(name)
            # It may be sending under keys that this folder does not know, which is a problem of its own.
            if name not in retired and not (found and found.replaced and health.roster_serial > site.serial):
                self._watch(stream, found, health)

    def step(self, broker_problem: str, its_incident: str) -> None:
        if (quiet := time.monotonic() - self._heard) > self._patience:
            text = f"has not been heard for {in_time(quiet)}; {broker_problem or 'check it and the broker'}"
            self._set_silent(CURATOR, True, time.time() - quiet, text, its_incident)

    def silence_of(self, name: str) -> str:
        """Its incident, or nothing if it is heard."""
        return self._silent[name].incident if name in self._silent else ""

    def _watch(self, stream: Generation, found: StreamHealth | None, health: Health) -> None:
        last = (found.last_heard or health.time) if found else stream.began
        quiet, allowed = health.time - last, allowed_silence(stream, found)
        if quiet <= allowed and found:
            self._set_silent(stream.full_name, False, last, "is sending again")
        elif quiet > allowed and health.time - health.listening_since > min(allowed, MIN_SILENCE):
            why = "check the device, its sensor and its network" if found else "check that it has its newest bundle"
            why = "its source has ended" if found and found.closed and not found.replaced else why
            if any(cause.startswith(_REFUSING) for cause in health.causes):
                why = f"the curator has a problem that may refuse its rows, or else {why}"
            self._set_silent(stream.full_name, True, last, f"has sent nothing for {in_time(quiet)}; {why}")

    def _set_silent(self, name: str, silent: bool, when: float, text: str, incident: str = "") -> None:
        if silent == (name in self._silent):
            return
        kind: AlertKind = "silent" if silent else "resumed"
        incident = (incident or self._silence_near(name, when)) if silent else self.silence_of(name)
        alert = Alert(
            id=alert_id(kind, name, when), kind=kind, stream=name, time=iso_time(when), text=text, incident=incident
        )
        self._history.add_alerts([alert])
        if silent:
            self._silent[name] = alert
        else:
            del self._silent[name]

    def _silence_near(self, name: str, when: float) -> str:
        """The incident of another stream of its device that fell silent with it. A slow one was heard earlier."""
        device = name.partition("/")[0]
        others = (alert for other, alert in self._silent.items() if other.startswith(f"{device}/"))
        return next((alert.incident for alert in others if when - seconds_of(alert.time) <= MIN_SILENCE), "")
