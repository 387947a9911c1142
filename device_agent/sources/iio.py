"""A channel of a Linux Industrial I/O device."""

import math
import re
import threading
from pathlib import Path

from device_agent.sources.base import sysfs
from device_agent.sources.base.polling import Polled, Sensor
from hushpoint.errors import InputError, SettingError

_IN_THOUSANDTHS = ("temp", "humidityrelative", "voltage", "current", "power")
# Against the kernel's ABI, these drivers scale to whole degrees and percent.
_SCALED_TO_WHOLE_UNITS = ("hts221", "hdc3020")
_MIN_SCALE_TO_THOUSANDTHS = 0.1  # their 16 bits need a scale above 1 for thousandths, and below 0.03 for whole units
_VALUE_FILE = re.compile(r"in_(.+)_(input|raw)")


class IndustrialIo(Polled, frozen=True, kw_only=True):
    """The offset and the scale are applied. Values are in °C, %, V, A, W and J, and others in the kernel's unit, such
    as kPa. That holds for bme680, hts221 and hdc3020 too, whose drivers depart from the kernel's units.
    """

    name: str
    """What the device's file `name` says. `check` lists the names if it is wrong."""
    channel: str
    """Such as voltage0 for in_voltage0_raw."""
    address: str | None = None
    """Tells devices of one name apart: a folder on the device's real path, such as 1-0076."""
    root: Path = sysfs.ROOT
    """Where sysfs is mounted."""

    def find(self) -> Sensor:
        file, offset, scale = self._value_file(), 0.0, 1.0
        if file.name.endswith("_raw"):
            offset, scale = self._attribute(file.parent, "offset", 0), self._attribute(file.parent, "scale", 1)
        per_unit = 1000 if self._is_in_thousandths(scale) else 1

        def read(stopping: threading.Event) -> float:
            if not math.isfinite(value := (sysfs.read_number(file) + offset) * scale / per_unit):
                raise InputError(f"{file} is out of range once it is scaled")
            return value

        return read

    @property
    def _quantity(self) -> str:
        return re.split(r"[\d_-]", self.channel)[0]

    def _is_in_thousandths(self, scale: float) -> bool:
        if (self.name, self._quantity) == ("bme680", "humidityrelative"):
            return False  # its driver gives percent, against the kernel's ABI
        if self.name in _SCALED_TO_WHOLE_UNITS and abs(scale) < _MIN_SCALE_TO_THOUSANDTHS:
            return False  # judged by the scale, so that a kernel with a mended driver reads right too
        return self._quantity in _IN_THOUSANDTHS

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
