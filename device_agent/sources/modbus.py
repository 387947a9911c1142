"""A register of a Modbus device, over TCP or on a serial line (RTU)."""

import importlib.util
import math
import struct
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from device_agent.sources.base.polling import poll
from device_agent.sources.base.serial_line import Baud, check_port, parse_framing
from device_agent.sources.base.source import Batch, Source, check_durations
from hushpoint.errors import InputError, SettingError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.readings import Readings
from hushpoint.runtime.config import Duration

Order = Literal["big", "little"]

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_CODES |= {"float32": "f", "float64": "d"}
_REGISTERS = 65536
_MAX_TIMEOUT_SECONDS = 30


class ModbusRegister(Source, frozen=True, kw_only=True):
    """It needs the extra `modbus`, which install.sh installs. The streams of one host or port share a connection and
    take turns. A timeout or an exception reply is a gap.

    An RTU reply does not name its request, so after a timeout the line rests as long again. A reply that is later still
    can be taken for the next stream's, so set `timeout` above the device's slowest answer.
    """

    host: str | None = None
    """For Modbus TCP."""
    tcp_port: Annotated[int, msgspec.Meta(ge=1, le=65535)] = 502
    """That host's port."""
    rtu: bool = False
    """The host is a gateway that passes RTU frames on."""
    port: Path | None = None
    """For Modbus RTU, a serial port."""
    baud: Baud = 9600
    """The line's speed."""
    framing: str = "8N1"
    """Data bits, parity and stop bits."""
    unit: Annotated[int, msgspec.Meta(ge=0, le=255)] = 1
    """The device's address."""
    kind: Literal["holding", "input"] = "holding"
    """Or "input"."""
    register: Annotated[int, msgspec.Meta(ge=0)]
    """Counted from 0, so a manual's 30053 is input register 52."""
    type: str = "uint16"
    """int or uint with 16, 32 or 64, float32 or float64."""
    byte_order: Order = "big"
    """Or "little", within a register."""
    word_order: Order = "big"
    """Or "little", between registers."""
    scale: float = 1.0
    """A reading is the number times this, plus `offset`."""
    offset: float = 0.0
    """Added after scaling."""
    missing: tuple[float, ...] = ()
    """A list of numbers, before scaling, that mean no reading."""
    every: Duration = Duration(1)
    """The interval between reads."""
    timeout: Duration = Duration(1)
    """How long a reply may take."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_durations(every=self.every, timeout=self.timeout)
        parse_framing(self.framing)
        if bool(self.host) == bool(self.port):
            raise InputError("it needs either `host`, for TCP, or `port`, for a serial line")
        if self.host and (self.host.count(":") == 1 or "/" in self.host or not self.host.isprintable()):
            raise InputError(f"`host` cannot be {self.host!r}", "give a name or an address alone, and set `tcp_port`")
        if self.type not in _CODES:
            raise InputError(f"there is no type {self.type!r}", f"choose from {', '.join(_CODES)}")
        if self.register + self._count > _REGISTERS:
            raise InputError(f"there is no register {self.register}", "a manual's 400001 is holding register 0")
        if not (self.scale and math.isfinite(self.scale) and math.isfinite(self.offset)):
            raise InputError("`scale` and `offset` must be finite, and `scale` not zero")
        if self.timeout > _MAX_TIMEOUT_SECONDS:
            raise InputError(f"`timeout` may be {_MAX_TIMEOUT_SECONDS} s at most")

    @property
    def _count(self) -> int:
        return struct.calcsize(f">{_CODES[self.type]}") // 2

    def check(self, curator_broker: BrokerSettings) -> None:
        if importlib.util.find_spec("pymodbus") is None:
            raise SettingError("source", "Modbus needs pymodbus", "install Hushpoint with its extra `modbus`")

    def check_input(self) -> None:
        if self.port:
            check_port(self.port)

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        from device_agent.sources.base.modbus_bus import Line, shared_bus  # only now, since pymodbus is an extra

        if self.host:
            line = Line(self.host.lower(), self.tcp_port, self.rtu, 0, "")
        else:
            line = Line(str(self.port), None, True, self.baud, self.framing.upper())
        with shared_bus(line) as bus:

            def read() -> Readings:
                self.check_input()
                return self._decoded(bus.read(self.unit, self.kind, self.register, self._count, self.timeout))

            yield from poll(read, self.every, stopping)

    def _decoded(self, registers: list[int]) -> Readings:
        words = registers[:: 1 if self.word_order == "big" else -1]
        [raw] = struct.unpack(f">{_CODES[self.type]}", b"".join(word.to_bytes(2, self.byte_order) for word in words))
        if raw in self.missing or not math.isfinite(value := raw * self.scale + self.offset):
            raise InputError(f"register {self.register} holds no reading", "check the sensor, `type` and `word_order`")
        return Readings(np.array([value], dtype=np.float64))
