"""The command `hushpoint-agent`."""

from pathlib import Path
from typing import Any

import click

from device_agent import sources
from device_agent.config import AgentConfig, check_sources, load_setup
from device_agent.preview import echo_file, echo_preview, preview_streams
from device_agent.probe import probe
from device_agent.service import Agent
from device_agent.sources.base.source import Source
from device_agent.status import read_status
from device_agent.suggest.files import in_file
from device_agent.suggest.output import echo_suggestion
from device_agent.suggest.topics import on_topic
from device_agent.uplink.ckks import check_encryption
from hushpoint.errors import InputError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.protocol.topics import check_device_name
from hushpoint.readings import TableOptions, read_table
from hushpoint.readings.tables.flags import table_options
from hushpoint.runtime import cli
from hushpoint.runtime.config import load_config, state_folder
from hushpoint.runtime.config_help import echo_config_help
from hushpoint.runtime.plugins import kind_named, kinds_in
from hushpoint.service.loop import serve
from hushpoint.text import counted, printable

_FILE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)


@click.group(context_settings=cli.HELP)
@cli.version_option
def agent() -> None:
    """Hushpoint's device agent: reads sensors, encrypts their readings and publishes them."""


@agent.command()
@cli.config_argument
@cli.monitoring_port_option
@cli.log_option
def run(config: Path, monitoring_port: int | None) -> None:
    """Run the agent, until it is stopped or every source has ended."""
    setup = load_setup(config)
    check_sources(setup.sources, setup.config.broker, config)
    serve(Agent(setup), setup.config.monitoring.on_port(monitoring_port))


@agent.command()
@cli.config_argument
def check(config: Path) -> None:
    """Check a config, its bundle and its sensors, without the network."""
    setup = load_setup(config)
    check_sources(setup.sources, setup.config.broker, config, inputs=True)
    setup.config.broker.check()
    for keys in setup.key_sets.values():
        keys.check()
    check_encryption(setup)
    click.echo(printable(f"{config} is good: {setup.grant.name}, with {counted(len(setup.sources), 'stream')}"))


@agent.command("config-help")
@click.argument("source", type=click.Choice(kinds_in(sources)), required=False)
def config_help(source: str | None) -> None:
    """List the keys of a config, or of one source."""
    echo_config_help(kind_named(sources, Source, source) if source else AgentConfig)


@agent.command("probe")
@cli.config_argument
@cli.timeout_option
def probe_curator(config: Path, timeout: float) -> None:
    """Test the way to the curator and back."""
    click.echo(f"the curator answered in {probe(load_setup(config), timeout):.2f} s and takes every stream")


@agent.command()
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@table_options
@click.option("--stream", metavar="NAME", help="Of a config: this stream alone.")
@click.option("--count", type=click.IntRange(1), default=5, metavar="N", help="Of a config: readings.  [default: 5]")
@cli.timeout_option
@cli.json_option
def preview(file: Path, table: TableOptions, stream: str | None, count: int, timeout: float, as_json: bool) -> None:
    """Show what would be read. FILE is a table, or a config (.toml) with streams. Nothing is stored."""
    if file.suffix.lower() == ".toml":
        if table != TableOptions():
            raise InputError("options such as --column do not apply to a config", "set them in its stream's table")
        echo_preview(preview_streams(file, stream, count, timeout), as_json=as_json)
        return
    if stream is not None:
        raise InputError(f"--stream applies to a config, and {file} does not end in .toml")
    described = read_table(file, table).describe()
    if as_json:
        cli.echo_json(described)
    else:
        echo_file(described)


@agent.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@table_options
@click.option("--topic", metavar="TOPIC", help="Listen here instead. It may have the wildcards + and #.")
@click.option("--broker", metavar="mqtt[s]://HOST:PORT", help="The broker of that topic.")
@click.option("--username", metavar="NAME", help="An account on that broker.")
@click.option("--password-file", type=_FILE, help="Holds its password.")
@click.option("--ca-file", type=_FILE, help="Signed the broker's certificate.")
@click.option("--for", "seconds", default="30s", callback=cli.span, metavar="SPAN", help="Listen.  [default: 30s]")
@click.option("--device", default="pi", metavar="NAME", help="The name to enrol.  [default: pi]")
@cli.json_option
def suggest(
    file: Path | None,
    table: TableOptions,
    topic: str | None,
    broker: str | None,
    seconds: float,
    device: str,
    as_json: bool,
    **login: Any,
) -> None:
    """List the sensors in a file or on a topic. It prints their `enrol` line and their part of a config."""
    check_device_name(device)
    if bool(file) == bool(topic) or bool(topic) != bool(broker):
        raise InputError("give either a FILE, or --topic and --broker")
    if topic and table != TableOptions():
        raise InputError("options such as --column do not apply to a topic")
    found = in_file(file, table) if file else on_topic(BrokerSettings(url=broker or "", **login), topic or "", seconds)
    echo_suggestion(found, device, as_json=as_json)


@agent.command()
@cli.config_argument
@cli.json_option
def status(config: Path, as_json: bool) -> None:
    """Show each stream's backlog, gaps and last receipt."""
    found = read_status(state_folder(config, load_config(config, AgentConfig).state))
    columns = ["readings", "gaps", "clipped", "backlog_rows", "backlog_hours", "dropped_rows", "last_receipt"]
    cli.echo_status("agent", found, columns, as_json=as_json)


def main() -> None:
    cli.run_command(agent, "hushpoint-agent")
