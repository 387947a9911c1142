"""F1 on labelled recordings, beside methods that see the raw readings. Each set is halved by a hash of the names."""

import hashlib
import json
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import isqrt
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

import hushpoint
from benchmarks.accuracy import DATA
from hushpoint.arrays import Floats
from hushpoint.runtime.cli import echo_table

SETS = ("tssb", "utsa", "skab")
_PENALTIES = (10, 30, 100, 300)  # of PELT; the tuning half chooses one

Method = Callable[[Floats], Sequence[int]]


class Recording(NamedTuple):
    of_set: str
    name: str
    values: Floats
    labels: list[int]


def half_of(folder: Path, *, tuning: bool) -> Iterator[Recording]:
    entries = json.loads((folder / "index.json").read_text())
    for of_set in SETS:
        own = sorted((at for at in entries if at["set"] == of_set), key=lambda at: _hash(at["name"]))
        for entry in own[: len(own) // 2] if tuning else own[len(own) // 2 :]:
            yield Recording(of_set, entry["name"], _values(folder, entry), entry["changes"])


def _values(folder: Path, entry: dict[str, Any]) -> Floats:
    table = np.genfromtxt(folder / entry["file"], delimiter=",", dtype=str, ndmin=2)
    return table[1:, list(table[0]).index(entry["column"])].astype(float)


def alerting_windows(folder: Path) -> dict[str, list[bool]]:
    """By kind of sensor, whether each window of 100 blocks alerts, in recordings with no known fault."""
    found: dict[str, list[bool]] = {}
    for entry in (each for each in json.loads((folder / "index.json").read_text()) if each["set"] == "quiet"):
        values, size = _values(folder, entry), entry["block_size"]
        bounds = values.min(), values.max()
        for window in values[: len(values) // (100 * size) * 100 * size].reshape(-1, 100 * size):
            report = hushpoint.detect(window, plain=True, block_size=size, bounds=bounds)
            found.setdefault(entry["file"].split("_")[1], []).append(bool(report.changes))
    return found


def _hash(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()


def f1_score(found: Sequence[int], labels: Sequence[int], tolerance: int) -> float:
    """Each label may claim the nearest detection, if that is within the tolerance."""
    unused = list(found)
    for label in labels:
        nearest = min(unused, key=lambda index: abs(index - label), default=None)
        if nearest is not None and abs(nearest - label) <= tolerance:
            unused.remove(nearest)
    return 2 * (len(found) - len(unused)) / (len(found) + len(labels)) if len(found) + len(labels) else 1.0


def scores(method: Method, some: Sequence[Recording]) -> list[float]:
    """The mean of each set. A hit is within two blocks of its label."""
    found = [(at.of_set, f1_score(method(at.values), at.labels, 2 * isqrt(len(at.values)))) for at in some]
    return [statistics.fmean(score for its_set, score in found if its_set == of_set) for of_set in SETS]


def ours(values: Floats, *, plain: bool = True) -> list[int]:
    return [change.index for change in hushpoint.detect(values, plain=plain).changes]


def _clasp(values: Floats) -> list[int]:
    from claspy.segmentation import BinaryClaSPSegmentation

    return list(BinaryClaSPSegmentation(n_jobs=1).fit_predict(values))


def _pelt(penalty: float, values: Floats) -> list[int]:
    import ruptures

    search = ruptures.KernelCPD("rbf", min_size=isqrt(len(values)), params={"gamma": 0.5})
    return search.fit_predict((values - values.mean()) / values.std(), pen=penalty)[:-1]


@click.command()
@click.option("--data", type=click.Path(path_type=Path), default=DATA, help="Holds development/.")
@click.option("--rivals", is_flag=True, help="Also ClaSP and PELT, which need the packages claspy and ruptures.")
@click.option("--encrypted", type=click.IntRange(0), default=0, metavar="N", help="Compare N with their --plain runs.")
def recordings(data: Path, rivals: bool, encrypted: int) -> None:
    """F1 on labelled recordings: the half that was tuned on, and the other."""
    tuning, other = (list(half_of(data / "development", tuning=is_tuning)) for is_tuning in (True, False))
    rows = [("Hushpoint, tuning half", scores(ours, tuning)), ("Hushpoint, other half", scores(ours, other))]
    if rivals:
        penalty = max(_PENALTIES, key=lambda each: sum(scores(partial(_pelt, each), tuning)))
        rows += [("ClaSP, other half", scores(_clasp, other))]
        rows += [(f"PELT with the penalty {penalty}, other half", scores(partial(_pelt, penalty), other))]
    echo_table([("", *SETS), *((name, *(f"{score:.3f}" for score in found)) for name, found in rows)])
    for kind, alerts in alerting_windows(data / "development").items():
        click.echo(f"{kind}, with no known fault: {sum(alerts)} of {len(alerts)} windows alert")
    for each in other[:: max(1, len(other) // max(1, encrypted))][:encrypted]:
        click.echo(f"{each.name}: plain {ours(each.values)}, encrypted {ours(each.values, plain=False)}")
