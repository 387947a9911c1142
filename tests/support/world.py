"""The three real services in one process, with the broker and CKKS replaced by their twins in the clear.

It runs in milliseconds and can be tampered with at will. tests/integration has the real things.
"""

import secrets
import time
from concurrent.futures import Future
from contextlib import suppress

import msgspec
import numpy as np
from paho.mqtt.client import topic_matches_sub

import curator.compute.runner
import curator.publisher
import curator.service
import device_agent.service
import device_agent.sources.base.ticks
import owner.service
import owner.site.enrolment
from curator.config import CuratorConfig
from device_agent.config import load_setup
from hushpoint.fhe import jobs, keys
from hushpoint.fhe.ciphertext import Ciphertext
from hushpoint.fhe.engines import choice
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.slots import ClearSlots
from hushpoint.mqtt import connection
from hushpoint.mqtt.client import Connected, Received
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.runtime.config import load_config
from hushpoint.runtime.progress import ProgressBar
from hushpoint.storage.blobs import write_blob
from hushpoint.storage.files import private_folder
from hushpoint.streams.settings import Bounds, StreamSettings
from hushpoint.workers import environment
from owner.config import OwnerConfig
from owner.site.enrolment import Extras, Registrar
from owner.site.export import export_bundle
from owner.site.home import Home

URL = "mqtt://in-memory.invalid"


class ClearEngine:
    """Cipher and engine. A ciphertext has the real format and size, and its first residues are the values' bits."""

    def __init__(self, key_set, parsed):
        self._chain, self._parsed = modulus_chain(key_set.plan.parameters), parsed

    def encrypt(self, values, as_owner=False):
        return clear_ciphertext(values, len(self._chain.primes) - 1, self._chain)

    def decrypt(self, ciphertext):
        return self.load(ciphertext).values

    def dump(self, slots):
        return clear_ciphertext(slots.values, slots.levels, self._chain)

    def load(self, ciphertext):
        self._parsed.append(ciphertext.scale)
        return ClearSlots(ciphertext.residues[0, 0].astype(np.uint32).view(np.float64), len(ciphertext.primes) - 1)


def clear_ciphertext(values, levels, chain):
    residues = np.zeros((2, levels + 1, chain.ring), np.uint64)
    residues[0, 0] = np.ascontiguousarray(values).view(np.uint32)
    residues[1, 0, :4] = np.frombuffer(secrets.token_bytes(16), np.uint32)
    return Ciphertext(residues, chain.primes[: levels + 1], chain.scales[levels])


