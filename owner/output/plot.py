"""A picture of what was found: the readings, then each statistic's summaries beside their CUSUM or usual range."""

import os
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timezone
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hushpoint.analysis.report import Report
from hushpoint.analysis.series import Series
from hushpoint.arrays import Floats
from hushpoint.detectors.live.detector import LEARNING_BLOCKS
from hushpoint.errors import InputError
from hushpoint.stats.cusum import cusum
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import summarise
from hushpoint.storage.files import new_file
from hushpoint.text import counted, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_FORMATS = ("png", "svg", "pdf")
_LOOKS = {
    "mean": ("Level", "mean", "#2563eb"),
    "variance": ("Noise", "standard deviation", "#0d8f83"),
    "frequency": ("Rhythm", "turns a reading", "#8046e0"),
}
_CHANGE, _INK, _PALE, _USUAL, _SHAPE = "#d9500f", "#17202c", "#8793a3", "#3fa35b", "#b4237a"
_MAX_POINTS, _MAX_SHAPES = 4000, 3
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # a file's name may hold dollar signs
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _PALE,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "axes.ymargin": 0.1,
    "grid.color": "#e9ecf1",
}


@dataclass(frozen=True)
class Subject:
    title: str
    series: Series
    report: Report
    unit: str = ""

    @property
    def has_clock(self) -> bool:
        """Times that stand still or run backwards would fold the picture over."""
        times = self.series.times
        return times is not None and bool(times[-1] > times[0] and (np.diff(times) >= 0).all())

    @property
    def shapes(self) -> list[str]:
        """The features that are drawn."""
        return list(self.report.shapes)[:_MAX_SHAPES]

    def places(self) -> Any:
        """Each reading's place on the axis."""
        if self.has_clock:
            return np.rint(np.asarray(self.series.times) * 1e6).astype("datetime64[us]")
        return np.arange(len(self.series.values))

    def summaries(self, statistic: str) -> Floats:
        """The result `index` decrypts none, so there they are worked out from the readings."""
        if statistic in self.report.summaries:
            return np.array(self.report.summaries[statistic])
        bounds = self.series.settings.bounds
        return summarise(np.clip(self.series.values, bounds.low, bounds.high), self.report.block_size, statistic)


def checked_plot_path(path: Path) -> Path:
    """Refuses now whatever would fail once the long work is done."""
    if path.is_dir():
        raise InputError(f"the plot {path} cannot be written: it is a folder", "name a file, such as out.png")
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"the plot {path} has no known format", "end its name in .png, .svg or .pdf")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"the plot {path} cannot be written: it is read-only, or no plain file")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"the plot {path} cannot be written: {error.strerror}") from None
    if not find_spec("matplotlib"):
        raise InputError("a plot needs Matplotlib", "run `pip install matplotlib`")
    return path


def save_plot(path: Path, subjects: Sequence[Subject]) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    heights = [2.4 + 1.8 * (len(subject.report.results) + len(subject.shapes)) for subject in subjects]
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(12, sum(heights)), layout="constrained")
        parts = figure.subfigures(len(subjects), squeeze=False, height_ratios=heights)
        for part, subject in zip(parts.flat, subjects, strict=True):
            _draw(part, subject)
        drawn = [entry for axes in figure.axes for entry in zip(*axes.get_legend_handles_labels(), strict=True)]
        if legend := {label: handle for handle, label in drawn}:
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend), frameon=False)
        with new_file(path, replace=True, durable=False) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _draw(part: "SubFigure", subject: Subject) -> None:
    report, places = subject.report, subject.places()
    is_live = subject.series.settings.live is not None
    noun = "alert" if is_live else "significant change"
    found = counted(len(report.changes), noun) if report.changes else f"no {noun}"
    part.suptitle(f"{printable(subject.title)}: {found}", x=0.005, ha="left", fontsize=13, weight="bold")
    grid = part.add_gridspec(1 + len(subject.shapes) + len(report.results), 2, width_ratios=(3, 2))
    top = part.add_subplot(grid[0, :])
    _draw_readings(top, subject, places)
    for row, feature in enumerate(subject.shapes, 1):
        _draw_shape(part.add_subplot(grid[row, :]), subject, feature, places)
    for row, statistic in enumerate(report.results, 1 + len(subject.shapes)):
        if is_live:
            _draw_live(part.add_subplot(grid[row, :]), subject, statistic, places)
        else:
            _draw_statistic(part.add_subplot(grid[row, 0]), part.add_subplot(grid[row, 1]), subject, statistic, places)
    for axes in part.axes:
        axes.set_xlim(places[0], places[-1])
        if subject.has_clock:
            _label_times(axes)
        if axes in part.axes[-1 if is_live else -2 :]:
            axes.set_xlabel("time (UTC)" if subject.has_clock else "reading")
        elif axes is not top:
            axes.tick_params(labelbottom=False)
            axes.xaxis.get_offset_text().set_visible(False)


