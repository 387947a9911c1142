"""Enrol, revoke and rotate. Nothing here deletes a key, so stored alerts always stay readable."""

import secrets
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from msgspec.structs import replace

from hushpoint.crypto import pad_cipher
from hushpoint.crypto.ed25519 import new_secret
from hushpoint.errors import InputError
from hushpoint.fhe.cost import cost_of
from hushpoint.fhe.plan import LIBRARIES, Library, Plan
from hushpoint.fhe.planner import NeedsOpenFheError, make_plan, serves
from hushpoint.protocol.messages import MAX_STREAMS
from hushpoint.protocol.topics import check_device_name
from hushpoint.runtime.progress import ProgressBar
from hushpoint.storage.files import private_folder
from hushpoint.streams.settings import StreamSettings
from hushpoint.text import in_bytes
from hushpoint.workers.environment import best_library
from hushpoint.workers.keygen import make_key_set
from owner.site.home import Home
from owner.site.model import Generation, Site, StoredKeys

MAX_NAME_CHARACTERS = 100

_WINDOWS_OF_PADS = 4
_USUAL_PAD_STOCK_BYTES = 200e6


@dataclass(frozen=True)
class Extras:
    """What the owner alone needs to know of a stream, beside its settings."""

    unit: str = ""
    silent_after: float | None = None
    rows_of_pads_ahead: int | None = None
    rate: float | None = None


def usual_pad_stock(settings: StreamSettings, plan: Plan) -> int:
    """In rows: a few windows, unless that would be a great many bytes."""
    affordable = max(1, int(_USUAL_PAD_STOCK_BYTES / cost_of(plan).pad_bytes)) * plan.layout.rows
    return min(_WINDOWS_OF_PADS * settings.window_rows, affordable)


class Registrar:
    """Edits a site."""

    def __init__(self, home: Home, site: Site, progress: ProgressBar, keys_by: Library | None = None) -> None:
        self._home, self._site, self._progress, self._keys_by = home, site, progress, keys_by
        self.stale_bundles: set[str] = set()  # of devices
        self.made_keys = False

    def enrol(
        self, device: str, names: Sequence[str], settings: StreamSettings, extras: Extras, *, again: bool = False
    ) -> None:
        site, current = self._site, self._site.current()
        check_device_name(device)
        for name in names:
            if not 0 < len(name) <= MAX_NAME_CHARACTERS or not name.isprintable() or name != name.strip():
                hint = f"use up to {MAX_NAME_CHARACTERS} printable characters, with no space at either end"
                raise InputError(f"{name[:120]!r} cannot name a stream", hint)
            if f"{device}/{name}" in current and not again:
                raise InputError(f"{device}/{name} is enrolled already", "add --replace to change its settings")
        if 2 * len({*current, *(f"{device}/{name}" for name in names)}) > MAX_STREAMS:
            raise InputError(f"a site can have at most {MAX_STREAMS // 2:,} streams", "start another with --home")
        key_set = self._key_set(plan := self._plan_for(settings, [current.get(f"{device}/{name}") for name in names]))
        ahead = usual_pad_stock(settings, plan) if extras.rows_of_pads_ahead is None else extras.rows_of_pads_ahead
        site.devices.setdefault(device, new_secret())
        for name in dict.fromkeys(names):
            stream = current.get(f"{device}/{name}")
            if stream is None or (stream.key_set, *_for_device(stream.settings)) != (key_set, *_for_device(settings)):
                fresh = Generation(id="", device=device, name=name, settings=settings, key_set=key_set)
                stream = self._add_generation(fresh, stream)
            stream.settings, stream.unit, stream.silent_after = settings, extras.unit, extras.silent_after
            stream.rate = extras.rate
            stream.rows_of_pads_ahead = ahead if settings.uplink == "pad" else 0

    def revoke(self, device: str) -> None:
        if self._site.devices.pop(device, None) is None:
            known = ", ".join(list(self._site.devices)[:10])
            raise InputError(f"there is no device {device!r}", f"choose from {known}" if known else "none is enrolled")
        for stream in self._site.streams:
            stream.revoked = stream.revoked or stream.device == device

    def rotate(self, *, identities: bool) -> None:
        """New CKKS keys and pad seeds for every stream, and with `identities` new signing keys for everyone."""
        site = self._site
        for stored in site.key_sets.values():
            stored.retired = True
        for stream in site.current().values():
            plan = site.key_sets[stream.key_set].plan
            if plan.keys_by == "openfhe" and best_library() == "seal":
                plan = make_plan(stream.settings, "seal")
            self._add_generation(replace(stream, key_set=self._key_set(plan)), stream)
        if identities:
            site.owner_secret, site.curator_secret = new_secret(), new_secret()
            site.devices = {name: new_secret() for name in site.devices}

    def _plan_for(self, settings: StreamSettings, earlier: Sequence[Generation | None]) -> Plan:
        """Unless the user says whose keys, those that the site has serve again, and a stream's own come first."""
        if self._keys_by or settings.live:
            return make_plan(settings, self._keys_by or "seal")
        plans, key_sets = [], self._site.key_sets
        for library in LIBRARIES:
            with suppress(NeedsOpenFheError):
                plans.append(make_plan(settings, library))
        own = [key_sets[at.key_set] for at in earlier if at]
        fitting = [stored for stored in own if any(serves(stored.plan, plan) for plan in plans)]
        for stored in [*fitting, *(each for each in reversed(key_sets.values()) if each.plan in plans)]:
            if not stored.retired:
                return stored.plan
        # The curator of a site that last took SEAL's keys may have no OpenFHE.
        last = next((stored for stored in reversed(key_sets.values()) if not stored.plan.is_live), None)
        return (
            plans[-1]
            if last and last.plan.keys_by == plans[-1].keys_by == "seal"
            else make_plan(settings, best_library())
        )

    def _add_generation(self, like: Generation, before: Generation | None) -> Generation:
        seed = secrets.token_bytes(pad_cipher.SEED_BYTES) if like.settings.uplink == "pad" else None
        fresh = replace(like, id=secrets.token_hex(8), seed=seed, replaces=before and before.id, began=time.time())
        self._site.streams.append(fresh)
        self.stale_bundles.add(like.device)
        return fresh

    def _key_set(self, plan: Plan) -> str:
        for key_set, stored in self._site.key_sets.items():
            if stored.plan == plan and not stored.retired:
                return key_set
        needed, free = cost_of(plan).evaluation_key_bytes, shutil.disk_usage(self._home.folder).free
        if needed > free:
            cause = f"this plan's keys need {in_bytes(needed)} and {self._home.folder} has {in_bytes(free)} free"
            raise InputError(cause, "`hushpoint plan` shows what other settings cost")
        with self._progress.step(f"Making keys ({in_bytes(needed)})"):
            keys = make_key_set(plan, private_folder(self._home.keys))
        self._site.key_sets[keys.id] = StoredKeys(
            plan, {at: (blob.size, blob.digest) for at, blob in keys.files.items()}
        )
        self.made_keys = True
        return keys.id


def _for_device(settings: StreamSettings) -> tuple[object, ...]:
    return settings.uplink, settings.bounds, settings.check_every
