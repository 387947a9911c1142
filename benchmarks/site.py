"""A real site for a benchmark: Mosquitto, a curator, an owner and agents, each a process on this machine."""

import socket
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.settings import StreamSettings
from owner.demo.brokers import start_broker
from owner.demo.processes import DemoProcess
from owner.site.enrolment import Extras, Registrar
from owner.site.export import export_bundle
from owner.site.home import Home
from owner.store.history import History


class Site:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        broker, self.url, _ = start_broker(folder)
        self.children = {"broker": stack.enter_context(closing(broker))}
        self._home = Home(folder / "home")
        self._home.create(f'[broker]\nurl = "{self.url}"\n')
        self.history = stack.enter_context(closing(History(self._home.folder, create=True)))

    def open(self, devices: dict[str, Sequence[str]], settings: StreamSettings, *, watched: bool = True) -> None:
        """Enrol these devices' streams, and start the curator and, if `watched`, the owner."""
        with self._home.editing() as site:
            for device, names in devices.items():
                Registrar(self._home, site, ProgressBar()).enrol(device, names, settings, Extras())
        for party in ("curator", *devices):
            export_bundle(self._home, site, party, self.folder / f"{party}.bundle")
        if watched:
            self.start("owner", "owner", "watch", "--no-page", "--home", str(self._home.folder))
        self.run("curator", "curator")

    def configure(self, party: str, **tables: Any) -> None:
        config = {"bundle": f"{party}.bundle", "state": f"{party}.state", "broker": {"url": self.url}, **tables}
        (self.folder / f"{party}.toml").write_bytes(msgspec.toml.encode(config))

    def run(self, party: str, module: str, **tables: Any) -> DemoProcess:
        self.configure(party, **tables)
        return self.start(party, module, "run", f"{party}.toml")

    def interrupt_broker(self, seconds: float) -> float:
        """Returns the time at which it is back."""
        self.children.pop("broker").close()
        deadline, port = time.time() + seconds, int(self.url.rpartition(":")[2])
        with socket.socket() as holder:  # or one of the many clients that keep trying would get the port as its own
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", port))
            self.wait(lambda: time.time() >= deadline)
        broker, *_ = start_broker(self.folder, port)
        self.children["broker"] = self._stack.enter_context(closing(broker))
        return time.time()

    def window_count(self) -> int:
        return int(self.history.value("SELECT count(*) FROM windows"))

    def wait(self, is_done: Callable[[], bool], every: float = 0.5) -> None:
        while not is_done():
            for child in self.children.values():
                child.is_running()
            time.sleep(every)

    def start(self, name: str, *arguments: str) -> DemoProcess:
        child = DemoProcess(name, [sys.executable, "-m", *arguments], self.folder)
        self.children[name] = self._stack.enter_context(closing(child))
        return child


@contextmanager
def temporary_site() -> Iterator[Site]:
    with ExitStack() as stack:
        yield Site(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hushpoint-benchmark-"))), stack)
