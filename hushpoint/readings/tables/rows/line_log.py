"""Which lines were taken and which were left, in runs, for a person to check."""

from collections.abc import Sequence
from dataclasses import dataclass

TAKEN = "taken"

_KEPT_AT_EACH_END = 12
_MAX_CHARACTERS = 70


@dataclass
class LineRun:
    first: int  # counted from 1
    last: int
    why: str
    text: str  # the start of its first line


class LineLog:
    """Keeps the first runs and the last."""

    def __init__(self) -> None:
        self.runs: list[LineRun] = []

    def add(self, lines: Sequence[str], left: Sequence[tuple[int, str]]) -> None:
        """The next lines, and the index of each that was left, with the cause."""
        at = 0
        for index, why in left:
            self._extend(lines, at, index, TAKEN)
            self._extend(lines, index, at := index + 1, why)
        self._extend(lines, at, len(lines), TAKEN)
        del self.runs[_KEPT_AT_EACH_END:-_KEPT_AT_EACH_END]

    def _extend(self, lines: Sequence[str], start: int, stop: int, why: str) -> None:
        if stop <= start:
            return
        last = self.runs[-1].last if self.runs else 0
        if self.runs and self.runs[-1].why == why:
            self.runs[-1].last += stop - start
        else:
            self.runs.append(LineRun(last + 1, last + stop - start, why, lines[start][:_MAX_CHARACTERS]))
