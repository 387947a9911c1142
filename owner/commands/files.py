"""`detect` and `demo`: the whole method on one series."""

import logging
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from hushpoint.analysis.api import detect_in
from hushpoint.analysis.report import Report
from hushpoint.analysis.series import Series, make_series
from hushpoint.errors import InputError
from hushpoint.protocol.messages import MAX_ROWS_PER_MESSAGE
from hushpoint.readings import Table, TableOptions, read_table
from hushpoint.readings.tables.flags import table_options
from hushpoint.runtime import cli
from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.settings import DEFAULT_RESOLUTION
from hushpoint.workers.environment import best_library
from owner.commands.options import flag_of, live_options, series_options
from owner.demo import simulated_pump as pump
from owner.demo.deployment import DemoOptions, deployed
from owner.output.plot import Subject, checked_plot_path, save_plot
from owner.output.terminal import show_report
from owner.page.server import served

_FILE = click.Path(path_type=Path, allow_dash=True)
_LIVE_CHOICES = {"uplink", "block_size", "bounds"}  # with any other, the pump has windows

plot_option = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    callback=lambda context, option, path: path and checked_plot_path(path),
    metavar="OUT.png",
    help="Draw the summaries and the changes, with the CUSUM or the usual range.",
)


@click.command()
@click.argument("file", type=_FILE)
@series_options
@click.option("--live", is_flag=True, help="Replay it as a live stream would see it.  [its block size: 10]")
@live_options
@table_options
@click.option("--plain", is_flag=True, help="Run the plaintext reference, with no encryption.")
@plot_option
@cli.json_option
def detect(
    file: Path,
    choices: dict[str, Any],
    live: bool,
    live_choices: dict[str, Any],
    table: TableOptions,
    plain: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Find the changes in a file, under encryption. It makes keys, encrypts, evaluates and decrypts, all here."""
    if live_choices and not live and "check_every" not in live_choices:
        raise InputError(f"{flag_of(next(iter(live_choices)))} is for a live stream", "add --live")
    series, read = _read_series(file, table, {**choices, "live": live_choices} if live or live_choices else choices)
    report = detect_in(series, plain=plain, progress=ProgressBar())
    _show(report, read, as_json=as_json)
    if plot:
        save_plot(plot, [Subject(file.name, series, report)])


@click.command()
@click.argument("file", type=_FILE, required=False)
@series_options
@table_options
@click.option("--broker", metavar="mqtt://HOST:PORT", help="A broker to use.  [default: start one on 127.0.0.1]")
@click.option("--rate", type=click.FloatRange(0, 1e9, min_open=True), metavar="N", help="Readings a second.")
@click.option(
    "--rows-per-message",
    type=click.IntRange(1, MAX_ROWS_PER_MESSAGE),
    metavar="K",
    help="Rows that the agent waits for before it sends.  [default: until a ciphertext is needed]",
)
@click.option("--windows", is_flag=True, help="Run the pump with windows and three plans, and not live.")
@click.option("--page", is_flag=True, help="Serve the page, and keep it open until Ctrl-C.")
@plot_option
@cli.json_option
def demo(
    file: Path | None,
    choices: dict[str, Any],
    table: TableOptions,
    windows: bool,
    page: bool,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run all three roles on a file or a simulated pump. An agent streams it through a broker to a curator."""
    logging.getLogger("owner").setLevel(logging.WARNING)
    is_live = not (file or windows or options["rows_per_message"] or set(choices) - _LIVE_CHOICES)
    if file is None and table != TableOptions():
        raise InputError("options for reading a table are given without a FILE")
    if is_live:
        options["rate"] = options["rate"] or pump.LIVE_RATE
        streams, units = pump.simulate_live(choices, options["rate"]), pump.UNITS
    elif file is None:
        streams, units = pump.simulate(choices, best_library()), pump.UNITS
    else:
        # Left open, the resolution would follow the readings, and the curator would see that in the plan.
        series, read = _read_series(file, table, {"resolution": DEFAULT_RESOLUTION, **choices})
        streams, units = {"file": series}, {"file": ""}
    progress = ProgressBar()
    with deployed(streams, DemoOptions(**options, watched=page), progress, units) as deployment, ExitStack() as stack:
        if link := page and stack.enter_context(served(deployment.home)):
            progress.say(f"The page is at {link}")
        reports = deployment.live_reports() if is_live else deployment.reports()
        if is_live:
            pump.show_live(reports, deployment.watcher.history.incidents.of_live_streams(), as_json=as_json)
        elif file is None:
            pump.show(streams, reports, as_json=as_json)
        else:
            _show(reports["file"], read, as_json=as_json)
        if plot:
            save_plot(plot, [Subject(file.name if file else at, streams[at], reports[at], units[at]) for at in streams])
        if link:
            with suppress(KeyboardInterrupt):
                progress.say(f"\nThe page stays open until Ctrl-C: {link}")
                deployment.run_until(lambda: False)


def _read_series(file: Path, options: TableOptions, choices: dict[str, Any]) -> tuple[Series, Table]:
    table = read_table(file, options)
    if (period := choices.get("period")) and table.readings.times is None:
        table.notes.append(f"the file has no times, so the period is taken as {period:g} readings")
    return make_series(table.readings.values, table.readings.times, **choices), table


def _show(report: Report, table: Table, *, as_json: bool) -> None:
    report.notes += table.notes
    report.skipped = table.readings.skipped
    if as_json:
        cli.echo_json(report.to_dict())
    else:
        show_report(report)


COMMANDS = (demo, detect)
