"""Notice where readings are missing, so that what a sensor did meanwhile does not pass for a jump."""

import msgspec

from hushpoint.detectors.live.events import LiveBlock

_SMOOTHING = 1 / 32
_SLACK_SECONDS = 0.5  # times that the agent gives are this coarse


class Pace(msgspec.Struct):
    """The usual time from the end of one block to the end of the next."""

    seconds: float | None = None
    scatter: float = 0.0
    last_time: float | None = None

    def is_late(self, block: LiveBlock) -> bool:
        """Then a gap lies inside it, or just before."""
        before, self.last_time = self.last_time, block.last_time
        if before is None or block.last_time is None:
            return False
        took = abs(block.last_time - before)  # a clock may be set back
        if self.seconds is None:
            self.seconds = took
        allowed = 1.5 * self.seconds + 3 * self.scatter + _SLACK_SECONDS
        # A gap counts only up to a point, and yet a pace that has changed for good is soon the usual one.
        off = min(took, 3 * allowed) - self.seconds
        self.seconds += _SMOOTHING * off
        self.scatter += _SMOOTHING * (abs(off) - self.scatter)
        return took > allowed
