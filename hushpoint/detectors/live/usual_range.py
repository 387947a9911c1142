"""The lowest, the highest and the average that some summaries have been, over weeks."""

import math

import msgspec


class UsualRange(msgspec.Struct):
    """Extremes are kept for two spans, the present one and the one before, so old ones pass without a history."""

    count: int = 0
    mean: float = 0.0
    variance: float = 0.0
    lows: tuple[float, float] = (math.inf, math.inf)
    highs: tuple[float, float] = (-math.inf, -math.inf)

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

    def beyond(self, value: float) -> float:
        """How far outside it a value is: above zero if higher, below if lower."""
        return value - min(max(value, self.low), self.high) if self.count else 0.0

    def excess(self, value: float, floor: float, least: float) -> float:
        """That, as a share of the range on its side of the average. So a long tail needs a greater excess."""
        beyond = self.beyond(value)
        return abs(beyond) / (max(least, self.high - self.mean if beyond > 0 else self.mean - self.low) + floor)
