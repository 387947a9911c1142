"""The commands that receive, list and ask for alerts."""

import logging
import sys
import time
from contextlib import ExitStack, closing, suppress

import click
import msgspec

from hushpoint.errors import InputError
from hushpoint.protocol.messages import EARLIEST_TIME, LATEST_TIME, LackingRows
from hushpoint.runtime import cli
from hushpoint.runtime.progress import ProgressBar
from hushpoint.service.loop import serve
from hushpoint.service.stream_status import COLUMNS
from hushpoint.text import counted, in_bytes, iso_time, parse_duration, printable, seconds_of
from owner import curator_requests
from owner.alerts.alert import Alert
from owner.commands.options import home_option
from owner.config import load_owner_config
from owner.live.look_back import look_back_at_home
from owner.output.spreadsheet import write_csv, write_summaries
from owner.output.terminal import show_live_status
from owner.page.server import forget_link, served, stored_link
from owner.service import Watcher
from owner.sinks.terminal import Terminal
from owner.site.home import Home
from owner.status import read_status
from owner.store.history import History, WindowRecord

log = logging.getLogger(__name__)

_CHANGE_COLUMNS = ("statistic", "before", "after", "unit", "earliest_time", "latest_time", "p_value")
_ALERT_COLUMNS = ("time", "stream", "kind", "text", *_CHANGE_COLUMNS, "look_back", "id", "incident", "cause", "muted")
_WINDOW_COLUMNS = ("stream", "status", "first_time", "last_time", "first_row", "end_row", "missing_rows", "look_back")


