"""A bounded memory of the states that a sensor has been in, over three spans of time."""

from typing import NamedTuple

import msgspec
import numpy as np

from hushpoint.arrays import Floats, Numbers

WIDTHS = np.array([1, 4, 12])  # a state is the average of so many blocks

_ROOM = 384  # for each width
_FINEST = 0.3  # states that are closer are one
_LOG_FLOOR = 0.15  # no usual move of a log energy counts as smaller
_MAX_MOVE = 5.0  # usual moves; so one fault does not make the next look small
_LEVEL, _VARIANCE, _STEPS, _MOVE = range(4)
_SCALED_BY = [_LEVEL, _VARIANCE, _STEPS, _LEVEL]
_FAR = np.float32(2**100)  # a squared distance that rules a state out
_SWEEP_BLOCKS = 256
_SUSPENDED = -(2.0**-40)  # a factor that leaves a state just more worth than a free place
_EACH = np.arange(len(WIDTHS))


class Nearest(NamedTuple):
    distances: Floats  # for each width; zero where there is no state to compare with
    residuals: Floats  # those distances, by feature and width
    from_known: float  # of the last block alone and without its move, among the states known by some earlier time


def _table(*shape: int) -> Numbers:
    return np.zeros((*shape, len(WIDTHS), _ROOM), np.float32)


class KnownStates(msgspec.Struct):
    """A state is a level, a variance, a step energy and the level's last move. Each counts in its own usual moves.

    When the room is full, the state that added least gives way. So the memory grows coarser, and not shorter.
    Every search reads the whole table, so its time says nothing of the readings.
    """

    states: Numbers = msgspec.field(default_factory=lambda: _table(4))
    # The distance to the nearest earlier one. Zero if its place is free, and below zero if it is suspended.
    worth: Numbers = msgspec.field(default_factory=_table)
    born: Numbers = msgspec.field(default_factory=lambda: _table().astype(np.uint32))  # in blocks
    visited: Numbers = msgspec.field(default_factory=lambda: _table().astype(np.uint32))
    moves: Numbers = msgspec.field(default_factory=lambda: np.zeros((3, len(WIDTHS))))  # their mean squares
    counts: Numbers = msgspec.field(default_factory=lambda: np.zeros(len(WIDTHS)))

    def push(self, state: Floats, floors: Floats, widths: int, now: int, span: int, known_by: int) -> Nearest:
        """Learn the first so many widths. A state that has not been visited for `span` blocks is forgotten.

        `floors` are the smallest squared level and energies that matter.
        """
        own, energies = state[:, :, None].astype(np.float32), floors[1:, None, None].astype(np.float32)
        residuals = own - self.states
        residuals[1:3] = np.log((own[1:3] + energies) / (self.states[1:3] + energies))
        residuals *= (self._usual(floors)[_SCALED_BY, :, None] ** -0.5).astype(np.float32)
        squares = residuals * residuals
        still = squares[_LEVEL] + squares[_VARIANCE] + squares[_STEPS] + _FAR * (self.worth <= 0)
        whole = still + squares[_MOVE]
        # States that share a block with this one are always near it.
        earlier = whole + _FAR * (self.born > now - 2 * WIDTHS[:, None])
        places, least = earlier.argmin(axis=1), np.abs(self.worth).argmin(axis=1)
        coarseness = np.maximum(self.worth[_EACH, least] - _FINEST, 0)
        distances = np.sqrt(earlier[_EACH, places], dtype=np.float64)
        found = Nearest(
            np.where(distances**2 < _FAR, distances - coarseness, 0),
            residuals[:, _EACH, places].astype(np.float64),
            float((still[0] + _FAR * (self.born[0] > known_by)).min()) ** 0.5,
        )
        for width, near, spare in zip(range(widths), whole.argmin(axis=1).tolist(), least.tolist(), strict=False):
            if (distance := float(whole[width, near]) ** 0.5) > max(_FINEST, self.worth[width, spare]):
                self.states[:, width, spare], self.worth[width, spare] = state[:, width], distance
                self.born[width, spare] = self.visited[width, spare] = now
            else:
                self.visited[width, near] = max(now, self.visited[width, near])
        if now % _SWEEP_BLOCKS == 0:
            self.worth[self.visited < max(0, now - span)] = 0
        return found

    def suspend(self, first: int, stop: int) -> None:
        """Those that were learnt in these blocks count no more, and are the first to give way."""
        self.worth[(self.born >= first) & (self.born < stop) & (self.worth > 0)] *= _SUSPENDED

    def keep_for_good(self, first: int, stop: int) -> None:
        learnt = (self.born >= first) & (self.born < stop)
        self.worth[learnt & (self.worth < 0)] /= _SUSPENDED
        self.visited[learnt] = np.iinfo(np.uint32).max

    def learn_moves(self, moves: Floats, floors: Floats, widths: int, span: int) -> None:
        capped = np.minimum(moves**2, _MAX_MOVE**2 * self._usual(floors))
        squares = np.where(self.counts < 2 * WIDTHS + 20, moves**2, capped)
        self.counts[:widths] += 1
        self.moves[:, :widths] += (squares - self.moves)[:, :widths] / np.minimum(self.counts[:widths], span)

    def _usual(self, floors: Floats) -> Floats:
        usual: Floats = self.moves + np.array([[floors[0]], [_LOG_FLOOR**2], [_LOG_FLOOR**2]])
        return usual