def _draw_readings(axes: "Axes", subject: Subject, places: Any) -> None:
    values = subject.series.values
    # Each stretch's least and greatest, so that thinning hides no spike.
    starts = np.arange(0, len(values), -(-len(values) // _MAX_POINTS))
    extremes = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
    axes.plot(np.repeat(places[starts], 2), extremes.ravel(), color=_PALE, linewidth=0.6)
    axes.set_title(f"{counted(len(values), 'reading')}, in blocks of {subject.report.block_size:,}")
    axes.set_ylabel(printable(subject.unit))
    _draw_changes(axes, subject, places, None)


def _draw_summaries(axes: "Axes", subject: Subject, statistic: str, places: Any) -> Any:
    """Returns the edges of the blocks."""
    shown, (_, meaning, colour) = _as_shown(subject.summaries(statistic), statistic), _LOOKS[statistic]
    axes.set_ylabel(meaning)
    return _draw_blocks(axes, subject, shown, colour, places)


def _draw_shape(axes: "Axes", subject: Subject, feature: str, places: Any) -> None:
    _draw_blocks(axes, subject, np.array(subject.report.shapes[feature]), _SHAPE, places)
    axes.set_title(f"Shape: {feature.replace('_', ' ')}")
    _draw_changes(axes, subject, places, feature)


def _draw_blocks(axes: "Axes", subject: Subject, values: Floats, colour: str, places: Any) -> Any:
    edges = places[np.minimum(np.arange(len(values) + 1) * subject.report.block_size, len(places) - 1)]
    axes.step(edges, np.append(values, values[-1]), where="post", color=colour, linewidth=1.2)
    return edges


def _as_shown(summaries: Floats, statistic: str) -> Floats:
    return np.sqrt(np.maximum(summaries, 0)) if statistic == "variance" else summaries


def _draw_live(axes: "Axes", subject: Subject, statistic: str, places: Any) -> None:
    edges, live = _draw_summaries(axes, subject, statistic, places), subject.series.settings.live
    axes.set_title(_LOOKS[statistic][0])
    learnt = edges[min(LEARNING_BLOCKS, len(edges) - 1)]
    axes.axvspan(edges[0], learnt, color=_PALE, alpha=0.15, linewidth=0, label="learning")
    if usual := subject.report.usual.get(statistic):
        ends = _as_shown(np.array([each or (np.nan, np.nan) for each in (*usual, usual[-1])]), statistic)
        axes.fill_between(
            edges, ends[:, 0], ends[:, 1], step="post", color=_USUAL, alpha=0.2, linewidth=0, label="usual range"
        )
    for limit in (live.above, live.below) if live and statistic == "mean" else ():
        if limit is not None:
            axes.axhline(limit, color=_INK, linewidth=0.9, linestyle="--", label="limit")
    _draw_changes(axes, subject, places, statistic)


def _draw_statistic(left: "Axes", right: "Axes", subject: Subject, statistic: str, places: Any) -> None:
    report, summaries = subject.report, subject.summaries(statistic)
    (word, _, colour), finding = _LOOKS[statistic], report.results[statistic]
    edges = _draw_summaries(left, subject, statistic, places)
    source = "" if report.summaries else "  (drawn from the readings; the result index holds no summaries)"
    verdict = "no step" if finding.status == "change" and finding.reason else finding.status.replace("-", " ")
    left.set_title(f"{word}: {verdict}{source}")
    curve = np.append(0, cusum(summaries))
    right.axhline(0, color=_PALE, linewidth=0.8)
    right.plot(edges, curve, color=colour, linewidth=1.4)
    right.set_title(f"CUSUM of the {'turning rate' if statistic == 'frequency' else statistic}")
    if finding.estimate is not None:
        block, label = finding.estimate // report.block_size, "estimate: the most likely change, significant or not"
        right.plot(edges[block], curve[block], "o", color=_INK, fillstyle="none", markersize=8, label=label, zorder=4)
    for axes in (left, right):
        _draw_changes(axes, subject, places, statistic)


def _draw_changes(axes: "Axes", subject: Subject, places: Any, statistic: str | None) -> None:
    for change in subject.report.changes:
        if change.noticed_index is not None:
            if statistic in (None, change.statistic):
                noticed = places[change.noticed_index - 1]
                axes.axvline(noticed, color=_CHANGE, linewidth=1.3, label="alert")
                axes.axvspan(places[change.index], noticed, color=_CHANGE, alpha=0.16, linewidth=0, label="since")
            continue
        moved = (*change.moved * (change.cause != SHAPE), change.shape and change.shape.feature)
        if statistic and statistic not in moved:
            axes.axvline(
                places[change.index], color=_CHANGE, linewidth=0.8, linestyle=":", label="change in another statistic"
            )
            continue
        axes.axvline(places[change.index], color=_CHANGE, linewidth=1.3, label="significant change")
        if change.latest_index > change.earliest_index:
            span = places[change.earliest_index], places[change.latest_index]
            axes.axvspan(*span, color=_CHANGE, alpha=0.16, linewidth=0, label="its interval")


def _label_times(axes: "Axes") -> None:
    from matplotlib import dates

    clock: Any = dates  # its classes have no type annotations
    locator = clock.AutoDateLocator(tz=timezone.utc, minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(clock.ConciseDateFormatter(locator, tz=timezone.utc))
