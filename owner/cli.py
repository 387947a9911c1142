"""The command `hushpoint`."""

import click

from hushpoint.runtime import cli
from owner.commands import alerts, attention, backups, files, site, streams


@click.group(context_settings=cli.HELP)
@cli.version_option
def owner() -> None:
    """Tells you when a sensor's level, noise or rhythm has changed. The server that works it out sees no reading.

    Try `hushpoint demo`. A deployment starts with init, enrol, export and watch.
    """


for module in (files, site, streams, alerts, attention, backups):
    for subcommand in module.COMMANDS:
        owner.add_command(subcommand)


def main() -> None:
    cli.run_command(owner, "hushpoint")
