"""Whether labels behave like the names of sensors. A state changes within one series; sensors each have their own."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

_PACE_TOLERANCE, _MOST = 0.25, 0.8
_APART = 3  # times the usual step from one reading of a label to its next
_FEW_ROWS = 14  # chance makes larger ratios of so few
_MIN_RUN = 3


class Labelled:
    """Some readings in a row, with their labels. Where there are no times, their positions stand in."""

    def __init__(self, labels: Sequence[str], values: Sequence[float], times: Sequence[float] | None) -> None:
        self.counts = Counter(labels)
        codes = {label: code for code, (label, _) in enumerate(self.counts.most_common())}
        self._codes = np.array([codes[label] for label in labels])
        self._values = np.clip(values, -1e150, 1e150)
        self._is_timed = times is not None
        self._times = np.arange(len(labels), dtype=np.float64) if times is None else np.array(times)
        self._changes = np.flatnonzero(np.diff(self._codes))
        self.returns = len(self._changes) + 1 - len(codes)  # how often a label comes back after another
        self.changes_often = 4 * len(self._changes) >= len(labels)
        self.comes_in_blocks = not self.returns and min(self.counts.values()) >= _MIN_RUN

    @property
    def shares_times(self) -> bool:
        """Rows have the same time, and the label tells them apart."""
        pairs = set(zip(self._times.tolist(), self._codes.tolist(), strict=True))
        return 3 * len({time for time, _ in pairs}) <= 2 * len(self._codes) and len(pairs) == len(self._codes)

    @cached_property
    def keeps_pace(self) -> bool:
        """The commonest label goes on at its own pace, as if the other rows were not there."""
        rows = np.flatnonzero(self._codes == 0)
        steps, is_interrupted = np.abs(np.diff(self._times[rows])), np.diff(rows) > 1
        if not is_interrupted.any():
            return False
        if not np.median(steps):  # the clock is coarser than the readings
            steps = np.diff(rows).astype(np.float64)
        pace = np.median(steps)
        return bool(np.mean(np.abs(steps[is_interrupted] - pace) <= _PACE_TOLERANCE * pace) >= _MOST)

    @property
    def comes_in_bursts(self) -> bool:
        """Taken as one series, the rows would have no pace."""
        steps = np.abs(np.diff(self._times))
        return bool(np.median(steps) and np.quantile(steps[self._changes], 0.25) < np.mean(steps) / 2)

    def lies_apart(self, *, must_vary: bool) -> bool:
        """Values jump where the label changes. With `must_vary`, not if the label is just the value in another form."""
        order = np.argsort(self._codes, kind="stable")
        own = np.abs(np.diff(self._values[order]))[np.diff(self._codes[order]) == 0]
        if not len(own) or (must_vary and not own.any()):
            return False
        jump = np.median(np.abs(np.diff(self._values))[self._changes])
        return bool(jump > _APART * (1 + _FEW_ROWS / len(self._values)) * max(np.median(own), np.mean(own) / 2))

    def starts_again(self, first_time: float | None) -> bool:
        """Time goes most of the way back to `first_time` where the first label ends: one sensor follows another."""
        if not self._is_timed or first_time is None or (end := int(self._changes[0])) + 1 < _MIN_RUN:
            return False
        covered = self._times[end] - first_time
        return bool(covered and -1 < (self._times[end + 1] - first_time) / covered < 0.5)
