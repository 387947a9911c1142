"""A Modbus connection, which all the streams of one host or one serial port share."""

# mypy: allow-untyped-calls

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.framer import FramerType

from device_agent.sources.base.serial_line import parse_framing
from hushpoint.errors import InputError
from hushpoint.text import in_time

# It logs the last frames with every error, and they hold readings.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

_EXCEPTIONS = {
    1: ("it has no such kind of register", "check `kind`"),
    2: ("it has no such register", "check `register`, which counts from 0, and `kind`"),
    4: ("it has failed", ""),
    6: ("it is busy", ""),
    10: ("its gateway has no way to it", "check `unit`"),
    11: ("it does not answer its gateway", "check `unit`"),
}


class Line(NamedTuple):
    """How a bus is reached: a host and its port, or a serial port and its settings."""

    place: str
    tcp_port: int | None
    is_rtu: bool
    baud: int
    framing: str

    def __str__(self) -> str:
        return f"{self.place}:{self.tcp_port}" if self.tcp_port else self.place


class Bus:
    """Takes one request at a time."""

    def __init__(self, line: Line) -> None:
        self._line, self._lock = line, threading.Lock()
        self._quiet_until = 0.0
        self._client: ModbusTcpClient | ModbusSerialClient
        if line.tcp_port:
            framer = FramerType.RTU if line.is_rtu else FramerType.SOCKET
            self._client = ModbusTcpClient(line.place, port=line.tcp_port, framer=framer, retries=0)
        else:
            bits, parity, stops = parse_framing(line.framing)
            self._client = ModbusSerialClient(
                line.place, baudrate=line.baud, bytesize=bits, parity=parity, stopbits=stops, retries=0
            )

    def read(self, unit: int, kind: str, address: int, count: int, timeout: float) -> list[int]:
        """Raises `InputError` for a gap."""
        client, who = self._client, f"unit {unit} at {self._line}"
        ask = client.read_input_registers if kind == "input" else client.read_holding_registers
        with self._lock:
            time.sleep(max(0.0, self._quiet_until - time.monotonic()))
            client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout
            try:
                reply = ask(address, count=count, device_id=unit)
            except ModbusIOException:
                client.close()
                # An RTU reply does not say which request it answers, so a late one must pass before the next is made.
                self._quiet_until = time.monotonic() + timeout * self._line.is_rtu
                raise InputError(f"{who} did not answer within {in_time(timeout)}", self._silence_hint()) from None
            except (ModbusException, OSError):
                client.close()
                raise InputError(f"{self._line} cannot be reached, or has hung up") from None
        if reply.isError():
            cause, hint = _EXCEPTIONS.get(reply.exception_code, ("it refuses the request", ""))
            raise InputError(f"{who} answers that {cause} (exception {reply.exception_code})", hint)
        if len(reply.registers) != count or reply.function_code != (4 if kind == "input" else 3):
            raise InputError(f"{who} answered another request")
        return list(reply.registers)

    def close(self) -> None:
        self._client.close()

    def _silence_hint(self) -> str:
        return "check `unit` and `rtu`" if self._line.tcp_port else "check `unit`, `baud`, `framing` and the wiring"


_buses: dict[Line, Bus] = {}
_users: Counter[Line] = Counter()
_lock = threading.Lock()


@contextmanager
def shared_bus(line: Line) -> Iterator[Bus]:
    with _lock:
        if any(other.place == line.place and other != line for other in _buses) and not line.tcp_port:
            raise InputError(f"another stream has {line} open with other settings", "check `baud` and `framing`")
        bus = _buses.get(line) or _buses.setdefault(line, Bus(line))
        _users[line] += 1
    try:
        yield bus
    finally:
        with _lock:
            _users[line] -= 1
            if not _users[line]:
                _buses.pop(line).close()
