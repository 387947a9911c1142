"""Who may send what, and under which keys: the bundle, and any newer roster that the owner has sent."""

import logging
from dataclasses import dataclass
from pathlib import Path

from curator.store.store import Store
from hushpoint import stream_lifecycle as lifecycle
from hushpoint.bundle import CuratorGrant, read_bundle
from hushpoint.errors import InputError
from hushpoint.fhe.cost import RELEASED_GROWTH, Cost, cost_of
from hushpoint.fhe.keys import KeySet
from hushpoint.protocol import messages
from hushpoint.protocol.messages import LookBack, Pad, Probe, Roster, RosterStream, Rows, Upload, Waiting
from hushpoint.protocol.topics import OWNER
from hushpoint.storage.files import stamp_of
from hushpoint.text import counted, listed

log = logging.getLogger(__name__)

NO_KEYS = "the curator's bundle lacks its keys; export that bundle again and copy it over"
NEWER_KEYS = "the stream has newer keys; export the device's bundle again"

_SMALL_BYTES = 1_000_000
_ROSTER_BYTES = 1000 * messages.MAX_STREAMS


@dataclass(frozen=True)
class ServedStream:
    entry: RosterStream
    keys: KeySet
    cost: Cost

    @property
    def id(self) -> str:
        return self.entry.id

    @property
    def name(self) -> str:
        return f"{self.entry.device}/{self.entry.name}"


class Registry:
    def __init__(self, bundle: Path, store: Store) -> None:
        self._bundle, self._store = bundle, store
        self._stamp = stamp_of(bundle)
        self.grant, self.key_sets = read_bundle(bundle, CuratorGrant)
        self.bundle_problem = ""
        self._apply(self._newest_roster())

    def public_key(self, peer: str) -> bytes | None:
        return self.grant.owner_key if peer == OWNER else self.roster.devices.get(peer)

    def size_limit(self, peer: str, kind: str) -> int:
        if peer == OWNER:
            pads = dict.fromkeys([Pad.KIND, Pad.RELEASED_KIND], self._pad_limit)
            return {**pads, Roster.KIND: _ROSTER_BYTES, LookBack.KIND: _SMALL_BYTES}.get(kind, 0)
        if kind in (Rows.KIND, Upload.KIND):
            return self._rows_limits.get(peer, _SMALL_BYTES)
        return _SMALL_BYTES if kind in (Probe.KIND, Waiting.KIND) else 0

    def objection(self, device: str, stream: str, key_set: str | None) -> str:
        """Why this device may not send rows for this stream, if it may not."""
        entry = self.entries.get(stream)
        if entry is None or entry.device != device:
            return "the curator knows no such stream of this device; run `hushpoint watch`, or export the bundles again"
        if key_set not in (None, entry.key_set):
            return "its keys are not the stream's; export the device's bundle again"
        return "" if stream in self.streams else NO_KEYS

    def name_of(self, stream: str) -> str:
        return f"{self.entries[stream].device}/{self.entries[stream].name}"

    def is_superseded(self, stream: str) -> bool:
        generations = self.generations[self.name_of(stream)]
        if generations[-1].id == stream:
            return False
        return stream in lifecycle.superseded(generations, {at.id for at in generations if self._store.stream(at.id)})

    def takes_rows(self, stream: str) -> bool:
        state = self._store.stream(stream)
        return (state is None or state.takes_rows) and not self.is_superseded(stream)

    def problems(self) -> dict[str, str]:
        keyless = self._keyless
        cause = NO_KEYS.replace("its", "their") if keyless[1:] else NO_KEYS
        return {"bundle": self.bundle_problem, "keys": f"{listed(keyless)}: {cause}" if keyless else ""}

    def update(self, roster: Roster) -> bool:
        if roster.serial <= self.roster.serial:
            return False
        self._store.roster = roster
        self._apply(roster)
        log.info("the owner's new roster has %s", counted(len(roster.streams), "stream"))
        return True

    def reload_if_changed(self) -> bool:
        """Workers read keys from the bundle itself, so one that is being replaced must be noticed."""
        if (stamp := stamp_of(self._bundle)) == self._stamp:
            return False
        self._stamp = stamp
        try:
            grant, key_sets = read_bundle(self._bundle, CuratorGrant)
            if (grant.site, grant.signing_secret) != (self.grant.site, self.grant.signing_secret):
                raise InputError(f"the bundle {self._bundle} holds a new identity", "restart the curator")
        except InputError as error:
            self.bundle_problem = f"windows wait, since {error}"
            return False
        self.grant, self.key_sets, self.bundle_problem = grant, key_sets, ""
        self._apply(self._newest_roster())
        log.info("loaded the new bundle")
        return True

    def _newest_roster(self) -> Roster:
        return max(filter(None, (self.grant.roster, self._store.roster)), key=lambda roster: roster.serial)

    def _apply(self, roster: Roster) -> None:
        self.roster, self.entries = roster, {entry.id: entry for entry in roster.streams}
        self.generations: dict[str, list[RosterStream]] = {}  # by full name, oldest first
        for entry in roster.streams:
            self.generations.setdefault(self.name_of(entry.id), []).append(entry)
        costs = {key_set: cost_of(keys.plan) for key_set, keys in self.key_sets.items()}
        usable = [entry for entry in roster.streams if entry.key_set in costs]
        self.streams = {at.id: ServedStream(at, self.key_sets[at.key_set], costs[at.key_set]) for at in usable}
        self._keyless = sorted({self.name_of(stream) for stream in self.entries if stream not in self.streams})
        self._pad_limit = _SMALL_BYTES + RELEASED_GROWTH * max((cost.pad_bytes for cost in costs.values()), default=0)
        self._rows_limits: dict[str, int] = {}
        for entry in usable:
            data = messages.MAX_WORD_BYTES if entry.padded else RELEASED_GROWTH * costs[entry.key_set].ciphertext_bytes
            self._rows_limits[entry.device] = max(self._rows_limits.get(entry.device, 0), data + _SMALL_BYTES)
