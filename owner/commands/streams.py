"""The commands that plan, enrol and change streams."""

import logging
from typing import Any

import click

from hushpoint.errors import InputError
from hushpoint.fhe.cost import cost_of, machine_memory
from hushpoint.fhe.plan import LIBRARIES, Library
from hushpoint.fhe.planner import make_plan
from hushpoint.protocol.topics import CURATOR
from hushpoint.runtime import cli
from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.settings import Bounds, StreamSettings
from hushpoint.text import counted, in_bytes, listed
from hushpoint.workers.environment import best_library
from owner.commands.options import home_option, stream_options
from owner.curator_requests import tell_curator
from owner.output.terminal import UPLINK_ADVICE, daily_in_words, describe_plan, show_plan
from owner.site.enrolment import Extras, Registrar, usual_pad_stock
from owner.site.home import Home
from owner.site.traffic import MUCH_FOR_A_DEVICE, daily_bytes

log = logging.getLogger(__name__)

pad_rows_option = click.option(
    "--pad-rows",
    type=click.IntRange(0, 1_000_000),
    metavar="N",
    help="Rows that the curator stocks pads for.  [default: four windows, within 200 MB]",
)
rate_option = click.option(
    "--rate",
    type=click.FloatRange(1e-9, 1e9),
    metavar="N",
    help="Readings a second, for spans of time and bytes a day.  [default: 1, for the bytes]",
)
keys_option = click.option(
    "--keys",
    "keys_by",
    type=click.Choice(LIBRARIES, case_sensitive=False),
    help="Who makes the keys. A curator on ARM needs `seal`.  [default: openfhe, on x86-64 Linux]",
)


@click.command()
@stream_options
@pad_rows_option
@rate_option
@keys_option
@cli.json_option
def plan(
    choices: dict[str, Any], pad_rows: int | None, rate: float | None, keys_by: Library | None, as_json: bool
) -> None:
    """Show what a stream would cost, before any key is made."""
    settings = _settings({"bounds": (0, 1), **choices})
    planned = make_plan(settings, keys_by or best_library(set_up=False))
    described = describe_plan(
        settings, planned, usual_pad_stock(settings, planned) if pad_rows is None else pad_rows, rate
    )
    if as_json:
        cli.echo_json(described)
    else:
        show_plan(settings, described)
    _warn_of_traffic("a device with this stream", described["device_bytes_per_day"])


@click.command()
@click.argument("device")
@click.argument("streams", metavar="STREAM...", nargs=-1, required=True)
@stream_options
@pad_rows_option
@rate_option
@keys_option
@click.option("--unit", default="", metavar="TEXT", help="Shown after values, such as bar.")
@click.option("--silent-after", callback=cli.span, metavar="SPAN", help="Alert after this long without a row.")
@click.option("--replace", is_flag=True, help="Change the settings of streams that are enrolled already.")
@home_option
def enrol(
    device: str,
    streams: tuple[str, ...],
    choices: dict[str, Any],
    pad_rows: int | None,
    rate: float | None,
    keys_by: Library | None,
    unit: str,
    silent_after: float | None,
    replace: bool,
    home: Home,
) -> None:
    """Enrol a device's streams. Keys are made for their plan, unless it has some."""
    if "bounds" not in choices:
        raise InputError("a stream needs --bounds LOW HIGH", "give the range that its sensor stays in")
    settings = _settings(choices)
    with home.editing() as site:
        registrar = Registrar(home, site, ProgressBar(), keys_by)
        registrar.enrol(device, streams, settings, Extras(unit, silent_after, pad_rows, rate), again=replace)
    click.echo(f"Enrolled {counted(len(set(streams)), 'stream')} of {device}, with the uplink {settings.uplink}.")
    if "uplink" not in choices:
        click.echo(f"--uplink {UPLINK_ADVICE}")
    own = [
        (at.settings, site.key_sets[at.key_set].plan, at.rate) for at in site.current().values() if at.device == device
    ]
    click.echo(f"With all its streams, {daily_in_words(daily := daily_bytes(own), [rate for *_, rate in own])}.")
    _warn_of_traffic(device, daily.device)
    planned = site.key_sets[site.find(f"{device}/{streams[0]}").key_set].plan
    if (needed := cost_of(planned).curator_memory) > machine_memory():
        log.warning("the curator will need %s of memory, which is more than this machine has", in_bytes(needed))
    _name_stale_bundles(registrar)


@click.command()
@click.argument("device")
@home_option
def revoke(device: str, home: Home) -> None:
    """Shut a device out. Its stored alerts stay."""
    with home.editing() as site:
        Registrar(home, site, ProgressBar()).revoke(device)
    if tell_curator(home, site.serial):
        click.echo(f"Revoked {device}, and the curator knows.")
    else:
        click.echo(
            f"Revoked {device} here. The curator has not answered: it learns when `hushpoint watch` next reaches it."
        )
    if home.has_own_broker:
        click.echo("Next: hushpoint acl FOLDER, for broker files without its login")


@click.command()
@click.option("--identities", is_flag=True, help="Signing keys too. Nothing flows until every bundle is replaced.")
@home_option
def rotate(identities: bool, home: Home) -> None:
    """Make new encryption keys and pad seeds for every stream. Stored alerts stay."""
    with home.editing() as site:
        (registrar := Registrar(home, site, ProgressBar())).rotate(identities=identities)
    click.echo(f"Made new keys for {counted(len(site.current()), 'stream')}.")
    _name_stale_bundles(registrar)


def _warn_of_traffic(device: str, bytes_per_day: float) -> None:
    if bytes_per_day > MUCH_FOR_A_DEVICE:
        hint = "leaving out frequency, a longer step or `--uplink pad` needs less"
        log.warning("%s sends %s a day; %s", device, in_bytes(bytes_per_day), hint)


def _settings(choices: dict[str, Any]) -> StreamSettings:
    return StreamSettings(**{**choices, "bounds": Bounds(*choices["bounds"])})


def _name_stale_bundles(registrar: Registrar) -> None:
    if parties := [CURATOR] * registrar.made_keys + sorted(registrar.stale_bundles):
        click.echo(
            f"Next: hushpoint export FOLDER, for the new bundle{'s' * (len(parties) > 1)} of {listed(parties, 9)}"
        )


COMMANDS = (plan, enrol, revoke, rotate)
