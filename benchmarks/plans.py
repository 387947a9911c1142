"""Time by stage, memory, keys and bytes for each plan, and how they grow with the length of a window."""

from pathlib import Path

import click
import numpy as np

from benchmarks.measure import Measurement, measure, signal
from benchmarks.yardstick import AUTHORS_TOOL
from hushpoint.runtime.cli import echo_table
from hushpoint.text import in_bytes
from owner.output.plot import checked_plot_path

HEART_RATE = Path(__file__).resolve().parents[2] / "shared" / "data" / "paper" / "heart_rate.csv"
SIZES = (1_000, 10_000, 100_000, 1_000_000, 10_000_000)

# Statistics, result, and a length or the recording.
_USUAL: list[tuple[str, str, int | None]] = [
    ("mean", "curve", 10_000),
    ("mean", "index", 10_000),
    ("frequency", "curve", None),
    ("frequency", "index", None),
    ("mean variance frequency", "curve", 10_000),
    ("mean variance", "curve", 1_000_000),
    ("frequency", "curve", 1_000_000),
]
_HUGE = [(name, "index", 1_000_000) for name in ("mean", "variance", "frequency")]
_CURVES = {("mean variance", "curve"): SIZES, ("frequency", "curve"): SIZES, ("mean", "index"): SIZES[:4]}

_HEADING = ("statistics", "result", "readings", "ring", "yardstick", "keygen", "decrypt", "owner's memory")
_HEADING += ("encrypt", "device's memory", "sent", "summarise", "window", "evaluate", "processor", "curator's memory")
_HEADING += ("keys", "back", "all memory", "= plain", "authors' tool")
_LEGEND = """
Times are in yardsticks. The owner has keygen and decrypt, and the device the processor time to encrypt. The curator has
evaluate = summarise + window on the clock, and that much of the processors. "Sent" counts pads too.
The last column is how many times faster than the paper's authors' tool. It is not measured side by side but through the
yardstick, which flatters it by a fifth to a third.
`curve` does less on the server than that tool does. `index` does the same job."""

uplink_option = click.option("--uplink", type=click.Choice(["ckks", "pad"]), default="ckks", show_default=True)


@click.command()
@uplink_option
@click.option("--huge", is_flag=True, help="Instead: a million readings with `index`, and live.")
@click.option("--heart-rate", type=click.Path(path_type=Path), default=HEART_RATE, help="The paper's recording.")
def plans(uplink: str, huge: bool, heart_rate: Path) -> None:
    """Cost by stage, for each plan."""
    rows: list[tuple[object, ...]] = [_HEADING]
    for names, result, size in _HUGE if huge else _USUAL:
        if size is None and not heart_rate.exists():
            click.echo(f"{heart_rate} is not there, so a generated series of its length stands in", err=True)
        values = np.loadtxt(heart_rate, skiprows=1) if size is None and heart_rate.exists() else signal(size or 8083)
        found = _measured(values, names, result, uplink)
        reference = AUTHORS_TOOL.get(names) if size in (None, 10_000) else None
        faster = f"{reference / found.ratio('evaluate'):,.1f}x" if reference else "-"
        rows.append((names, result, f"{len(values):,}", *_cells(found), faster))
    echo_table(rows)
    click.echo(_LEGEND)
    if huge:
        live = measure(signal(1_000_000), live=True, block_size=100, uplink=uplink)
        speed, memory = 1e6 / live.ratio("evaluate"), in_bytes(live.peak_memory)
        click.echo(
            f"\nLive checks: {speed:,.0f} readings a yardstick, in {memory}; as in the clear: {live.matches_plain}"
        )


@click.command()
@uplink_option
@click.option("--plot", type=click.Path(path_type=Path), default="scaling.png", show_default=True)
@click.option("--up-to", type=int, default=SIZES[-1], show_default=True, help="The longest window.")
def scaling(uplink: str, plot: Path, up_to: int) -> None:
    """Draw time and memory against the length of a window."""
    checked_plot_path(plot)
    curves = {
        (names, result): {size: _measured(signal(size), names, result, uplink) for size in sizes if size <= up_to}
        for (names, result), sizes in _CURVES.items()
    }
    rows = [(*plan, f"{size:,}", *_cells(found)) for plan, curve in curves.items() for size, found in curve.items()]
    echo_table([_HEADING[:-1], *rows])
    _draw(curves, plot)


def _draw(curves: dict[tuple[str, str], dict[int, Measurement]], plot: Path) -> None:
    # Imported last, since this process's memory counts in every measurement.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    times, memories = figure.subplots(1, 2)
    for (names, result), curve in curves.items():
        label = f"{names.replace(' ', ' and ')}, {result}"
        times.loglog(list(curve), [found.ratio("evaluate") for found in curve.values()], "o-", label=label)
        memories.semilogx(list(curve), [found.peak_memory / 1e9 for found in curve.values()], "o-")
    times.set(xlabel="readings in the window", ylabel="yardsticks", title="The curator's time")
    memories.set(xlabel="readings in the window", ylabel="GB", title="Peak memory, all processes", ylim=(0, None))
    times.legend(frameon=False)
    for axes in (times, memories):
        axes.grid(alpha=0.3)
    figure.savefig(plot, dpi=110)


def _measured(values: np.ndarray, names: str, result: str, uplink: str) -> Measurement:
    # The default resolution, stated, so that every length has the same circuit.
    found = measure(values, statistics=names.split(), result=result, uplink=uplink, resolution=2.0**-11)
    click.echo(f"{names}, {result}, {len(values):,}: {' '.join(_cells(found))}", err=True)
    return found


def _cells(found: Measurement) -> tuple[str, ...]:
    cost = found.cost

    def times(*stages: str) -> list[str]:
        return [f"{ratio:.3g}" if ratio < 100 else f"{ratio:,.0f}" for ratio in map(found.ratio, stages)]

    return (
        f"2^{cost['ring_dimension'].bit_length() - 1}",
        f"{found.yardstick:.2f} s",
        *times("keys", "decrypt"),
        in_bytes(found.keygen_memory),
        *times("encrypt_processor"),
        *map(in_bytes, (cost["encrypt_memory_bytes"], cost["upload_bytes"] + cost["pad_bytes"])),
        *times("summarise", "window", "evaluate", "evaluate_processor"),
        *(in_bytes(cost[f"{name}_bytes"]) for name in ("worker_memory", "evaluation_key", "alert")),
        in_bytes(found.peak_memory),
        "yes" if found.matches_plain else "NO",
    )
