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
        self._count = 0

    def add(self, lines: Sequence[str], left: Sequence[tuple[int, int, str]]) -> None:
        """The next lines, and of each row that was left its first index, the one past its last, and the cause."""
        spans: list[tuple[int, str]] = []  # where each run starts
        at, last = 0, ""
        for start, stop, why in left:
            if start > at:
                spans.append((at, last := TAKEN))
            if why != last and stop > start:
                spans.append((start, last := why))
            at = stop
        spans += [(at, TAKEN)] * (at < len(lines)) + [(len(lines), "")]
        for number, (start, why) in enumerate(spans[:-1]):
            if min(number, len(spans) - 2 - number) <= _KEPT_AT_EACH_END:
                self._extend(self._count + start + 1, self._count + spans[number + 1][0], why, lines[start])
        self._count += len(lines)
        del self.runs[_KEPT_AT_EACH_END:-_KEPT_AT_EACH_END]

    def _extend(self, first: int, last: int, why: str, line: str) -> None:
        if self.runs and (self.runs[-1].why, self.runs[-1].last) == (why, first - 1):
            self.runs[-1].last = last
        else:
            self.runs.append(LineRun(first, last, why, line[:_MAX_CHARACTERS]))
