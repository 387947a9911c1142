"""Mute, acknowledge, label and retire. Each changes only the owner's history, so the curator sees none of it."""

import time
from collections.abc import Iterable

from hushpoint.detectors.live.events import Label
from hushpoint.errors import InputError
from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.text import listed, seconds_of
from owner.site.model import Site
from owner.store.history import History
from owner.store.incidents import Incident

_MAX_MUTE = 366 * 86400
_MIN_ID_CHARACTERS = 4
_MAX_OF_A_DEVICE = 1000
_LESSONS = {
    "normal": "It counts as normal from now on, and its like is not told again.",
    "fault": "It is kept out of what is learnt, so it is told again if it comes again.",
}


def target_of(site: Site, name: str) -> str:
    """A device, a role, or a stream's full name."""
    devices = sorted({stream.device for stream in site.streams})
    if name in (CURATOR, OWNER, *devices):
        return name
    if "/" in name or any(stream.name == name for stream in site.streams):
        return site.find(name).full_name
    raise InputError(f"there is no device {name!r}", f"choose from {listed(devices, 10)}" if devices else "enrol one")


def mute(history: History, target: str, seconds: float) -> float:
    """Returns when it ends."""
    if not 0 < seconds <= _MAX_MUTE:
        raise InputError("a mute must last more than no time, and at most a year", "to end the watch, use `retire`")
    history.mutes.add(target, until := time.time() + seconds)
    return until


def unmute(history: History, target: str) -> None:
    mutes, device = history.mutes.active(), target.partition("/")[0]
    if target != device and device in mutes and target not in mutes:
        raise InputError(f"all of {device} is muted", "unmute that")
    history.mutes.remove(target)


def find_incidents(history: History, site: Site, name: str) -> list[Incident]:
    """By the start of an id. For a device: those that need attention, or else its latest."""
    incidents = history.incidents
    if name in (CURATOR, OWNER) or any(stream.device == name for stream in site.streams):
        needing = {at for at, stream, _ in incidents.needing_attention() if stream.partition("/")[0] == name}
        found = [at for at in incidents.of_device(name, _MAX_OF_A_DEVICE) if at in needing]
        if not (found := found or incidents.of_device(name, 1)):
            raise InputError(f"{name} has had no incident")
    elif len(name) < _MIN_ID_CHARACTERS or len(found := incidents.beginning_with(name)) != 1:
        raise InputError(f"{name!r} names no device, and no single incident", "`hushpoint incidents` lists them")
    return [incident for incident in map(incidents.get, found) if incident]


def label(history: History, site: Site, incident: Incident, said: Label) -> str:
    """Teaches each of its sensors' detectors. Returns what has come of that, in words."""
    if not incident.live:
        raise InputError("only an incident of live streams can teach", "acknowledge this one, or mute its device")
    current, untaught = site.current(), []
    with history.transaction():
        for name, noticed in history.incidents.last_noticed(incident.id).items():
            is_watched = name in current and not history.mutes.is_retired(name)
            detector = history.live.detector(name, current[name].settings.block_size) if is_watched else None
            goes_on = detector.label(noticed, said) if detector else None
            if detector and goes_on is not None:
                history.live.save(name, detector)
            else:
                untaught.append(name)
            if said == "normal":
                latest = history.blocks.outermost(name, last=True)
                ended = seconds_of(incident.ended) if incident.ended else latest[1] if latest else noticed
                history.incidents.set_ending(incident.id, name, ended, "normal")
            elif goes_on:
                history.incidents.set_ending(incident.id, name, None, None)
        history.incidents.mark(incident.id, said)
    too_old = [f"It is too long ago to change what was learnt of {listed(untaught)}."] if untaught else []
    return " ".join([_LESSONS[said]] * (len(untaught) < len(incident.streams)) + too_old)


def stop_watching(history: History, streams: Iterable[str], *, retire: bool) -> None:
    """What is open of them ends, with no all-clear."""
    with history.transaction():
        for stream in streams:
            history.incidents.leave(stream, time.time(), "retired")
            history.drop_silence(stream)
            if retire:
                history.mutes.retire(stream)
