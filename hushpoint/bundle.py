"""Bundles: the one file that the owner gives to a device or to the curator. docs/formats.md has the layout."""

import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TypeVar

import msgspec

from hushpoint.crypto.ed25519 import PUBLIC_KEY_BYTES, SIGNATURE_BYTES, Signer, is_signed
from hushpoint.errors import InputError, too_new
from hushpoint.fhe.keys import KeySet
from hushpoint.fhe.plan import Plan
from hushpoint.protocol.messages import Roster
from hushpoint.storage.blobs import Blob
from hushpoint.storage.files import new_file
from hushpoint.streams.settings import Bounds, Uplink

log = logging.getLogger(__name__)

VERSION = 2  # only one that holds keys of SEAL's needs it, so a device that is not yet upgraded can read the others

_PURPOSE = "hushpoint bundle {}".format
_MAX_MANIFEST_BYTES = 64_000_000
_COPY_AGAIN = "copy it again, in binary mode"


class DeviceStream(msgspec.Struct, frozen=True):
    id: str
    name: str
    key_set: str
    uplink: Uplink
    bounds: Bounds
    seed: bytes | None = None
    check_every: float | None = None  # in seconds, for a live stream


class DeviceGrant(msgspec.Struct, frozen=True, tag="device"):
    site: str
    name: str
    signing_secret: bytes
    curator_key: bytes
    streams: list[DeviceStream]


class CuratorGrant(msgspec.Struct, frozen=True, tag="curator"):
    site: str
    signing_secret: bytes
    owner_key: bytes
    roster: Roster


class _BundleManifest(msgspec.Struct, frozen=True):
    grant: DeviceGrant | CuratorGrant
    plans: dict[str, Plan]
    files: list[tuple[str, str, int, bytes]]  # key set, name, size and digest, in the order of their bytes


Grant = TypeVar("Grant", DeviceGrant, CuratorGrant)


def write_bundle(path: Path, grant: DeviceGrant | CuratorGrant, key_sets: Iterable[KeySet], owner: Signer) -> None:
    key_sets = list(key_sets)
    files = [(keys.id, name, blob) for keys in key_sets for name, blob in keys.files.items()]
    listed = [(key_set, name, blob.size, blob.digest) for key_set, name, blob in files]
    manifest = msgspec.msgpack.encode(_BundleManifest(grant, {keys.id: keys.plan for keys in key_sets}, listed))
    purpose = _PURPOSE(VERSION if any(keys.files and keys.plan.keys_by == "seal" for keys in key_sets) else 1)
    with new_file(path) as file:
        file.write(f"{purpose}\n".encode() + owner.public_key + owner.sign(purpose, manifest))
        file.write(len(manifest).to_bytes(4, "big") + manifest)
        for _, _, blob in files:
            file.write(blob.read())


def read_bundle(path: Path, kind: type[Grant]) -> tuple[Grant, dict[str, KeySet]]:
    """Keys stay in the file, and each is checked against its signed digest when a worker reads it."""
    try:
        with path.open("rb") as file:
            manifest, offset, status = _read_manifest(file, path), file.tell(), os.fstat(file.fileno())
    except OSError as error:
        raise InputError(f"the bundle {path} cannot be read: {error.strerror}", "`hushpoint export` makes it") from None
    if not isinstance(manifest.grant, kind):
        found, wanted = ("a device", "the curator") if kind is CuratorGrant else ("the curator", "a device")
        raise InputError(
            f"{path} is the bundle of {found}, not of {wanted}", "use the other one from `hushpoint export`"
        )
    if status.st_mode & 0o007:
        log.warning("every user of this machine can read %s; run chmod 600 on it", path)
    key_sets = {key_set: KeySet(key_set, plan, {}) for key_set, plan in manifest.plans.items()}
    for key_set, name, size, digest in manifest.files:
        key_sets[key_set].files[name] = Blob(str(path.absolute()), size, digest, offset)
        offset += size
    if offset != status.st_size:
        raise InputError(f"the bundle {path} has {status.st_size} bytes where {offset} are expected", _COPY_AGAIN)
    return manifest.grant, key_sets


def _read_manifest(file: IO[bytes], path: Path) -> _BundleManifest:
    header = re.fullmatch(rb"hushpoint bundle (\d+)\r?\n", file.readline(40))
    if not header:
        raise InputError(f"{path} is not a Hushpoint bundle", "`hushpoint export` makes one")
    if int(header[1]) > VERSION:
        raise too_new(path, "bundle", int(header[1]), VERSION, "upgrade Hushpoint here")
    owner_key, signature = file.read(PUBLIC_KEY_BYTES), file.read(SIGNATURE_BYTES)
    size = int.from_bytes(file.read(4), "big")
    manifest = file.read(min(size, _MAX_MANIFEST_BYTES))
    if len(manifest) != size or not is_signed(owner_key, signature, _PURPOSE(int(header[1])), manifest):
        raise InputError(f"the bundle {path} is damaged: its signature is wrong", _COPY_AGAIN)
    try:
        return msgspec.msgpack.decode(manifest, type=_BundleManifest)
    except ValueError as error:
        raise InputError(f"the bundle {path} cannot be read ({error})", "export it again") from None
