"""What the three commands share: how they start, fail and print."""

import json
import logging
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import click

from hushpoint.errors import HushpointError, InputError
from hushpoint.runtime.logs import set_up_logging
from hushpoint.storage.database import DatabaseError
from hushpoint.text import parse_duration, printable

HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 120}

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
config_argument = click.argument("config", type=click.Path(path_type=Path))
log_option = click.option(
    "--log-format",
    type=click.Choice(["text", "json"]),
    default="text",
    expose_value=False,
    callback=lambda context, option, style: set_up_logging(style),
    help="How log lines look.  [default: text]",
)
monitoring_port_option = click.option(
    "--monitoring-port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Serve health and metrics here.  [default: as in the config]",
)
version_option = click.version_option(package_name="hushpoint")

_MAX_WAIT = 86400


def span(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    """An option's callback: seconds, from a duration as a config would give it."""
    try:
        return None if text is None else parse_duration(text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def _wait(context: click.Context, option: click.Parameter, text: str) -> float:
    if not (seconds := span(context, option, text)) or seconds > _MAX_WAIT:
        raise click.BadParameter("it must be above zero and at most a day")
    return seconds


timeout_option = click.option(
    "--timeout", default="10s", callback=_wait, metavar="SPAN", help="How long to wait.  [default: 10s]"
)


def run_command(group: click.Group, name: str) -> NoReturn:
    """Whatever a user can cause ends in one line and the right status, never a traceback."""
    set_up_logging("bare")
    # So that temporary keys are removed and child processes ended. A service replaces this with its own handler.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(1))
    try:
        sys.exit(group.main(prog_name=name, standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(2)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else name
        _fail(name, f"{' '.join(error.format_message().split()).rstrip('.')}; see `{command} --help`", 2)
    except HushpointError as error:
        _fail(name, str(error), error.exit_status)
    except (click.Abort, KeyboardInterrupt):
        _fail(name, "interrupted", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(1)
    except OSError as error:
        _fail(name, f"{error.filename}: {error.strerror}" if error.filename else str(error), 2 if error.filename else 1)
    except DatabaseError as error:
        _fail(name, f"the database failed ({error}); check the disk, and start again to set a corrupt one aside", 1)
    except MemoryError:
        _fail(name, "out of memory", 1)


def _fail(name: str, message: str, status: int) -> NoReturn:
    logging.getLogger(__name__).error("%s: %s", name, message)
    sys.exit(status)


def echo_json(value: Any) -> None:
    click.echo(json.dumps(value, allow_nan=False))


def echo_table(rows: Sequence[Sequence[object]]) -> None:
    """Aligned columns. Cells may hold anyone's text."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def echo_fields(fields: Mapping[str, Any]) -> None:
    """One line for each field that has something to say."""
    echo_table([(key.replace("_", " "), _cell(value)) for key, value in fields.items() if value not in (None, [], {})])


def echo_status(role: str, status: Mapping[str, Any], columns: Sequence[str], *, as_json: bool) -> None:
    """`status` holds "running", "problems", and "streams" by name."""
    if as_json:
        echo_json(status)
        return
    click.echo(f"The {role} is {'running' if status['running'] else 'not running'}.")
    if status["streams"]:
        columns = [key for key in columns if any(stream[key] is not None for stream in status["streams"].values())]
        rows = [(name, *(_cell(stream[key]) for key in columns)) for name, stream in status["streams"].items()]
        echo_table([("stream", *(key.replace("_", " ") for key in columns)), *rows])
    for problem in status["problems"]:
        click.echo(f"Problem: {printable(problem)}")


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {each}" for key, each in value.items())
    return "; ".join(map(str, value)) if isinstance(value, list) else "-" if value is None else str(value)
