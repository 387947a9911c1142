"""The commands that plan, enrol and change streams."""

import itertools
import logging
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from hushpoint.errors import InputError
from hushpoint.fhe.cost import cost_of, machine_memory
from hushpoint.fhe.plan import LIBRARIES, Library
from hushpoint.fhe.planner import make_plan
from hushpoint.protocol.topics import CURATOR, OWNER
from hushpoint.readings import TableOptions
from hushpoint.readings.tables.flags import table_options
from hushpoint.runtime import cli
from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.settings import StreamSettings
from hushpoint.text import counted, in_bytes, listed, printable
from hushpoint.workers.environment import best_library
from owner.attention import actions
from owner.commands.options import home_option, live_options, stream_options
from owner.commands.sensors import own_choices, sensor_options, settings_of, warn_of_misfit
from owner.curator_requests import tell_curator
from owner.live import teaching
from owner.live.status import describe_learning
from owner.output.terminal import UPLINK_ADVICE, daily_in_words, describe_plan, live_in_words, show_plan
from owner.site.enrolment import Extras, Registrar, usual_pad_stock
from owner.site.home import Home
from owner.site.model import Generation, Site
from owner.site.traffic import MUCH_FOR_A_DEVICE, daily_bytes
from owner.store.history import History, for_editing, retired_streams

log = logging.getLogger(__name__)

_ANY_BOUNDS = (-1e100, 1e100)  # which hold any limit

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
@live_options
@pad_rows_option
@rate_option
@keys_option
@cli.json_option
def plan(
    choices: dict[str, Any],
    live_choices: dict[str, Any],
    pad_rows: int | None,
    rate: float | None,
    keys_by: Library | None,
    as_json: bool,
) -> None:
    """Show what a stream would cost, before any key is made."""
    settings = settings_of({"bounds": _ANY_BOUNDS if live_choices else (0, 1), **choices}, live_choices, rate)
    planned = make_plan(settings, keys_by or best_library(set_up=False))
    stock = usual_pad_stock(settings, planned) if pad_rows is None else pad_rows
    described = describe_plan(settings, planned, stock, _rate_of(settings, rate))
    if as_json:
        cli.echo_json(described)
    else:
        show_plan(settings, described)
    warn_of_misfit(settings, planned, 1)
    _warn_of_traffic("a device with this stream", described["device_bytes_per_day"], settings)


@click.command()
@click.argument("device")
@click.argument("streams", metavar="STREAM...", nargs=-1, required=True)
@stream_options
@live_options
@click.option("--unit", default="", metavar="TEXT", help="Shown after values, such as bar.")
@sensor_options
@click.option(
    "--learn-from",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Live: a recording of normal times. With several streams, each takes the column of its name.",
)
@table_options
@pad_rows_option
@rate_option
@keys_option
@click.option("--silent-after", callback=cli.span, metavar="SPAN", help="Alert after this long without a row.")
@click.option("--replace", is_flag=True, help="Change the settings of streams that are enrolled already.")
@home_option
def enrol(
    device: str,
    streams: tuple[str, ...],
    choices: dict[str, Any],
    live_choices: dict[str, Any],
    unit: str,
    learn_from: Path | None,
    table: TableOptions,
    pad_rows: int | None,
    rate: float | None,
    keys_by: Library | None,
    silent_after: float | None,
    replace: bool,
    home: Home,
    **of_one: Any,
) -> None:
    """Enrol a device's streams. It makes keys if the plan is a new one."""
    own = own_choices(streams, of_one)
    settings = {name: _settings_of_one(name, choices, live_choices, each, rate) for name, each in own.items()}
    first = settings[streams[0]]
    if (learn_from and not first.live) or (table != TableOptions() and not learn_from):
        raise InputError("only a live stream learns from a file", "give both --check-every and --learn-from")
    taught = teaching.learn_from(learn_from, table, settings) if learn_from else {}
    with home.editing() as site:
        registrar = Registrar(home, site, ProgressBar(), keys_by)
        for each, group in itertools.groupby(own, lambda name: (settings[name], own[name].get("unit", unit))):
            extras = Extras(each[1], silent_after, pad_rows, _rate_of(first, rate))
            registrar.enrol(device, list(group), each[0], extras, again=replace)
    with suppress(InputError), closing(History(home.folder)) as history:  # there is none before the first `watch`
        history.mutes.reinstate(f"{device}/{name}" for name in own)
    if taught:
        teaching.store_taught(home, device, taught)
    click.echo(f"Enrolled {counted(len(own), 'stream')} of {device}, with the uplink {first.uplink}.")
    if first.live:
        known = describe_learning(home, site, [f"{device}/{name}" for name in own])
        click.echo(live_in_words(first, max(each["seconds_to_learn"] for each in known)))
    elif "uplink" not in choices:
        click.echo(f"--uplink {UPLINK_ADVICE}")
    _tell_cost(site, site.find(f"{device}/{streams[0]}"), retired_streams(home.folder))
    _name_stale_bundles(registrar)


