"""The commands that set a site up and hand out its files."""

from collections.abc import Iterable
from pathlib import Path

import click

import owner.sinks
from hushpoint.errors import InputError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.protocol.topics import OWNER
from hushpoint.runtime import cli
from hushpoint.runtime.config import convert, load_config
from hushpoint.runtime.config_help import echo_config_help
from hushpoint.runtime.plugins import kind_named, kinds_in
from hushpoint.runtime.progress import ProgressBar
from hushpoint.text import counted, in_bytes, printable
from owner.commands.options import home_option
from owner.config import OwnerConfig, as_toml, load_owner_config
from owner.sinks.base.sink import Sink
from owner.site import export as exporting
from owner.site import mosquitto
from owner.site.certificates import new_authority
from owner.site.home import Home
from owner.upkeep.retention import USUAL_KEEP

_FILE = click.Path(exists=True, dir_okay=False, resolve_path=True)


@click.command()
@click.option("--broker", "url", required=True, metavar="mqtt[s]://HOST:PORT", help="The broker that all roles use.")
@click.option("--own-broker", is_flag=True, help="Make certificates and logins for a Mosquitto that you will set up.")
@click.option("--ca-file", type=_FILE, help="The certificate that signed the broker's.")
@click.option("--username", metavar="NAME", help="The owner's account on the broker.")
@click.option("--password-file", type=_FILE, help="A file that holds its password.")
@home_option
def init(home: Home, own_broker: bool, **given: str | None) -> None:
    """Make the owner's folder and signing keys."""
    table = {key: value for key, value in given.items() if value is not None}
    broker = convert(table, BrokerSettings, Path("--broker"))
    broker.check()
    files = {}
    if own_broker:
        _require_bare_tls(broker)
        authority, password = new_authority(), f"{mosquitto.new_password()}\n".encode()
        files = {home.ca_file: authority.certificate, home.ca_key: authority.key, home.password_file: password}
        table |= {"username": OWNER, "password_file": home.password_file.name, "ca_file": home.ca_file.name}
    tables = {"broker": table, "history": {"keep": USUAL_KEEP}}
    home.create(as_toml("The owner's config. `hushpoint config-help` lists every key.", tables), files)
    click.echo(printable(f"Made {home.folder}. Back it up: it holds the only keys. Next: hushpoint enrol"))


@click.command()
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False))
@click.option("--only", multiple=True, metavar="NAME", help="A device, or `curator`. Repeatable.  [default: all]")
@home_option
def export(folder: Path, only: tuple[str, ...], home: Home) -> None:
    """Write each party's bundle and config."""
    site, broker = home.site(), load_config(home.config, OwnerConfig).broker
    _list_files(exporting.export(home, site, broker, folder, only, ProgressBar()))
    click.echo("Copy each party its own files over a secure channel: a bundle holds that party's secrets.")


@click.command()
@click.argument("folder", required=False, type=click.Path(path_type=Path, file_okay=False))
@home_option
def acl(folder: Path | None, home: Home) -> None:
    """Print Mosquitto's access control list. It grants what is enrolled the least that it needs.

    With FOLDER, write it there instead, with the logins and the certificate if `init` had --own-broker.
    """
    site, broker = home.site(), load_config(home.config, OwnerConfig).broker
    if folder is None:
        click.echo(mosquitto.access_control_list(site, broker), nl=False)
    else:
        exporting.write_derived(files := mosquitto.broker_files(home, site, broker, folder))
        _list_files(files)


@click.command()
@home_option
def check(home: Home) -> None:
    """Check the config, its sinks and the keys, without the network."""
    site = home.site()
    config, sinks = load_owner_config(home.config)
    config.broker.check()
    for key_set, stored in site.key_sets.items():
        home.key_set(site, key_set, stored.files).check()
    held = f"{counted(len(site.current()), 'stream')} and {counted(len(sinks), 'sink')}"
    click.echo(printable(f"{home.config} is good: {held}"))


@click.command("config-help")
@click.argument("sink", type=click.Choice(kinds_in(owner.sinks)), required=False)
def config_help(sink: str | None) -> None:
    """List the keys of owner.toml, or of one sink."""
    echo_config_help(kind_named(owner.sinks, Sink, sink) if sink else OwnerConfig)


def _require_bare_tls(broker: BrokerSettings) -> None:
    if not broker.address.tls:
        raise InputError("--own-broker sets up TLS, and the broker's address does not use it", "start it with mqtts://")
    if broker.ca_file or broker.username:
        raise InputError("--own-broker makes the certificates and logins", "leave out --ca-file and the login")


def _list_files(paths: Iterable[Path]) -> None:
    cli.echo_table([(path, in_bytes(path.stat().st_size)) for path in paths])


COMMANDS = (init, export, acl, check, config_help)
