"""A stuck sensor: one whose readings stand still for much longer than they have before."""

import msgspec

from hushpoint.detectors.live.events import BlockStart, LiveBlock

_MAX_LEVELS = 8
_FEWEST_BLOCKS = 3
_LONGER = 1.5


class Stillness(msgspec.Struct):
    """A lamp's long nights at zero are no excuse for standing still at another level."""

    has_moved: bool = False
    blocks: int = 0
    level: float = 0.0
    since: BlockStart = BlockStart(0, None)
    longest: list[tuple[int, float]] = []  # the longest runs at different levels, longest first

    def push(self, block: LiveBlock, *, is_learning: bool) -> float:
        """This run, as a share of the longest that would be usual. One that has never ended is all that is known."""
        tolerance, is_still = block.precision**0.5, block.variance <= block.precision
        if not is_still or abs(block.mean - self.level) > tolerance:
            self._note_run(tolerance)
            self.blocks, self.level, self.since = 0, block.mean, block.place
        self.blocks, self.has_moved = self.blocks + is_still, self.has_moved or not is_still
        if is_learning or not self.has_moved:
            self._note_run(tolerance)
        here = [blocks for blocks, level in self.longest if abs(level - self.level) <= tolerance]
        elsewhere = [blocks for blocks, _ in self.longest[1:2]]
        return self.blocks / (_LONGER * max([*here, *elsewhere, 0]) + _FEWEST_BLOCKS)

    def _note_run(self, tolerance: float) -> None:
        if self.blocks:
            others = [run for run in self.longest if abs(run[1] - self.level) > tolerance]
            here = max([(self.blocks, self.level), *(run for run in self.longest if run not in others)])
            self.longest = sorted([*others, here], reverse=True)[:_MAX_LEVELS]
