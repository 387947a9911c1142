"""When the rows of live streams leave: together, once for each check. Only the clock and counts decide that."""

import time
from collections.abc import Sequence

from device_agent.uplink.outgoing import OutgoingStream

_SHORTEST = 0.9  # of the interval, between two checks


class CheckClock:
    """A check takes whatever rows there are, so a slow or dead sensor holds up no other."""

    def __init__(self, streams: Sequence[OutgoingStream], every: float) -> None:
        self._streams, self._every = streams, every
        self.due = time.monotonic() + every

    def step(self) -> None:
        """A check that finds no row leaves with the next one, and later checks count from there."""
        now = time.monotonic()
        is_due = now >= self.due or all(stream.has_ended for stream in self._streams)
        if is_due and any(at.waiting.stop > max(at.needed_until, at.waiting.start) for at in self._streams):
            self.due = max(self.due + self._every, now + _SHORTEST * self._every)
            for stream in self._streams:
                stream.flush()
