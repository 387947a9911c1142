"""When the rows of live streams leave: together, once for each check. Only the clock and counts decide that."""

import hashlib
import time
from collections.abc import Sequence

from device_agent.uplink.outgoing import OutgoingStream


def first_check(device: str, every: float) -> float:
    """Seconds from the start. Devices that start together, as after a power cut, then spread over the interval."""
    return every * (1 - int.from_bytes(hashlib.sha256(device.encode()).digest()[:4], "big") / 2**32)


class CheckClock:
    """A check takes whatever rows there are, so a slow or dead sensor holds up no other."""

    def __init__(self, device: str, streams: Sequence[OutgoingStream], every: float) -> None:
        self._streams, self._every = streams, every
        self.due = time.monotonic() + first_check(device, every)

    def step(self) -> None:
        """A check that finds no row, or no broker, leaves as soon as it can. Later ones keep their times."""
        now = time.monotonic()
        is_due = now >= self.due or all(stream.has_ended for stream in self._streams)
        if is_due and any(at.waiting.stop > max(at.needed_until, at.waiting.start) for at in self._streams):
            self.due += ((now - self.due) // self._every + 1) * self._every
            for stream in self._streams:
                stream.flush()
