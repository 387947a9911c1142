"""What the page lists: incidents, devices, and streams with their health."""

import hashlib
import threading
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import msgspec

from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.storage.files import stamp_of
from hushpoint.text import iso_time
from owner.alerts import notification
from owner.attention.devices import STATES, Device, read_devices
from owner.page.chart import extent_of
from owner.site.home import Home
from owner.site.keyring import Keyring
from owner.site.model import Generation, Site
from owner.status import describe_streams, read_problems
from owner.store.history import History, WindowRecord
from owner.store.mutes import muted_until

_INCIDENTS_OF_A_DEVICE = 30


class Overview:
    def __init__(self, home: Home) -> None:
        self._home, self._keyring, self._lock = home, Keyring(home), threading.Lock()

    def site(self) -> Site:
        with self._lock:
            self._keyring.reload_if_changed()
            return self._keyring.site

    def version(self, history: History) -> str:
        """Cheap, and different whenever anything on the page may be."""
        state = (
            history.revision(),
            history.sinks.failing(),
            history.digest_of_facts(),
            history.incidents.count_marks(),
            history.mutes.active(),
            sorted(history.mutes.retired()),
            stamp_of(self._home.site_file),
        )
        return hashlib.sha256(repr(state).encode()).hexdigest()[:16]

    def first_screen(self, history: History, search: str, limit: int) -> dict[str, Any]:
        """Each word of the search must be in a device's name, its state or a stream's name."""
        site, health = self.site(), history.health
        devices, words = read_devices(history, site), search.lower().split()
        found = [device for device in devices if _matches(device, words)] if words else devices
        wanted = {incident for device in found for incident in device.incidents}
        of_site = history.incidents.open_ids(CURATOR, OWNER)
        incidents = [*history.incidents.latest_first(of_site), *history.incidents.latest_first(wanted)]
        shown = {problem.text for problem in history.open_problems().values()}
        problems = read_problems(self._home, site, history, health, with_silences=False)
        states = Counter(device.state for device in devices)
        return {
            "curator_heard": health and iso_time(health.time),
            "problems": [text for text in problems if text not in shown],
            "incidents": _describe_incidents(history, incidents[:limit], devices),
            "incident_count": len(incidents),
            "devices": found[:limit],
            "device_count": len(found),
            "states": {state: states[state] for state in STATES if states[state]},
        }

    def device(self, history: History, name: str) -> dict[str, Any] | None:
        site = self.site()
        own = msgspec.structs.replace(site, streams=[stream for stream in site.streams if stream.device == name])
        if not (devices := read_devices(history, own)):
            return None
        incidents = history.incidents.latest_first(devices[0].incidents)
        incidents += [at for at in history.incidents.of_device(name, _INCIDENTS_OF_A_DEVICE) if at not in incidents]
        extents = [extent for each in own.generations().values() if (extent := extent_of(history, each))]
        health = history.health
        return {
            **msgspec.structs.asdict(devices[0]),
            "curator_heard": health and iso_time(health.time),
            "problems": read_problems(self._home, site, history, health, with_silences=False),
            "sensors": _describe_streams(history, own),
            "history": _describe_incidents(history, incidents, devices),
            "extent": (min(first for first, _ in extents), max(last for _, last in extents)) if extents else None,
        }

    def streams(self, history: History) -> dict[str, Any]:
        site, health = self.site(), history.health
        return {
            "curator_heard": health and iso_time(health.time),
            "curator_silent": CURATOR in history.silent_streams(),
            "problems": read_problems(self._home, site, history, health),
            "streams": _describe_streams(history, site),
        }


def _matches(device: Device, words: Iterable[str]) -> bool:
    text = "\n".join([device.name, device.state, "muted" * bool(device.muted_until), *device.streams]).lower()
    return all(word in text for word in words)


def _describe_incidents(history: History, names: Iterable[str], devices: Collection[Device]) -> list[dict[str, Any]]:
    """In the words of their notifications."""
    by_name, mutes, found = {device.name: device for device in devices}, history.mutes.active(), []
    for incident in filter(None, map(history.incidents.get, names)):
        streams = by_name[incident.device].streams if incident.device in by_name else {}
        in_use = [f"{incident.device}/{name}" for name, state in streams.items() if state != "retired"]
        if alerts := [at for at in history.incidents.alerts(incident.id) if at.kind not in ("resumed", "resolved")]:
            words, until = notification.of_incident(alerts, in_use), muted_until(mutes, incident.device)
            more = {
                "title": words.title,
                "lines": words.text.splitlines()[:-1],
                "muted_until": until and iso_time(until),
            }
            found.append(msgspec.structs.asdict(incident) | more)
    return found


def _describe_streams(history: History, site: Site) -> list[dict[str, Any]]:
    healths, silent = describe_streams(site, history, history.health), history.silent_streams()
    return [
        {**_describe(history, generations, healths.get(name)), "silent": name in silent}
        for name, generations in site.generations().items()
    ]


def _describe(history: History, generations: list[Generation], health: dict[str, Any] | None) -> dict[str, Any]:
    stream = generations[-1]
    last = None if stream.settings.live else history.last_window(*(each.id for each in generations))
    block = history.blocks.outermost(stream.full_name, last=True)
    changes, last_change = history.change_count(stream.full_name)
    return {
        "name": stream.full_name,
        "unit": stream.unit,
        "statistics": stream.settings.statistics,
        "result": stream.settings.result,
        "uplink": stream.settings.uplink,
        "revoked": stream.revoked,
        "last_window": last and last.status,
        "health": _caught_up(health, last) if health and last else health,
        "block_seconds": block and block[1] - block[0],
        "revision": sum(history.revision(each.id) for each in generations),  # its chart changes with this
        "changes": changes,
        "last_change": None if last_change is None else iso_time(last_change),
    }


def _caught_up(health: dict[str, Any], window: WindowRecord) -> dict[str, Any]:
    """The curator reports only now and then, and a window that came since knows better."""
    if health["rows"] > window.end_row + health["ended"]:  # a source's end takes a row's number
        return health
    return {**health, "windows_waiting": 0, "last_row": health["last_row"] or window.last_time}
