"""Everything that the owner has enrolled, with its secrets. It is stored as site.json."""

import secrets
import time
from collections.abc import Collection

import msgspec

from hushpoint import stream_lifecycle as lifecycle
from hushpoint.crypto.ed25519 import Signer, new_secret
from hushpoint.errors import InputError
from hushpoint.fhe.plan import Plan
from hushpoint.protocol.messages import MAX_STREAMS, Health, Roster, RosterStream
from hushpoint.streams.settings import StreamSettings

VERSION = 2


class Generation(msgspec.Struct, kw_only=True):
    """One generation of a stream. New keys, or settings that the device must know, begin a new one."""

    id: str
    device: str
    name: str
    settings: StreamSettings
    key_set: str
    seed: bytes | None = None
    rows_of_pads_ahead: int = 0
    unit: str = ""
    silent_after: float | None = None
    rate: float | None = None  # readings a second, as far as the owner has said
    replaces: str | None = None
    revoked: bool = False
    draining: bool = False  # it is replaced, and the curator may yet get rows of it, or have some without a result
    began: float = msgspec.field(default_factory=time.time)

    @property
    def full_name(self) -> str:
        return f"{self.device}/{self.name}"


class StoredKeys(msgspec.Struct):
    plan: Plan
    files: dict[str, tuple[int, bytes]]  # size and digest
    retired: bool = False  # it still decrypts, and no new stream gets it


class Site(msgspec.Struct, kw_only=True):
    version: int = VERSION
    id: str = msgspec.field(default_factory=lambda: secrets.token_hex(4))
    serial: int = 0
    owner_secret: bytes = msgspec.field(default_factory=new_secret)
    curator_secret: bytes = msgspec.field(default_factory=new_secret)
    devices: dict[str, bytes] = {}  # signing secrets, of those that are not revoked
    streams: list[Generation] = []
    key_sets: dict[str, StoredKeys] = {}

    def latest(self) -> dict[str, Generation]:
        """Each stream's newest generation, by its full name."""
        return {stream.full_name: stream for stream in self.streams}

    def current(self) -> dict[str, Generation]:
        return {name: stream for name, stream in self.latest().items() if not stream.revoked}

    def served(self) -> list[Generation]:
        """Each stream's last two generations, and all since one that is still draining."""
        wanted = {name for stream in self.current().values() for name in (stream.id, stream.replaces)}
        found, begun = [], set()
        for stream in self.streams:
            if not stream.revoked and (stream.id in wanted or stream.draining or stream.full_name in begun):
                begun.add(stream.full_name)
                found.append(stream)
        return found

    def generations(self) -> dict[str, list[Generation]]:
        """Of each stream, oldest first."""
        found: dict[str, list[Generation]] = {}
        for stream in self.streams:
            found.setdefault(stream.full_name, []).append(stream)
        return found

    def keep_serving(self, earlier: Collection[str], health: Health | None) -> None:
        """After an edit: of the generations that were served before it, those that the curator has not drained."""
        heard = {each.stream: each for each in health.streams} if health else {}
        for *older, newest in self.generations().values():
            drained = lifecycle.drained([stream.id for stream in (*older, newest)], heard)
            for stream in older:
                stream.draining = stream.id in earlier and stream.id not in drained
        if len(self.served()) > MAX_STREAMS:
            cause = f"the curator would have to serve over {MAX_STREAMS:,} generations of streams"
            raise InputError(cause, "export the last change, and run `hushpoint watch` until the devices have it")

    def find(self, name: str) -> Generation:
        """By its full name, or by its own where that is enough."""
        latest = self.latest()
        found = [latest[name]] if name in latest else [stream for stream in latest.values() if stream.name == name]
        if len(found) != 1:
            cause = f"several streams are called {name!r}" if found else f"there is no stream {name!r}"
            names = [stream.full_name for stream in found or latest.values()]
            raise InputError(cause, f"choose from {', '.join(names[:10])}" if names else "enrol one first")
        return found[0]

    def roster(self) -> Roster:
        streams = [
            RosterStream(
                id=stream.id,
                name=stream.name,
                device=stream.device,
                key_set=stream.key_set,
                padded=stream.settings.uplink == "pad",
                step_rows=stream.settings.step,
                rows_of_pads_ahead=stream.rows_of_pads_ahead,
                shifts=stream.settings.summary_shifts if stream.settings.result == "index" else {},
                replaces=stream.replaces,
            )
            for stream in self.served()
        ]
        return Roster(self.serial, {name: Signer(secret).public_key for name, secret in self.devices.items()}, streams)