class World:
    def __init__(self, folder, monkeypatch):
        self.folder, self.home = folder, Home(folder / "home")
        self.services, self.clients = {}, []
        self.published = []  # every (topic, payload), before any tampering
        self.parsed = []  # an entry for each ciphertext that a library would have been given
        self.tamper = lambda topic, payload: [(topic, payload)]
        self.before_job = lambda job, key_set, arguments: None
        self.home.create("")
        monkeypatch.setattr(connection, "Mqtt", self._client_class())
        for role in ("cipher", "engine"):
            monkeypatch.setattr(choice, role, lambda key_set: ClearEngine(key_set, self.parsed))
        monkeypatch.setattr(environment, "_loads_here", lambda: True)
        monkeypatch.setattr(owner.site.enrolment, "make_key_set", _blank_keys)
        for module in (curator.compute.runner, device_agent.service, owner.service):
            monkeypatch.setattr(module, "Pool", self._pool_class())
        for module in (curator.service, device_agent.service, owner.service):
            monkeypatch.setattr(module, "_TURN_SECONDS", 0.001)
        monkeypatch.setattr(device_agent.sources.base.ticks, "TICK_SECONDS", 0.02)
        monkeypatch.setattr(curator.publisher, "_MIN_GAP_SECONDS", 0.01)
        monkeypatch.setattr(curator.service, "_CHORES_SECONDS", 0.05)

    def enrol(self, device="pi", names=("level",), extras=None, **choices):
        usual = {"statistics": ("mean",), "block_size": 10, "window_rows": 16, "uplink": "pad"}
        settings = StreamSettings(**{"bounds": Bounds(-10, 10), **usual, **choices})
        with self.home.editing() as site:
            Registrar(self.home, site, ProgressBar(False)).enrol(
                device, names, settings, extras or Extras(), again=True
            )

    def export(self, *parties):
        site = self.home.site()
        for party in parties or ("curator", *site.devices):
            (path := self.folder / f"{party}.bundle").unlink(missing_ok=True)
            export_bundle(self.home, site, party, path)

    def start_curator(self, **tables):
        config = load_config(self._config("curator", "curator", tables), CuratorConfig)
        return self._started("curator", curator.service.Curator(config, self.folder / "curator.state"))

    def start_owner(self, sinks=None, **tables):
        watcher = owner.service.Watcher(self.home, OwnerConfig(broker=BrokerSettings(url=URL), **tables), sinks or {})
        return self._started("owner", watcher)

    def start_agent(self, streams, name="pi", device="pi", **tables):
        """`name` names its folder, so that one device can have two."""
        config = self._config(name, device, {"outbox": {"commit_every": 0.01}, "streams": streams, **tables})
        return self._started(name, device_agent.service.Agent(load_setup(config)))

    def stream_file(self, values, name="pi", start=1.7e9, **keys):
        """A source's table for these readings, one a second. A second call appends."""
        with (path := self.folder / f"{name}.csv").open("a") as file:
            file.write("" if file.tell() else "time,value\n")
            file.writelines(f"{start + at:.0f},{value!r}\n" for at, value in enumerate(np.asarray(values).tolist()))
        return {"source": "file", "path": str(path), **keys}

    def send(self, values, name="pi", device="pi", start=1.7e9, **keys):
        """Run an agent until the curator has these readings."""
        self.start_agent({"level": self.stream_file(values, name, start, **keys)}, name, device)
        self.run_until(lambda: name not in self.services)

    def stop(self, name):
        self.services.pop(name).close()

    def run_until(self, condition, seconds=40):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            self.step()

    def step(self, times=1):
        for _ in range(times):
            for name, service in list(self.services.items()):
                if not service.step():
                    self.stop(name)

    def publish(self, topic, payload):
        for client in self.clients:
            if any(topic_matches_sub(wanted, topic) for wanted in client.subscriptions):
                client.on_event(Received(topic, payload, retained=False))

    @property
    def history(self):
        return self.services["owner"].history

    @property
    def store(self):
        return self.services["curator"].store

    def windows(self, count):
        self.run_until(lambda: self.history.value("SELECT count(*) FROM windows") >= count)
        return list(self.history.windows())

    def alerts(self, kind):
        return [alert for alert in self.history.alerts_where("1 ORDER BY serial") if alert.kind == kind]

    def blocks(self, count):
        self.run_until(lambda: self.history.value("SELECT count(*) FROM blocks") >= count)

    def told(self, kind, count=1):
        self.run_until(lambda: len(self.alerts(kind)) >= count)
        return self.alerts(kind)

    def stored_rows(self):
        return self.store.value("SELECT count(*) FROM rows WHERE count")

    def rest(self):
        """Until the owner has had all that is due, and three reports after that."""
        for _ in range(3):
            self.run_until(lambda: not self.store.backlog() and not self.store.results.count())
            self.run_until(lambda: not self.history.value("SELECT 1 FROM inbox"))
            heard = self.services["owner"].health
            self.services["curator"]._publisher.report_soon()
            self.run_until(lambda before=heard: self.services["owner"].health is not before)

    def means(self, stream="pi/level"):
        return self.history.column("SELECT mean FROM blocks WHERE stream = ? ORDER BY number", stream)

    def close(self):
        for name in list(self.services):
            with suppress(Exception):
                self.stop(name)

    def _started(self, name, service):
        assert name not in self.services
        self.services[name] = service
        return service

    def _config(self, name, party, tables):
        table = {"bundle": f"{party}.bundle", "state": f"{name}.state", "broker": {"url": URL}, **tables}
        (path := self.folder / f"{name}.toml").write_bytes(msgspec.toml.encode(table))
        return path

    def _client_class(world):  # noqa: N805
        class Client:
            def __init__(self, broker, subscriptions, on_event, will=None):
                self.subscriptions, self.on_event = subscriptions, on_event
                world.clients.append(self)
                on_event(Connected())

            def publish(self, topic, payload, **options):
                world.published.append((topic, payload))
                for message in world.tamper(topic, payload):
                    world.publish(*message)

            publish_confirmed = publish

            def close(self):
                world.clients.remove(self)

        return Client

    def _pool_class(world):  # noqa: N805
        class InlinePool:
            problem = ""

            def __init__(self, *arguments, **options):
                self.retire_idle = self.close = lambda: None

            def submit(self, job, key_set, *arguments):
                future = Future()
                try:
                    world.before_job(arguments[0] if job is jobs.timed else job, key_set, arguments)
                    future.set_result(job(key_set, *arguments))
                except Exception as error:
                    future.set_exception(error)
                return future

        return InlinePool


def _blank_keys(plan, parent):
    folder = private_folder(parent / secrets.token_hex(8))
    names = {keys.SECRET, *keys.for_device(plan), *keys.for_curator(plan)}
    return keys.KeySet(folder.name, plan, {name: write_blob(folder / name, b"no key", durable=False) for name in names})
