"""What an agent costs a device. The agent, the broker and the curator are real."""

import json
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import psutil

from benchmarks.measure import cpu_seconds
from benchmarks.site import Site, temporary_site
from benchmarks.yardstick import yardstick
from device_agent.config import load_setup
from hushpoint.errors import HushpointError
from hushpoint.fhe import jobs
from hushpoint.runtime.cli import echo_table
from hushpoint.stats.summaries import STATISTICS, Statistic
from hushpoint.streams.settings import Bounds, StreamSettings
from hushpoint.text import in_bytes
from hushpoint.workers.pool import Pool

_RATE = 100  # readings a second
_DEVICES = ("plain", "timed", "paced", "piped", "polled")
_SETTINGS = StreamSettings(bounds=Bounds(0, 40), statistics=("mean",), uplink="pad")
_WARM_UP_SECONDS = 5
_PATIENCE_SECONDS = 600


@click.command()
@click.option("--readings", default=3_000_000, show_default=True, help="In each file that is read flat out.")
@click.option("--seconds", type=click.FloatRange(15), default=30, show_default=True, help="Of each steady run.")
@click.option("--python", default=sys.executable, metavar="PATH", help="Runs the agent, to try a device's install.")
def agent(readings: int, seconds: float, python: str) -> None:
    """Speed, processor time and memory of an agent."""
    with temporary_site() as site:
        # No owner supplies pads, so the curator stores rows and leaves the cores to the agent.
        site.open({device: ["x"] for device in _DEVICES}, _SETTINGS, watched=False)
        plain, timed, paced, piped, polled = (_Device(site, name, python) for name in _DEVICES)
        piped.configure({"source": "stdin"})
        piped.ask("probe", "--timeout", "60")
        slow_file = {**paced.table(int(10 * _RATE * seconds), timed=True), "rate": _RATE}
        rows = [
            ("source", "readings a second", "of a core", "peak memory"),
            ("a file of one column", *_flat_out(plain, readings, timed=False)),
            ("a file with ISO times", *_flat_out(timed, readings, timed=True)),
            ("a file, paced", *_steady(paced, slow_file, seconds)),
            ("standard input", *_steady(piped, {"source": "stdin"}, seconds)),
            ("hwmon, polled", *_steady(polled, _fake_monitor(site.folder), seconds)),
        ]
    echo_table(rows)
    click.echo()
    encrypting = [(" and ".join(names), *_encrypting(names, python)) for names in (("mean", "variance"), STATISTICS)]
    echo_table([("uplink ckks", "peak memory", "encrypt and pack, in yardsticks"), *encrypting])


@dataclass(frozen=True)
class _Device:
    site: Site
    name: str
    python: str

    def configure(self, stream: dict[str, Any]) -> None:
        self.site.configure(self.name, streams={"x": stream})

    @contextmanager
    def running(self, stream: dict[str, Any]) -> Iterator[subprocess.Popen[bytes]]:
        self.configure(stream)
        with (
            (log := self.site.folder / f"{self.name}.log").open("wb") as file,
            subprocess.Popen(self._command("run"), bufsize=0, stdin=subprocess.PIPE, stderr=file) as process,
        ):
            try:
                yield process
            finally:
                process.terminate()
                if process.wait():
                    raise HushpointError(f"the agent failed: {log.read_text()}")

    def ask(self, *arguments: str) -> bytes:
        return subprocess.check_output(self._command(*arguments))

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self.ask("status", "--json"))["streams"]["x"])

    def table(self, count: int, *, timed: bool) -> dict[str, Any]:
        lines = [f"{value:.3f}\n" for value in np.random.default_rng(0).normal(20, 2, count).tolist()]
        if timed:
            stamps = np.datetime_as_string((1_700_000_000 + np.arange(count)).astype("datetime64[s]"), timezone="UTC")
            lines = [f"{stamp},{line}" for stamp, line in zip(stamps.tolist(), lines, strict=True)]
        (path := self.site.folder / f"{self.name}.csv").write_text("time," * timed + "value\n" + "".join(lines))
        return {"source": "file", "path": str(path)}

    def _command(self, *arguments: str) -> list[str]:
        return [self.python, "-m", "device_agent", *arguments, str(self.site.folder / f"{self.name}.toml")]


def _flat_out(device: _Device, count: int, *, timed: bool) -> tuple[str, str, str]:
    """From the start of the process until the curator has confirmed the last row."""
    stream, peak, cpu = device.table(count, timed=timed), 0, 0.0
    started = time.monotonic()
    with device.running(stream) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None and time.monotonic() - started < _PATIENCE_SECONDS:
            peak, cpu = max(peak, _peak_memory(process.pid)), max(cpu, cpu_seconds(watched))
            time.sleep(0.05)
    seconds, status = time.monotonic() - started, device.status()
    if (status["readings"], status["backlog_rows"]) != (count, 0):
        raise HushpointError(f"not every reading reached the curator: {status}")
    return f"{count / seconds:,.0f}", f"{cpu / seconds:.0%}", in_bytes(peak)


def _encrypting(names: tuple[Statistic, ...], python: str) -> tuple[str, str]:
    """The memory of an agent that sends five windows, and the time of one ciphertext in a worker like its own."""
    with temporary_site() as site:
        site.open({"pi": ["x"]}, StreamSettings(bounds=_SETTINGS.bounds, statistics=names), watched=False)
        *_, memory = _flat_out(_Device(site, "pi", python), 50_000, timed=True)
        [keys] = load_setup(site.folder / "pi.toml").key_sets.values()
        rows = {row: np.random.default_rng(row).random(keys.plan.block_size) for row in range(keys.plan.layout.rows)}
        site.children["curator"].close()
        with closing(Pool(workers=1)) as pool:
            seconds = timeit.repeat(lambda: pool.submit(jobs.encrypt_rows, keys, rows).result(), number=1, repeat=9)
    return memory, f"{np.median(seconds) / yardstick():.2g}"


def _steady(device: _Device, stream: dict[str, Any], seconds: float) -> tuple[str, str, str]:
    with device.running(stream) as process:
        assert process.stdin
        watched = psutil.Process(process.pid)
        for span in (_WARM_UP_SECONDS, seconds):
            started, cpu = time.monotonic(), cpu_seconds(watched)
            for turn in range(1, int(span * _RATE) + 1):
                if stream["source"] == "stdin":
                    process.stdin.write(b"%.2f\n" % (20 + turn % 7 / 10))
                time.sleep(max(0, started + turn / _RATE - time.monotonic()))
        share, peak = (cpu_seconds(watched) - cpu) / (time.monotonic() - started), _peak_memory(process.pid)
    if (status := device.status())["readings"] < seconds * _RATE or not status["last_receipt"]:
        raise HushpointError(f"the agent did not keep up: {status}")
    return str(_RATE), f"{share:.2%}", in_bytes(peak)


def _peak_memory(pid: int) -> int:
    """The kernel's own high-water marks, which no sampling can miss, of it and its worker. Zero once it has ended."""
    lines = []
    with suppress(OSError, psutil.NoSuchProcess):
        for each in (process := psutil.Process(pid), *process.children()):
            lines += Path(f"/proc/{each.pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM"))


def _fake_monitor(folder: Path) -> dict[str, Any]:
    (device := folder / "sys/class/hwmon/hwmon0").mkdir(parents=True)
    (device / "name").write_text("chip\n")
    (device / "temp1_input").write_text("21500\n")
    return {"source": "hwmon", "root": str(folder / "sys"), "name": "chip", "channel": "temp1", "every": 1 / _RATE}
