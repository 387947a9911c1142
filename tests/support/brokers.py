"""Brokers for tests, all on loopback, and a listener that records what crosses one."""

import getpass
import os
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from hushpoint.mqtt.client import Connected, Mqtt, Received
from hushpoint.mqtt.settings import BrokerSettings
from owner.demo.brokers import find_mosquitto, free_port
from tests.support.containers.images import mosquitto_image
from tests.support.containers.podman import Podman, why_no_podman
from tests.support.waiting import wait_for

IMAGE = "eclipse-mosquitto:2.0.22"
OPEN = "allow_anonymous true\nmax_packet_size 131072\n"
CHOSEN = os.environ.get("HUSHPOINT_TEST_BROKER")  # container, podman, mosquitto or embedded


def answers(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


class Mosquitto:
    kind = "a local Mosquitto"

    def __init__(self, folder):
        if not find_mosquitto():
            (pytest.fail if CHOSEN in ("podman", "mosquitto") else pytest.skip)("Mosquitto is not installed")
        self._prepare(folder)

    def _prepare(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, settings=OPEN):
        config = self.folder / "mosquitto.conf"
        config.write_text(f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}")
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([find_mosquitto(), "-c", config], stdout=log, stderr=log)
        wait_for(lambda: self.process.poll() is not None or answers(self.port), "Mosquitto")
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()


class ContainedMosquitto(Mosquitto):
    def __init__(self, folder, image):
        self._prepare(folder)
        self.kind, self._image = f"a container of {image}", image

    def start(self, settings=OPEN):
        from testcontainers.community.mqtt import MosquittoContainer

        class OnLoopback(MosquittoContainer):
            def with_exposed_ports(container, port):  # noqa: N805
                container.ports[str(port)] = ("127.0.0.1", self.port)  # its own way opens every interface

        config = self.folder / "mosquitto.conf"
        # It counts as ready once it has logged so, and Mosquitto 2.0.11 does not flush its standard output.
        config.write_text(f"log_dest stderr\nset_tcp_nodelay true\nlistener 1883\n{settings}")
        config.chmod(0o644)
        self.process = OnLoopback(self._image)
        self.process.start(configfile=str(config))
        return self

    def kill(self):
        container, self.process = self.process, None
        if container and container._container:
            container._container.kill()  # removal alone would give it time to say goodbye
            container.stop()


@contextmanager
def container_image():
    """Mosquitto's image in the engine that testcontainers then finds, or None if no engine is to be used."""
    if CHOSEN == "container" or (not CHOSEN and _container_engine_answers()):
        yield IMAGE
    elif CHOSEN == "podman" or (not CHOSEN and not why_no_podman() and find_mosquitto()):
        assert not why_no_podman(), why_no_podman()
        with closing(Podman()) as podman, pytest.MonkeyPatch.context() as patch:
            patch.setenv("DOCKER_HOST", podman.address)
            patch.setenv("TESTCONTAINERS_RYUK_DISABLED", "true")  # its image would have to be pulled
            patch.setenv("TESTCONTAINERS_HOST_OVERRIDE", "127.0.0.1")
            patch.setenv("TESTCONTAINERS_CONNECTION_MODE", "docker_host")
            yield mosquitto_image(podman)
    else:
        yield None


def best_mosquitto(folder, image):
    return ContainedMosquitto(folder, image) if image else Mosquitto(folder)


@contextmanager
def best_available(folder, image):
    if image or CHOSEN == "mosquitto" or (not CHOSEN and find_mosquitto()):
        with best_mosquitto(folder, image) as mosquitto:
            yield mosquitto.start().url, mosquitto.kind
    else:
        with embedded() as url:
            yield url, "the embedded broker (amqtt)"


@contextmanager
def embedded():
    port = free_port()
    with subprocess.Popen([sys.executable, "-m", "owner.demo.embedded_broker", f"127.0.0.1:{port}"]) as process:
        try:
            wait_for(lambda: answers(port), "the embedded broker")
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            process.kill()


def _container_engine_answers():
    if not (os.environ.get("DOCKER_HOST") or Path("/var/run/docker.sock").exists()):
        return False
    import docker

    with suppress(docker.errors.DockerException, OSError), closing(docker.from_env(timeout=5)) as client:
        return client.ping()
    return False


class Listener:
    """Hears all that a broker's operator would, and can publish."""

    def __init__(self, url, topic="#"):
        self.messages, ready = [], threading.Event()

        def on_event(event):
            if isinstance(event, Connected):
                ready.set()
            elif isinstance(event, Received):
                self.messages.append(event)

        self.mqtt = Mqtt(BrokerSettings(url=url), [topic], on_event)
        assert ready.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.mqtt.close()
