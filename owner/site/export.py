"""What the owner hands to a device or to the curator: a bundle, a config to start from, and a login."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hushpoint.bundle import CuratorGrant, DeviceGrant, DeviceStream, write_bundle
from hushpoint.crypto.ed25519 import Signer
from hushpoint.errors import InputError
from hushpoint.fhe import keys
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.protocol.topics import CURATOR
from hushpoint.runtime.progress import ProgressBar
from hushpoint.storage.files import private_folder, write_file
from owner.config import as_toml
from owner.site import mosquitto
from owner.site.home import Home
from owner.site.model import Site
from owner.store.history import retired_streams


def export(
    home: Home, site: Site, broker: BrokerSettings, folder: Path, only: Sequence[str], progress: ProgressBar
) -> list[Path]:
    """The files that it wrote. A config that is there already is kept, since it may have been edited."""
    parties = [CURATOR, *site.devices]
    if not site.devices:
        raise InputError("nothing is enrolled", "run `hushpoint enrol` first")
    for party in only:
        if party not in parties:
            raise InputError(f"there is no device {party!r}", f"choose from {', '.join(parties[:10])}")
    bundles = {party: folder / f"{party}.bundle" for party in only or parties}
    for path in bundles.values():
        if path.exists():
            raise InputError(f"{path} exists already", "bundles are never overwritten; export into a new folder")
    # These follow from the site, so older ones are replaced: they would lock a party out.
    derived = {}
    if broker.ca_file and (home.has_own_broker or not (folder / "ca.crt").exists()):
        derived[folder / "ca.crt"] = broker.ca_file.read_bytes()
    if home.has_own_broker:
        derived |= {
            folder / f"{party}.password": f"{mosquitto.password_of(site, party)}\n".encode() for party in bundles
        }
        derived |= mosquitto.broker_files(home, site, broker, folder / "broker")
    private_folder(folder)
    configs, retired = [], retired_streams(home.folder)
    with progress.bar("Writing bundles", len(bundles)) as advance:
        for party, path in bundles.items():
            export_bundle(home, site, party, path)
            if not (config := folder / f"{party}.toml").exists():
                write_file(config, _starting_config(site, party, broker, retired).encode())
                configs.append(config)
            advance()
    write_derived(derived)
    return sorted([*bundles.values(), *configs, *derived])


def write_derived(files: dict[Path, bytes]) -> None:
    for path, data in files.items():
        write_file(private_folder(path.parent) / path.name, data, replace=True)


def export_bundle(home: Home, site: Site, party: str, path: Path) -> None:
    grant: CuratorGrant | DeviceGrant
    if party == CURATOR:
        grant = CuratorGrant(site.id, site.curator_secret, Signer(site.owner_secret).public_key, site.roster())
        shares = {stream.key_set: keys.for_curator(site.key_sets[stream.key_set].plan) for stream in site.served()}
    else:
        own = [stream for stream in site.current().values() if stream.device == party]
        streams = [
            DeviceStream(
                at.id, at.name, at.key_set, at.settings.uplink, at.settings.bounds, at.seed, at.settings.check_every
            )
            for at in own
        ]
        grant = DeviceGrant(site.id, party, site.devices[party], Signer(site.curator_secret).public_key, streams)
        encrypting = {stream.key_set for stream in own if stream.settings.uplink == "ckks"}
        shares = {
            at: keys.for_device(site.key_sets[at].plan) if at in encrypting else ()
            for at in (each.key_set for each in own)
        }
    key_sets = [home.key_set(site, key_set, names) for key_set, names in shares.items()]
    write_bundle(path, grant, key_sets, Signer(site.owner_secret))


def _starting_config(site: Site, party: str, broker: BrokerSettings, retired: set[str]) -> str:
    login = {"username": party, "password_file": f"{party}.password"} if broker.username else {}
    trust = {"ca_file": "ca.crt"} if broker.ca_file else {}
    retain = {} if broker.retain_status else {"retain_status": False}
    table: dict[str, Any] = {"bundle": f"{party}.bundle", "broker": {"url": broker.url, **login, **trust, **retain}}
    if party == CURATOR:
        return as_toml(_heading("hushpoint-curator"), table)
    names = [at.name for at in site.current().values() if at.device == party and at.full_name not in retired]
    files = {name: {"source": "file", "path": re.sub(r"[^\w.-]", "_", name) + ".csv"} for name in names}
    table["streams"] = {names[0]: {"source": "stdin"}} if len(names) == 1 else files
    return as_toml(_heading("hushpoint-agent"), table)


def _heading(command: str) -> str:
    return f"Start with: {command} run THIS-FILE\n`{command} config-help` lists every key."
