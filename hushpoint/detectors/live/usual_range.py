"""The lowest, the highest and the average that some summaries have been, over weeks."""

import math
from collections.abc import Iterable

import msgspec


class UsualRange(msgspec.Struct):
    """Extremes are kept for two spans, the present one and the one before, so old ones pass without a history."""

    count: int = 0
    mean: float = 0.0
    variance: float = 0.0
    lows: tuple[float, float] = (math.inf, math.inf)
    highs: tuple[float, float] = (-math.inf, -math.inf)

    @classmethod
    def of_all(cls, parts: Iterable["UsualRange"]) -> "UsualRange":
        if not (parts := [part for part in parts if part.count]):
            return cls()
        count = sum(part.count for part in parts)
        mean = sum(part.count * part.mean for part in parts) / count
        variance = sum(part.count * (part.variance + (part.mean - mean) ** 2) for part in parts) / count
        low, high = min(part.low for part in parts), max(part.high for part in parts)
        return cls(count, mean, variance, (low, low), (high, high))

    @property
    def low(self) -> float:
        return min(self.lows)

    @property
    def high(self) -> float:
        return max(self.highs)

    @property
    def ends(self) -> tuple[float, float] | None:
        return (self.low, self.high) if self.count else None

    def add(self, value: float, span: int, *, is_outlier: bool = False) -> None:
        """An outlier moves only the extremes."""
        self.count += 1
        weight, off = 1 / min(self.count, span), 0.0 if is_outlier else value - self.mean
        self.mean += weight * off
        self.variance = (1 - weight) * (self.variance + weight * off * off)
        if self.count % span == 0:
            self.lows, self.highs = (self.lows[1], value), (self.highs[1], value)
        self.lows, self.highs = (self.lows[0], min(self.lows[1], value)), (self.highs[0], max(self.highs[1], value))

    def widen_to(self, other: "UsualRange") -> None:
        self.lows = self.lows[0], min(self.lows[1], other.low)
        self.highs = self.highs[0], max(self.highs[1], other.high)

    def narrow_to(self, other: "UsualRange") -> None:
        """To what `other` has seen too. The averages become its own."""
        if self.count:
            low, high = (min(max(end, other.low), other.high) for end in (self.low, self.high))
            self.lows, self.highs, self.mean, self.variance = (low, low), (high, high), other.mean, other.variance

    def beyond(self, value: float) -> float:
        """How far outside it a value is: above zero if higher, below if lower."""
        return value - min(max(value, self.low), self.high) if self.count else 0.0

    def excess(self, value: float, floor: float, least: float) -> float:
        """That, as a share of the range on its side of the average. So a long tail needs a greater excess."""
        beyond = self.beyond(value)
        return abs(beyond) / (max(least, self.high - self.mean if beyond > 0 else self.mean - self.low) + floor)