def _moment(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    """A date and time, local unless it has an offset, or a span before now."""
    if text is None:
        return None
    with suppress(ValueError, OverflowError):
        return seconds_of(text.strip())
    with suppress(InputError):
        if not text.strip().isdigit():
            return max(EARLIEST_TIME, time.time() - parse_duration(text))
    raise click.BadParameter(f"{text!r} is neither a time such as 2026-03-04T10:15 nor a span such as 7d")


since_option = click.option(
    "--since", callback=_moment, metavar="WHEN", help="A time, or a span before now such as 7d."
)
until_option = click.option("--until", callback=_moment, metavar="WHEN", help="The same, for the end.")


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print each alert as one line of JSON.")
@click.option("--no-page", is_flag=True, help="Serve no page.")
@cli.monitoring_port_option
@cli.log_option
@home_option
def watch(as_json: bool, no_page: bool, monitoring_port: int | None, home: Home) -> None:
    """Decrypt and show alerts as they come. It also feeds the sinks and the page, and supplies the curator's pads."""
    home.site()
    config, sinks = load_owner_config(home.config)
    sinks = {"standard output": Terminal(as_json=as_json), **sinks}
    with ExitStack() as stack:
        watcher = stack.enter_context(closing(Watcher(home, config, sinks)))
        forget_link(home)
        if config.page.enabled and not no_page:
            _announce(stack.enter_context(served(home, config.page.port)))
        serve(watcher, config.monitoring.on_port(monitoring_port))


def _announce(link: str) -> None:
    """The token is for a person at a terminal, never for a log."""
    if sys.stderr.isatty():
        click.echo(f"The page is at {link}", err=True)
    else:
        log.info("the page is at %s; `hushpoint page` prints its link with the token", link.partition("?")[0])


@click.command()
@cli.json_option
@home_option
def page(as_json: bool, home: Home) -> None:
    """Print the link to the page of the running `hushpoint watch`. Whoever has it can read your data."""
    if as_json:
        cli.echo_json({"link": stored_link(home)})
    else:
        click.echo(stored_link(home))


@click.command()
@cli.json_option
@home_option
def status(as_json: bool, home: Home) -> None:
    """Show how each stream is doing, and the open incidents."""
    found = read_status(home)
    cli.echo_status("owner's watch", found, COLUMNS, as_json=as_json)
    if not as_json:
        show_live_status(found)
        for what, key in (("Results that wait to be decrypted take", "inbox"), ("The curator's pads take", "pad")):
            if (cap := found[f"max_{key}_bytes"]) is not None:
                click.echo(f"{what} {in_bytes(found[f'{key}_bytes'])} of at most {in_bytes(cap)}.")
        click.echo(f"The curator was last heard: {found['curator_heard'] or 'never'}")


@click.command()
@click.argument("stream", required=False)
@since_option
@until_option
@click.option("--windows", is_flag=True, help="List every window, also those with no change.")
@click.option("--summaries", is_flag=True, help="Export every block's level, noise and rhythm, as CSV.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV that is safe in a spreadsheet.")
@cli.json_option
@home_option
def history(
    stream: str | None,
    since: float | None,
    until: float | None,
    windows: bool,
    summaries: bool,
    as_csv: bool,
    as_json: bool,
    home: Home,
) -> None:
    """List or export stored alerts, windows or summaries."""
    if as_csv and as_json:
        raise InputError("both --csv and --json are given", "choose one")
    site = home.site()
    if summaries:
        if windows or as_json:
            raise InputError("--summaries gives CSV, of blocks", "leave out --windows and --json")
        with closing(History(home.folder)) as stored:
            write_summaries(sys.stdout, stored, [site.find(stream)] if stream else site.latest().values(), since, until)
        return
    chosen = (stream and site.find(stream).full_name, since, until)
    with closing(History(home.folder)) as stored:
        found = list(stored.windows(*chosen)) if windows else stored.alerts(*chosen)
    records = msgspec.to_builtins(found)
    if as_json:
        cli.echo_json({"windows" if windows else "alerts": records})
    elif as_csv:
        flat = ({**(record.get("change") or {}), **record} for record in records)
        write_csv(sys.stdout, _WINDOW_COLUMNS if windows else _ALERT_COLUMNS, flat)
    else:
        click.echo("\n".join(printable(_line(entry)) for entry in found) or f"No {'windows' if windows else 'alerts'}.")


@click.command("look-back")
@click.argument("stream")
@since_option
@until_option
@cli.json_option
@home_option
def look_back(stream: str, since: float | None, until: float | None, as_json: bool, home: Home) -> None:
    """Have the curator analyse a stored range of time again. It learns which range you asked for.

    For a live stream this machine does it, and the curator learns nothing.
    """
    since, until = EARLIEST_TIME if since is None else since, LATEST_TIME if until is None else min(until, LATEST_TIME)
    if since >= until:
        raise InputError("--since is not before --until")
    found, since = home.site().find(stream), max(since, EARLIEST_TIME)
    if found.settings.live:
        windows, alerts = look_back_at_home(home, found.full_name, since, until, ProgressBar())
        lacking: list[LackingRows] = []
    else:
        windows, alerts, lacking = curator_requests.look_back(home, found, since, until, ProgressBar())
    if as_json:
        rows = [
            {**msgspec.structs.asdict(at), "first_time": iso_time(at.first_time), "last_time": iso_time(at.last_time)}
            for at in lacking
        ]
        cli.echo_json(msgspec.to_builtins({"windows": windows, "alerts": alerts, "lacking": rows}))
        return
    click.echo(f"Analysed {counted(len(windows), 'window')}, from {windows[0].first_time} to {windows[-1].last_time}.")
    click.echo("\n".join(printable(alert.line()) for alert in alerts) or "No significant change.")
    for each in lacking:
        click.echo(f"Not analysed: {curator_requests.lacking_in_words(each)}.")


def _line(entry: Alert | WindowRecord) -> str:
    asked = "  (look-back)" if entry.look_back else ""
    if isinstance(entry, Alert):
        return entry.line() + asked + "  (muted)" * entry.muted
    missing = sum(last + 1 - first for first, last in entry.missing_rows)
    rows = f"rows {entry.first_row} to {entry.end_row - 1}" + (f", {missing} missing" if missing else "")
    return f"{entry.first_time or '-'} to {entry.last_time or '-'}  {entry.stream}  {rows}: {entry.status}{asked}"


COMMANDS = (watch, page, status, history, look_back)
