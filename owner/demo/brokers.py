"""A broker for the demo: the user's, or one of its own on 127.0.0.1."""

import os
import queue
import shutil
import socket
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.client import Connected, Disconnected, Mqtt, MqttEvent
from hushpoint.mqtt.settings import BrokerSettings
from owner.demo.processes import DemoProcess

_LOOPBACK = "127.0.0.1"
_PATIENCE_SECONDS = 8
_START_SECONDS = 30


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        return int(probe.getsockname()[1])


def start_broker(folder: Path, port: int | None = None) -> tuple[DemoProcess, str, str]:
    """The process, its address, and what it is."""
    port = port or free_port()
    url = f"mqtt://{_LOOPBACK}:{port}"
    if mosquitto := find_mosquitto():
        (folder / "mosquitto.conf").write_text(
            f"listener {port} {_LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n"
        )
        with suppress(HushpointError):  # Ubuntu's AppArmor profile lets it read no config outside /etc/mosquitto
            return _listening([mosquitto, "-c", "mosquitto.conf"], folder, port), url, "Mosquitto"
    command = [sys.executable, "-m", "owner.demo.embedded_broker", f"{_LOOPBACK}:{port}"]
    return _listening(command, folder, port), url, "an embedded broker"


def _listening(command: list[str], folder: Path, port: int) -> DemoProcess:
    child, deadline = DemoProcess("broker", command, folder), time.monotonic() + _START_SECONDS
    while child.is_running() and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection((_LOOPBACK, port), timeout=1):
            break
        time.sleep(0.05)
    return child


def require_reachable(broker: BrokerSettings) -> None:
    """Before any key is made. It tries for a few seconds, since a broker may be restarting."""
    events: queue.SimpleQueue[MqttEvent] = queue.SimpleQueue()
    error = InputError(f"the broker at {broker.address} does not answer", "check its address")
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with closing(Mqtt(broker, [], events.put)), suppress(queue.Empty):
        while not isinstance(event := events.get(timeout=max(0, deadline - time.monotonic())), Connected):
            error = event.error if isinstance(event, Disconnected) else error
        return
    raise error
