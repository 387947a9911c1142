"""A channel of a Linux Industrial I/O device."""

import math
import re
import threading
from pathlib import Path

from device_agent import sysfs
from device_agent.polling import Polled, Sensor
from hushpoint.errors import InputError, SettingError

_IN_THOUSANDTHS = ("temp", "humidityrelative", "voltage", "current", "power")
_VALUE_FILE = re.compile(r"in_(.+)_(input|raw)")


class IndustrialIo(Polled, frozen=True, kw_only=True):
    name: str
    channel: str
    address: str | None = None
    root: Path = sysfs.ROOT

    def find(self) -> Sensor:
        file, offset, scale = self._value_file(), 0.0, 1.0
        if file.name.endswith("_raw"):
            offset, scale = self._attribute(file.parent, "offset", 0), self._attribute(file.parent, "scale", 1)
        per_unit = 1000 if self._quantity in _IN_THOUSANDTHS else 1

        def read(stopping: threading.Event) -> float:
            if not math.isfinite(value := (sysfs.read_number(file) + offset) * scale / per_unit):
                raise InputError(f"{file} is out of range once it is scaled")
            return value

        return read

    @property
    def _quantity(self) -> str:
        return re.split(r"[\d_-]", self.channel)[0]

    def _value_file(self) -> Path:
        device = sysfs.find_device(self.root / "bus/iio/devices", self.name, self.address)
        for form in ("input", "raw"):
            if (file := device / f"in_{self.channel}_{form}").exists():
                return file
        channels = [match[1] for file in device.glob("in_*") if (match := _VALUE_FILE.fullmatch(file.name))]
        raise SettingError("channel", f"{self.name} has no channel {self.channel!r}", sysfs.listed(channels))

    def _attribute(self, device: Path, attribute: str, default: float) -> float:
        """The channel's own, or else one that it shares with others."""
        sharers = (self.channel, re.sub(r"\d+", "", self.channel), self._quantity)
        files = [*(device / f"in_{each}_{attribute}" for each in sharers), device / f"in_{attribute}"]
        return next((sysfs.read_number(file) for file in files if file.exists()), default)


SOURCE = IndustrialIo