@click.command()
@click.argument("device")
@home_option
def revoke(device: str, home: Home) -> None:
    """Shut a device out. Its stored alerts stay."""
    _revoke(home, device, "Revoked")


@click.command()
@click.argument("device", metavar="DEVICE[/STREAM]")
@home_option
def retire(device: str, home: Home) -> None:
    """Stop watching a device or a sensor, with no alert. Its history stays, and `enrol --replace` brings it back.

    A whole device is also revoked.
    """
    site = home.site()
    if (target := actions.target_of(site, device)) in (CURATOR, OWNER):
        raise InputError(f"the {target} cannot be retired", "name a device or a stream")
    with closing(for_editing(home.folder)) as history:
        streams = [name for name, stream in site.latest().items() if target in (name, stream.device)]
        actions.stop_watching(history, streams, retire=True)
    if target in site.devices:
        _revoke(home, target, "Retired")
    else:
        click.echo(printable(f"Retired {target}." + " You may take it out of its agent's config." * ("/" in target)))


@click.command()
@click.option("--identities", is_flag=True, help="Signing keys too. Nothing flows until every bundle is replaced.")
@home_option
def rotate(identities: bool, home: Home) -> None:
    """Make new encryption keys and pad seeds for every stream. Stored alerts stay."""
    with home.editing() as site:
        (registrar := Registrar(home, site, ProgressBar())).rotate(identities=identities)
    click.echo(f"Made new keys for {counted(len(site.current()), 'stream')}.")
    _name_stale_bundles(registrar)


def _revoke(home: Home, device: str, done: str) -> None:
    with home.editing() as site:
        Registrar(home, site, ProgressBar()).revoke(device)
    with suppress(InputError), closing(History(home.folder)) as history:  # there is none before the first `watch`
        actions.stop_watching(history, {at.full_name for at in site.streams if at.device == device}, retire=False)
    if tell_curator(home, site.serial):
        click.echo(f"{done} {device}, and the curator knows.")
    else:
        click.echo(
            f"{done} {device} here. The curator has not answered: it learns when `hushpoint watch` next reaches it."
        )
    if home.has_own_broker:
        click.echo("Next: hushpoint acl FOLDER, for broker files without its login")


def _settings_of_one(
    name: str, choices: dict[str, Any], live_choices: dict[str, Any], own: dict[str, Any], rate: float | None
) -> StreamSettings:
    if not (bounds := own.get("bounds", choices.get("bounds"))):
        raise InputError(f"the stream {name!r} needs --bounds LOW HIGH", "give the range that its sensor stays in")
    limits = {key: own[key] for key in ("above", "below") if key in own}
    return settings_of({**choices, "bounds": bounds}, live_choices | limits, rate)


def _rate_of(settings: StreamSettings, given: float | None) -> float | None:
    return 1 / settings.live.reading_every if settings.live else given


def _tell_cost(site: Site, stream: Generation, retired: set[str]) -> None:
    siblings = [at for at in site.current().values() if at.device == stream.device and at.full_name not in retired]
    daily = daily_bytes((at.settings, site.key_sets[at.key_set].plan, at.rate) for at in siblings)
    click.echo(f"With all its streams, {daily_in_words(daily, [at.rate for at in siblings])}.")
    planned = site.key_sets[stream.key_set].plan
    warn_of_misfit(stream.settings, planned, sum(at.key_set == stream.key_set for at in siblings))
    _warn_of_traffic(stream.device, daily.device, stream.settings)
    if (needed := cost_of(planned).curator_memory) > machine_memory():
        log.warning("the curator will need %s of memory, which is more than this machine has", in_bytes(needed))


def _warn_of_traffic(device: str, bytes_per_day: float, settings: StreamSettings) -> None:
    if bytes_per_day > MUCH_FOR_A_DEVICE:
        less = "checking less often" if settings.live else "leaving out frequency, a longer step"
        log.warning("%s sends %s a day; %s or `--uplink pad` needs less", device, in_bytes(bytes_per_day), less)


def _name_stale_bundles(registrar: Registrar) -> None:
    if parties := [CURATOR] * registrar.made_keys + sorted(registrar.stale_bundles):
        click.echo(
            f"Next: hushpoint export FOLDER, for the new bundle{'s' * (len(parties) > 1)} of {listed(parties, 9)}"
        )


COMMANDS = (plan, enrol, revoke, retire, rotate)
