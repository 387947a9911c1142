"""A throwaway site for some series. This process is the owner; the other roles are its children."""

import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from hushpoint.analysis.interpret import interpret
from hushpoint.analysis.live import curves_of
from hushpoint.analysis.report import Report
from hushpoint.analysis.series import Series
from hushpoint.errors import HushpointError
from hushpoint.fhe.cost import check_memory, machine_memory
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.planner import make_plan
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.protocol.messages import CheckResult, WindowResult
from hushpoint.protocol.topics import CURATOR
from hushpoint.runtime.progress import ProgressBar
from hushpoint.stats.outcome import Outcomes
from hushpoint.text import counted, listed, printable
from hushpoint.workers.environment import best_library
from owner.config import OwnerConfig
from owner.demo.brokers import require_reachable, start_broker
from owner.demo.processes import DemoProcess
from owner.service import Watcher
from owner.site.enrolment import Extras, Registrar
from owner.site.export import export_bundle
from owner.site.home import Home

DEVICE = "demo"


@dataclass(frozen=True)
class DemoOptions:
    broker: str | None = None
    rate: float | None = None
    rows_per_message: int | None = None
    watched: bool = False  # on the page, which wants fresh health; otherwise the traffic is the same in every run


@contextmanager
def deployed(
    series: Mapping[str, Series], options: DemoOptions, progress: ProgressBar, units: Mapping[str, str]
) -> Iterator["Deployment"]:
    for each in series.values():
        check_memory(make_plan(each.settings, best_library()), machine_memory())
    logging.getLogger("hushpoint.protocol").setLevel(logging.WARNING)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hushpoint-demo-")))
        yield Deployment(series, options, progress, units, folder, stack)


