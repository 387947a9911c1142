"""How each device is, in a word. It takes a few queries, however many devices there are."""

import time
from typing import Literal, get_args

import msgspec

from hushpoint.protocol.topics import CURATOR
from hushpoint.text import iso_time
from owner.site.model import Generation, Site
from owner.store.history import History
from owner.store.incidents import RECENT_SECONDS
from owner.store.mutes import muted_until

# A device has the first of these that any of its streams has.
State = Literal["silent", "incident", "unknown", "muted", "learning", "waiting", "well", "retired"]
STATES: tuple[State, ...] = get_args(State)


class Device(msgspec.Struct):
    name: str
    state: State
    muted_until: str | None
    streams: dict[str, State]  # by their own names
    incidents: list[str]  # that need attention


def read_devices(history: History, site: Site) -> list[Device]:
    """Those that need attention come first. None is `well` unless its last result says so, and the curator is heard."""
    latest, mutes, retired = site.latest(), history.mutes.active(), history.mutes.retired()
    silent, incidents = set(), dict[str, set[str]]()
    for incident, name, kind in history.incidents.needing_attention():
        incidents.setdefault(name, set()).add(incident)
        if kind == "silent":
            silent.add(name)
    windowed = [stream.id for stream in latest.values() if not stream.settings.live]
    unknown = history.streams_without_verdict(windowed, time.time() - RECENT_SECONDS)
    analysed, learning = history.generations_with_windows(windowed), history.live.learning()

    def state_of(name: str, stream: Generation) -> State:
        known = learning.get(name)
        has_learnt = known and known.block_size == stream.settings.block_size and not known.blocks_to_learn
        states: dict[State, object] = {
            "retired": stream.revoked or name in retired,
            "silent": name in silent,
            "incident": name in incidents,
            "unknown": CURATOR in silent or name in unknown,
            "muted": mutes and muted_until(mutes, name),
            "learning": stream.settings.live and not has_learnt,
            "waiting": not stream.settings.live and stream.id not in analysed,
        }
        return next((state for state, holds in states.items() if holds), "well")

    devices: dict[str, Device] = {}
    for name, stream in latest.items():
        if not (device := devices.get(stream.device)):
            until = iso_time(mutes[stream.device]) if stream.device in mutes else None
            device = devices[stream.device] = Device(stream.device, "retired", until, {}, [])
        state = device.streams[stream.name] = state_of(name, stream)
        device.state = min(device.state, state, key=STATES.index)
        if name in incidents:
            device.incidents = sorted({*device.incidents, *incidents[name]})
    return sorted(devices.values(), key=lambda device: (STATES.index(device.state), device.name))
