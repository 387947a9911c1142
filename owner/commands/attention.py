"""The commands that act on incidents and devices. None needs `watch` to run, or to stop."""

from contextlib import closing

import click
import msgspec

from hushpoint.detectors.live.events import Label
from hushpoint.errors import HushpointError, InputError
from hushpoint.runtime import cli
from hushpoint.text import iso_time, listed, local_time, printable
from owner.alerts.notification import for_a_test
from owner.attention import actions
from owner.commands.options import home_option
from owner.config import load_owner_config
from owner.output.terminal import incident_in_words
from owner.sinks.base.delivery import in_words
from owner.sinks.base.sink import Context
from owner.site.home import Home
from owner.store.history import History, for_editing

incident_argument = click.argument("incident", metavar="INCIDENT|DEVICE")


@click.command()
@cli.json_option
@home_option
def incidents(as_json: bool, home: Home) -> None:
    """List the incidents of live streams, and how each has ended."""
    home.site()
    with closing(History(home.folder)) as history:
        found = msgspec.to_builtins(history.incidents.of_live_streams())
    if as_json:
        cli.echo_json({"incidents": found})
    else:
        click.echo("\n".join(map(incident_in_words, found)) or "No incidents.")


@click.command()
@click.argument("device", metavar="DEVICE[/STREAM]")
@click.option("--for", "seconds", required=True, callback=cli.span, metavar="SPAN", help="Such as 2h or 3d.")
@cli.json_option
@home_option
def mute(device: str, seconds: float, as_json: bool, home: Home) -> None:
    """Send no notification of a device for a while. Its alerts are still recorded.

    The names `curator` and `owner` mute what is said of those.
    """
    target = actions.target_of(home.site(), device)
    with closing(for_editing(home.folder)) as history:
        until = actions.mute(history, target, seconds)
    if as_json:
        cli.echo_json({"muted": target, "until": iso_time(until)})
    else:
        click.echo(printable(f"Muted {target} until {local_time(until)}."))


@click.command()
@click.argument("device", metavar="DEVICE[/STREAM]")
@home_option
def unmute(device: str, home: Home) -> None:
    """End a mute early. You then hear of what is still open."""
    target = actions.target_of(home.site(), device)
    with closing(for_editing(home.folder)) as history:
        actions.unmute(history, target)
    click.echo(printable(f"{target} is not muted."))


@click.command()
@incident_argument
@home_option
def acknowledge(incident: str, home: Home) -> None:
    """Say that you have seen an incident. Of that one, only the all-clear is still sent."""
    site = home.site()
    with closing(History(home.folder)) as history:
        for each in actions.find_incidents(history, site, incident):
            history.incidents.mark(each.id)
            click.echo(f"Acknowledged: {incident_in_words(msgspec.to_builtins(each))}")


@click.command()
@incident_argument
@home_option
def normal(incident: str, home: Home) -> None:
    """Say that an incident was normal. It ends, and its like is not told again."""
    _label(home, incident, "normal")


@click.command()
@incident_argument
@home_option
def fault(incident: str, home: Home) -> None:
    """Say that an incident was a real fault. It is not learnt, and stays open until its sensors are back."""
    _label(home, incident, "fault")


@click.command("test-sink")
@click.argument("name", required=False)
@home_option
def test_sink(name: str | None, home: Home) -> None:
    """Send a test message through a sink of owner.toml, or through all."""
    home.site()
    sinks = load_owner_config(home.config)[1]
    if not sinks or (name and name not in sinks):
        hint = f"choose from {listed(sinks, 10)}" if sinks else "add a table such as [sinks.phone]"
        raise InputError(f"{home.config} has no sink" + f" {name!r}" * bool(name), hint)
    failures = []
    with closing(for_editing(home.folder)) as history:
        for chosen in [name] if name else sinks:
            for place, sink in sinks[chosen].destinations(chosen).items():
                try:
                    with sink.opened(Context(place, history, is_test=True)) as channel:
                        channel.deliver(for_a_test())
                except Exception as error:  # as in `watch`, whose words for it hold no secret
                    failures.append(f"the sink {place} failed: {in_words(error)}")
                else:
                    click.echo(printable(f"Sent a test message through {place}."))
    if failures:
        raise HushpointError("; ".join(failures))


def _label(home: Home, name: str, said: Label) -> None:
    site = home.site()
    with closing(History(home.folder)) as history:
        found = actions.find_incidents(history, site, name)
        if len(live := [each for each in found if each.live]) > 1:
            ids = listed([each.id[:8] for each in live], 10)
            raise InputError(f"{name} has several incidents", f"name one of {ids}; `hushpoint incidents` lists them")
        incident = (live or found)[0]
        outcome = actions.label(history, site, incident, said)
        click.echo(incident_in_words(msgspec.to_builtins(history.incidents.get(incident.id))))
    click.echo(printable(outcome))


COMMANDS = (incidents, mute, unmute, acknowledge, normal, fault, test_sink)