class Deployment:
    def __init__(
        self,
        series: Mapping[str, Series],
        options: DemoOptions,
        progress: ProgressBar,
        units: Mapping[str, str],
        folder: Path,
        stack: ExitStack,
    ) -> None:
        self._series, self._options, self._progress = series, options, progress
        self._folder, self._stack = folder, stack
        self._children: list[DemoProcess] = []
        self._opened: dict[str, tuple[WindowResult, Outcomes | str]] = {}
        # Nothing is retained, so that the demo leaves no trace on a broker that is not its own.
        self._broker = BrokerSettings(url=options.broker or self._own_broker(), retain_status=False)
        require_reachable(self._broker)
        self.home = Home(folder / "home")
        self.home.create("")
        with self.home.editing() as site:
            for name, each in series.items():
                settings = replace(each.settings, window_rows=len(each.rows))
                Registrar(self.home, site, progress).enrol(DEVICE, [name], settings, Extras(units[name], None, 0))
        with progress.step("Handing out bundles"):
            for party in (CURATOR, DEVICE):
                export_bundle(self.home, site, party, folder / f"{party}.bundle")
        self.watcher = stack.enter_context(closing(Watcher(self.home, OwnerConfig(broker=self._broker), {})))
        self.watcher.decryptor.on_recorded = self._keep

    def reports(self) -> dict[str, Report]:
        """Stream every series, and wait for its result."""
        agent = self._start_roles()
        readings = sum(len(each.values) for each in self._series.values())
        with self._progress.step(f"The agent encrypts and sends {counted(readings, 'reading')}"):
            self.run_until(lambda: not agent.is_running())
        with self._progress.step("The curator detects under encryption"):
            self.run_until(lambda: len(self._opened) == len(self._series))
        return {name: self._report(each, *self._opened[name]) for name, each in self._series.items()}

    def live_reports(self) -> dict[str, Report]:
        """Stream every series at its pace, and tell of each alert as it comes."""
        checks: list[CheckResult] = []
        self.watcher.checks.on_recorded, history, told = checks.append, self.watcher.history, set()
        self._start_roles()
        self._progress.say(f"The agent encrypts {listed(self._series)}, and the curator checks them as they come")
        is_learning = True
        while len({part.stream for check in checks for part in check.parts if part.rows[-1].count == 0}) < len(
            self._series
        ):
            self._step()
            if (
                is_learning
                and (known := history.live.learning())
                and not any(at.blocks_to_learn for at in known.values())
            ):
                is_learning = False
                self._progress.say("The owner has learnt what is normal, and stays silent while all is well")
            for alert in history.alerts():
                if alert.id not in told:
                    told.add(alert.id)
                    self._progress.say(printable(alert.line()))
        seconds = sum(check.evaluate_seconds for check in checks)
        return {name: self._live_report(name, seconds) for name in self._series}

    def run_until(self, is_done: Callable[[], bool]) -> None:
        while not is_done():
            self._step()

    def _step(self) -> None:
        for child in self._children:
            child.is_running()
        self.watcher.step()

    def _start_roles(self) -> DemoProcess:
        """Returns the agent."""
        self.run_until(lambda: self.watcher.link.connected)
        storage = {"min_free": "10MB", "max_size": "1TB"}
        self._start(
            "curator", "curator", CURATOR, {"heartbeat": "2s" if self._options.watched else "1h", "storage": storage}
        )
        self.run_until(lambda: self.watcher.health is not None)
        streams = {name: self._source(name, each) for name, each in self._series.items()}
        outbox = {"commit_every": 0.5 if self._options.rate else 60}
        return self._start("agent", "device_agent", DEVICE, {"outbox": outbox, "streams": streams})

    def _own_broker(self) -> str:
        child, url, kind = start_broker(self._folder)
        self._children.append(self._stack.enter_context(closing(child)))
        self._progress.say(f"Started {kind} at {url}")
        return url

    def _start(self, name: str, module: str, party: str, config: dict[str, Any]) -> DemoProcess:
        broker = {"url": self._broker.url, "retain_status": False}
        table = {"bundle": f"{party}.bundle", "state": f"{party}.state", "broker": broker, **config}
        (self._folder / f"{party}.toml").write_bytes(msgspec.toml.encode(table))
        child = DemoProcess(name, [sys.executable, "-m", module, "run", f"{party}.toml"], self._folder)
        self._children.append(self._stack.enter_context(closing(child)))
        return child

    def _source(self, name: str, series: Series) -> dict[str, Any]:
        """The series in one clean file, as it was read. Without times of its own it ends now, at one a second."""
        times = series.times if series.times is not None else np.arange(-len(series.values), 0) + int(time.time())
        stamps = np.datetime_as_string(np.rint(times * 1e6).astype("datetime64[us]"), timezone="UTC")
        with (self._folder / f"{name}.csv").open("w") as file:
            file.write("time,value\n")
            file.writelines(f"{stamp},{value!r}\n" for stamp, value in zip(stamps, series.values.tolist(), strict=True))
        table = {"column": "value", "time_column": "time", "separator": ",", "decimal": "point"}
        options = {"rate": self._options.rate, "rows_per_message": self._options.rows_per_message}
        return {"source": "file", "path": f"{name}.csv", **table, **{key: at for key, at in options.items() if at}}

    def _keep(self, result: WindowResult, outcomes: Outcomes | str) -> None:
        self._opened[self.watcher.keyring.streams[result.stream].name] = result, outcomes

    def _live_report(self, name: str, seconds: float) -> Report:
        history, site = self.watcher.history, self.watcher.keyring.site
        stream, alerts = site.find(name), history.alerts(f"{DEVICE}/{name}")
        if failed := [alert.text for alert in alerts if alert.kind in ("inconclusive", "missing-rows")]:
            raise HushpointError(failed[0])
        rows, blocks = history.blocks.between(stream, 0, history.blocks.end(stream.id))
        report = interpret(stream.settings, rows, curves_of(stream.settings, dict(blocks.summaries)), unresolved=False)
        report.changes = [alert.change for alert in alerts if alert.change]
        report.cost = _cost(site.key_sets[stream.key_set].plan, seconds)
        return report

    def _report(self, series: Series, result: WindowResult, outcomes: Outcomes | str) -> Report:
        if isinstance(outcomes, str):
            raise HushpointError(f"the window failed: {outcomes}")
        rows = result.rows
        if series.times is None:
            rows = [replace(row, first_time=None, last_time=None) for row in rows]
        report = interpret(series.settings, rows, outcomes, unresolved=series.unresolved)
        report.cost = _cost(self.watcher.keyring.site.key_sets[result.key_set].plan, result.evaluate_seconds)
        report.notes += series.notes(encrypted=True)
        return report


def _cost(plan: Plan, seconds: float) -> dict[str, Any]:
    return {
        "evaluate_seconds": round(seconds, 3),
        "ring_dimension": plan.parameters.ring,
        "depth": plan.parameters.depth,
    }
