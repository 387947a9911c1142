"""A DS18B20 thermometer on the 1-Wire bus, whose glitches look like temperatures."""

import re
import threading
from functools import partial
from pathlib import Path

from device_agent.sources.base import sysfs
from device_agent.sources.base.polling import Polled, Sensor
from hushpoint.errors import InputError, SettingError
from hushpoint.runtime.config import Duration

_TRIES = 3
_FRAME = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\s.*t=(-?\d{1,9})", re.DOTALL)
_LOWEST, _HIGHEST = -55, 125  # the chip's range
_POWER_ON = 85
_UNCONVERTED = 0x0C  # in byte 6; a measured 85 degrees has 0x10 there


class Ds18b20(Polled, frozen=True, kw_only=True):
    """A bad CRC, an all-zero frame, the 85 °C of a chip that has just been powered, and anything outside -55 to 125 °C
    are read three times, and are then a gap. On clones whose frame cannot tell a real 85 °C, that is a gap too.
    """

    id: str | None = None
    """Such as 28-0316a2794bff. It may be left out if there is one sensor."""
    every: Duration = Duration(10)
    """The interval between reads. A conversion takes 750 ms, and frequent ones warm the chip."""
    root: Path = sysfs.ROOT
    """Where sysfs is mounted."""

    def find(self) -> Sensor:
        return partial(_read, self._file())

    def _file(self) -> Path:
        folder = self.root / "bus/w1/devices"
        present = [device.name for device in folder.glob("28-*")]
        chosen = [each for each in present if self.id is None or self.id.lower() in (each, each.removeprefix("28-"))]
        if len(chosen) > 1:
            raise SettingError("id", "several DS18B20 are on the bus, so set `id`", sysfs.listed(present))
        if not chosen:
            raise SettingError("id", f"{self.id or 'a DS18B20'} is not in {folder}", sysfs.listed(present))
        return folder / chosen[0] / "w1_slave"


def _read(file: Path, stopping: threading.Event) -> float:
    for _ in range(_TRIES - 1):
        try:
            return _temperature(sysfs.read_text(file), file.parent.name)
        except InputError:
            if stopping.is_set():
                raise
    return _temperature(sysfs.read_text(file), file.parent.name)


def _temperature(text: str, sensor: str) -> float:
    if not (frame := _FRAME.fullmatch(text)):
        raise InputError(f"{sensor} gives no whole answer", "check its wiring")
    scratchpad, degrees = bytes.fromhex(frame[1]), int(frame[3]) / 1000
    if frame[2] == "NO":
        raise InputError(f"{sensor} answers with a bad CRC", "check its wiring")
    if not any(scratchpad):  # its CRC is zero too, so it passes
        raise InputError(f"{sensor} answers with zeros", "check its pull-up resistor")
    if (degrees == _POWER_ON and scratchpad[6] == _UNCONVERTED) or not _LOWEST <= degrees <= _HIGHEST:
        raise InputError(f"{sensor} did not finish its conversion", "check its power supply")
    return degrees
