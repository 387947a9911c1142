import click

from benchmarks.accuracy import accuracy
from benchmarks.agent import agent
from benchmarks.fleet.command import fleet
from benchmarks.live import live
from benchmarks.margin import margin
from benchmarks.page import page
from benchmarks.plans import plans, scaling
from benchmarks.privacy import privacy
from benchmarks.reading import reading
from benchmarks.recordings import recordings
from benchmarks.sliding import sliding
from benchmarks.traffic import traffic
from hushpoint.runtime.cli import HELP, run_command

COMMANDS = [plans, scaling, sliding, fleet, agent, reading, live, page, traffic, margin, accuracy, recordings, privacy]


@click.group(context_settings=HELP, invoke_without_command=True, commands=COMMANDS)
@click.pass_context
def benchmarks(context: click.Context) -> None:
    """Without a command: the cost of each plan, then the plot of time and memory. Use an idle machine."""
    if context.invoked_subcommand is None:
        context.invoke(plans)
        context.invoke(scaling)


run_command(benchmarks, "./run bench")
