"""A channel of a Linux hardware monitor."""

import re
import threading
from pathlib import Path

from device_agent.sources.base import sysfs
from device_agent.sources.base.polling import Polled, Sensor
from hushpoint.errors import InputError, SettingError

_PER_UNIT = {"temp": 1e3, "in": 1e3, "curr": 1e3, "humidity": 1e3, "power": 1e6, "energy": 1e6}
_VALUE_FILE = re.compile(r"([a-z]+\d+)_(input|average)")


class HardwareMonitor(Polled, frozen=True, kw_only=True):
    """Values are in °C, %, V, A, W and J, and others in the kernel's unit, such as RPM. A channel whose _fault file is
    set gives gaps.
    """

    name: str
    """What the device's file `name` says. `check` lists the names if it is wrong."""
    channel: str
    """Such as temp1 for temp1_input, or its label."""
    address: str | None = None
    """Tells devices of one name apart: a folder on the device's real path, such as 1-0076."""
    root: Path = sysfs.ROOT
    """Where sysfs is mounted."""

    def find(self) -> Sensor:
        file = self._value_file()
        channel = file.name.partition("_")[0]
        fault, per_unit = file.with_name(f"{channel}_fault"), _PER_UNIT.get(channel.rstrip("0123456789"), 1)
        reports_faults = fault.exists()

        def read(stopping: threading.Event) -> float:
            if reports_faults and sysfs.read_number(fault):
                raise InputError(f"{self.name} reports a fault of {channel}", "check the sensor's wiring")
            return sysfs.read_number(file) / per_unit

        return read

    def _value_file(self) -> Path:
        device = sysfs.find_device(self.root / "class/hwmon", self.name, self.address)
        # Sorted, so that _input takes the place of _average.
        files = {match[1]: file for file in sorted(device.glob("*_*")) if (match := _VALUE_FILE.fullmatch(file.name))}
        if self.channel in files:
            return files[self.channel]
        labels = {each: sysfs.read_text(file) for each in files if (file := device / f"{each}_label").exists()}
        chosen = [each for each, label in labels.items() if label.casefold() == self.channel.casefold()]
        if len(chosen) == 1:
            return files[chosen[0]]
        known = [f"{each} ({labels[each]})" if each in labels else each for each in files]
        cause = f"{self.name} has {'more than one' if chosen else 'no'} channel {self.channel!r}"
        raise SettingError("channel", cause, sysfs.listed(known))
