"""How fast each format is read, and in how much memory."""

import gzip
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np

from hushpoint.runtime import cli

_PIECE_ROWS = 100_000

_LINES: dict[str, Callable[[str, float], str]] = {
    "csv": "{},{:.2f}\n".format,
    "json lines": '{{"time": "{}", "temp": {:.2f}}}\n'.format,
    "labelled lines": "{} Temp: {:.2f} C\n".format,
}
FORMATS = (*_LINES, "gzip", "json array", "parquet", "workbook")


@click.command()
@click.option("--rows", type=int, multiple=True, default=[1_000_000], help="Repeatable.  [default: 1000000]")
@click.option("--format", "formats", type=click.Choice(FORMATS), multiple=True, default=FORMATS)
def reading(rows: tuple[int, ...], formats: tuple[str, ...]) -> None:
    """Processor time and memory of `hushpoint-agent preview`, for each format."""
    table: list[tuple[object, ...]] = [("format", "rows", "seconds", "MB")]
    with tempfile.TemporaryDirectory() as folder:
        for kind, count in ((kind, count) for kind in formats for count in rows if kind != "workbook" or count < 2**20):
            _write(path := Path(folder, "log"), kind, count)
            command = [sys.executable, "-m", "device_agent", "preview", str(path), "--json"]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
                assert child.stdout
                assert json.load(child.stdout)["count"] == count
                usage = os.wait4(child.pid, 0)[2]
            table.append((kind, count, f"{usage.ru_utime + usage.ru_stime:.1f}", usage.ru_maxrss // 1024))
    cli.echo_table(table)


def _pieces(count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    for first in range(0, count, _PIECE_ROWS):
        seconds = np.arange(first, min(count, first + _PIECE_ROWS))
        yield np.datetime64("2024-01-01T00:00:00") + seconds, rng.normal(20, 1, len(seconds)).round(2)


def _write(path: Path, kind: str, count: int) -> None:
    if kind in ("parquet", "workbook"):
        # In a process of its own, since a child's peak of memory starts from its parent's.
        code = f"from benchmarks.reading import _write_{kind} as write; write({str(path)!r}, {count})"
        subprocess.run([sys.executable, "-c", code], check=True)
        return
    line = _LINES.get(kind, _LINES["csv" if kind == "gzip" else "json lines"])
    with path.open("w") as file:
        file.write({"csv": "time,temp\n", "gzip": "time,temp\n", "json array": "["}.get(kind, ""))
        for number, (times, values) in enumerate(_pieces(count)):
            is_array = kind == "json array"
            file.write("," * (is_array and number > 0) + ("," * is_array).join(map(line, times.astype(str), values)))
        file.write("]" * (kind == "json array"))
    if kind == "gzip":
        with path.open("rb") as plain, gzip.open(packed := path.with_suffix(".gz"), "wb", compresslevel=1) as file:
            shutil.copyfileobj(plain, file)
        packed.replace(path)


def _write_parquet(path: str, count: int) -> None:
    import pyarrow.parquet

    batches = [pyarrow.record_batch({"time": times, "temp": values}) for times, values in _pieces(count)]
    pyarrow.parquet.write_table(pyarrow.Table.from_batches(batches), path)


def _write_workbook(path: str, count: int) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", "temp"])
    for times, values in _pieces(count):
        for row in zip(times.tolist(), values.tolist(), strict=True):
            sheet.append(row)
    book.save(path)
