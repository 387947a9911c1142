"""The command `hushpoint-curator`."""

from pathlib import Path

import click

from curator.compute.runner import check_plans
from curator.config import CuratorConfig
from curator.service import Curator
from curator.status import read_status
from curator.store.backup import back_up
from hushpoint.bundle import CuratorGrant, read_bundle
from hushpoint.runtime import cli
from hushpoint.runtime.config import load_config, state_folder
from hushpoint.runtime.config_help import echo_config_help
from hushpoint.service.loop import serve
from hushpoint.service.stream_status import COLUMNS
from hushpoint.storage.backup import restore_backup
from hushpoint.text import counted, in_bytes, printable


@click.group(context_settings=cli.HELP)
@cli.version_option
def curator() -> None:
    """Hushpoint's curator: detects changes in readings that it cannot see."""


@curator.command()
@cli.config_argument
@cli.monitoring_port_option
@cli.log_option
def run(config: Path, monitoring_port: int | None) -> None:
    """Run the curator, until it is stopped."""
    settings = load_config(config, CuratorConfig)
    serve(Curator(settings, state_folder(config, settings.state)), settings.monitoring.on_port(monitoring_port))


@curator.command()
@cli.config_argument
def check(config: Path) -> None:
    """Check a config and its bundle, without the network."""
    settings = load_config(config, CuratorConfig)
    settings.broker.check()
    grant, key_sets = read_bundle(settings.bundle, CuratorGrant)
    check_plans(settings.workers, grant.roster, key_sets)
    for keys in key_sets.values():
        keys.check()
    held = f"{counted(len(grant.roster.streams), 'stream')} under {counted(len(key_sets), 'key set')}"
    click.echo(printable(f"{config} is good: {held}"))


@curator.command("config-help")
def config_help() -> None:
    """List the keys of a config."""
    echo_config_help(CuratorConfig)


@curator.command()
@cli.config_argument
@cli.json_option
def status(config: Path, as_json: bool) -> None:
    """Show each stream's last row, next window and pad stock."""
    settings = load_config(config, CuratorConfig)
    found = read_status(settings.bundle, state_folder(config, settings.state), settings.storage)
    cli.echo_status("curator", found, COLUMNS, as_json=as_json)
    if not as_json:
        totals = {
            "store": in_bytes(found["store_bytes"]),
            "pads": f"{in_bytes(found['pad_bytes'])} of at most {in_bytes(found['max_pad_bytes'])}",
            "alerts_waiting": found["alerts_waiting"],
        }
        cli.echo_fields({**totals, "rejected_messages": found["rejected"]})


@curator.command()
@cli.config_argument
@click.argument("file", type=click.Path(path_type=Path))
def backup(config: Path, file: Path) -> None:
    """Copy the store into one new file. The curator may be running."""
    back_up(state_folder(config, load_config(config, CuratorConfig).state), file)
    click.echo(printable(f"Wrote {file} ({in_bytes(file.stat().st_size)})."))


@curator.command()
@cli.config_argument
@click.argument("file", type=click.Path(path_type=Path))
def restore(config: Path, file: Path) -> None:
    """Unpack a backup into the state folder. That must be new or empty."""
    state = state_folder(config, load_config(config, CuratorConfig).state)
    restore_backup(file, "curator", state)
    click.echo(printable(f"Restored {state}."))


def run_curator() -> None:
    cli.run_command(curator, "hushpoint-curator")
