"""Simulated devices, many to a process. Each has its own bundle, signatures, ciphertexts and connection."""

import secrets
import sys
import time
from pathlib import Path

import msgspec

from benchmarks.fleet.sensors import BLOCK, ROWS_IN_A_CHECK, Fleet, name_of
from device_agent.uplink.checks import first_check
from hushpoint.bundle import DeviceGrant, read_bundle
from hushpoint.crypto.ed25519 import Signer
from hushpoint.fhe import jobs
from hushpoint.mqtt.connection import Connection
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.protocol.endpoint import Identity, Settled
from hushpoint.protocol.messages import RowHeader, Rows, RowsAnswer, Upload
from hushpoint.protocol.peers import OnlyCurator
from hushpoint.protocol.topics import CURATOR
from hushpoint.streams.reading_ids import IdRange

_TURN_SECONDS, _IDLE_SECONDS = 0.05, 2


class Order(msgspec.Struct, frozen=True):
    fleet: Fleet
    url: str
    devices: list[int]
    start: float
    end: float  # no check falls due later


class Sent(msgspec.Struct, frozen=True):
    """One line of a process's log, for each upload."""

    device: int
    first_row: int
    end_row: int
    due: float  # the check of its first row
    time: float


class _Device:
    """Sends as an agent does: one ciphertext at a time, at its own moment of the interval, and a backlog at once."""

    def __init__(self, number: int, order: Order) -> None:
        self._number, self._order, self._fleet = number, order, order.fleet
        grant, key_sets = read_bundle(Path(f"{name_of(number)}.bundle"), DeviceGrant)
        self._streams, [self._keys] = grant.streams, key_sets.values()
        identity = Identity(grant.site, grant.name, Signer(grant.signing_secret))
        self._link = Connection(BrokerSettings(url=order.url), identity, OnlyCurator(grant.curator_key, {}))
        self._due = order.start + first_check(grant.name, self._fleet.check_every)
        self._began, self._run = self._due - self._fleet.check_every, secrets.token_bytes(8)
        self._next_row = self._needed_until = 0
        self._sending, self._turned = range(0), 0.0

    def step(self, now: float) -> Sent | None:
        if not self._sending and now < min(self._due, self._turned + _IDLE_SECONDS):
            return None
        self._turned = now
        for event in self._link.turn(0):
            if isinstance(event, Settled):
                answers = msgspec.msgpack.decode(event.answer, type=list[RowsAnswer])
                assert all(len(answer.stored) == len(self._sending) for answer in answers), answers
                self._next_row, self._sending = self._sending.stop, range(0)
        while self._due <= now:
            if self._due <= self._order.end:
                self._needed_until = round((self._due - self._began) / self._fleet.row_seconds)
            self._due += self._fleet.check_every
        if self._sending or self._next_row == self._needed_until or not self._link.connected:
            return None
        room = self._keys.plan.layout.rows // len(self._streams)
        self._sending = range(self._next_row, min(self._needed_until, self._next_row + room))
        self._link.send(CURATOR, Upload.KIND, self._upload(self._sending))
        self._link.flush()
        due = self._began + (self._next_row // ROWS_IN_A_CHECK + 1) * self._fleet.check_every
        return Sent(self._number, self._sending.start, self._sending.stop, due, time.time())

    def _upload(self, numbers: range) -> Upload:
        rows = {number: self._fleet.row(self._number, number) for number in numbers}
        scaled = [
            {number: stream.bounds.scale(row[at]) for number, row in rows.items()}
            for at, stream in enumerate(self._streams)
        ]
        headers = [self._header(number) for number in numbers]
        ids = {number: [IdRange(self._run, number * BLOCK, (number + 1) * BLOCK)] for number in numbers}
        parts = [
            Rows(stream.id, self._keys.id, self._run, numbers.start, headers, b"", None, len(numbers), ids)
            for stream in self._streams
        ]
        return Upload(parts, jobs.encrypt_rows(self._keys, *scaled))

    def _header(self, number: int) -> RowHeader:
        first = self._began + number * (seconds := self._fleet.row_seconds)
        return RowHeader(number, secrets.token_bytes(16), BLOCK, first, first + seconds * (1 - 1 / BLOCK))


def simulate(order_file: Path) -> None:
    order = msgspec.json.decode(order_file.read_bytes(), type=Order)
    devices = [_Device(number, order) for number in order.devices]
    with order_file.with_suffix(".sent").open("ab", buffering=0) as log:
        while True:
            for device in devices:
                if sent := device.step(time.time()):
                    log.write(msgspec.json.encode(sent) + b"\n")
            time.sleep(_TURN_SECONDS)


if __name__ == "__main__":
    simulate(Path(sys.argv[1]))
