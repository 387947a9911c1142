"""The owner's folder: its config, its site, its keys and its alert history."""

import os
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import msgspec

from hushpoint.errors import InputError, too_new
from hushpoint.fhe.keys import KeySet
from hushpoint.storage.blobs import Blob
from hushpoint.storage.files import exclusive, private_folder, write_file
from owner.site.model import VERSION, Site
from owner.store.history import last_health


class _Versioned(msgspec.Struct):
    version: int


def default_home() -> Path:
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    return Path(os.environ.get("STATE_DIRECTORY") or data / "hushpoint")


class Home:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.config = self.folder / "owner.toml"
        self.site_file = self.folder / "site.json"
        self.keys = self.folder / "keys"
        self.watch_lock = self.folder / "watch.lock"
        self.password_file = self.folder / "owner.password"
        self.ca_file = self.folder / "ca.crt"
        self.ca_key = self.folder / "ca.key"

    @property
    def has_own_broker(self) -> bool:
        """Whether the broker's certificate and logins are made here."""
        return self.ca_key.exists()

    def create(self, config: str, files: Mapping[Path, bytes] | None = None) -> Site:
        """`files` are those that the config names."""
        if self.site_file.exists():
            raise InputError(
                f"{self.folder} holds a site already", "its keys are never overwritten; use another --home"
            )
        for path in filter(Path.exists, [self.config, *files] if files else []):
            raise InputError(f"{path} exists already", "it is never overwritten; move it away or use another --home")
        private_folder(self.folder)
        for path, data in (files or {}).items():
            write_file(path, data)
        if not self.config.exists():
            write_file(self.config, config.encode())
        write_file(self.site_file, _encoded(site := Site()))
        return site

    def site(self) -> Site:
        if not self.site_file.exists():
            raise InputError(f"there is no site in {self.folder}", "run `hushpoint init`, or give --home")
        data = self.site_file.read_bytes()
        try:
            if (version := msgspec.json.decode(data, type=_Versioned).version) <= VERSION:
                return msgspec.json.decode(data, type=Site)
        except ValueError as error:
            raise InputError(f"{self.site_file} is damaged ({error})", "restore it from a backup") from None
        raise too_new(self.site_file, "site", version, VERSION)

    @contextmanager
    def editing(self) -> Iterator[Site]:
        """The changes are stored whole, or not at all."""
        self.site()
        with exclusive(self.folder / "site.lock"):
            site, health = self.site(), last_health(self.folder)
            earlier = {stream.id for stream in site.served()}
            yield site
            site.version = VERSION
            site.keep_serving(earlier, health)
            # By the clock too, so that a site restored from a backup still outranks what the curator holds.
            site.serial = max(site.serial + 1, int(1000 * time.time()), health.roster_serial + 1 if health else 0)
            write_file(self.site_file, _encoded(site), replace=True)

    def key_set(self, site: Site, key_set: str, names: Collection[str]) -> KeySet:
        stored = site.key_sets[key_set]
        files = {name: Blob(str(self.keys / key_set / name), *stored.files[name]) for name in names}
        return KeySet(key_set, stored.plan, files)


def _encoded(site: Site) -> bytes:
    return msgspec.json.format(msgspec.json.encode(site), indent=1)
