"""The fleet's generated sensors. Any process can make any row again from its numbers."""

from dataclasses import dataclass

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.streams.settings import Bounds, LiveSettings, StreamSettings

SENSORS = [f"s{at}" for at in range(8)]
BLOCK, ROWS_IN_A_CHECK = 100, 3

_FAULTY_DEVICES, _FAULTY_SENSORS, _FAULT = 20, 3, 4.0


@dataclass(frozen=True)
class Fleet:
    devices: int
    check_every: float
    fault_row: int

    @property
    def settings(self) -> StreamSettings:
        live = LiveSettings(check_every=self.check_every, reading_every=self.row_seconds / BLOCK)
        return StreamSettings(bounds=Bounds(-20, 20), block_size=BLOCK, live=live)

    @property
    def row_seconds(self) -> float:
        return self.check_every / ROWS_IN_A_CHECK

    @property
    def faulty(self) -> range:
        return range(0, self.devices, max(1, self.devices // _FAULTY_DEVICES))[:_FAULTY_DEVICES]

    def row(self, device: int, number: int) -> Floats:
        """By sensor. A fault is a step of four deviations in three of them."""
        values = np.random.default_rng([device, number]).normal(size=(len(SENSORS), BLOCK))
        values[:_FAULTY_SENSORS] += _FAULT * (number >= self.fault_row and device in self.faulty)
        return values


def name_of(device: int) -> str:
    return f"d{device}"
