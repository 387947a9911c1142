"""Encoding a mask costs several times as much as multiplying by it, and circuits use the same ones over and over."""

from collections.abc import Callable
from typing import Any

from hushpoint.arrays import Floats
from hushpoint.fhe.plan import Plan

_CACHE_BYTES = 48_000_000


def cache_bytes(plan: Plan) -> int:
    """Merging uses each lane's mask once for every lane, so those must all fit."""
    if plan.lanes == 1:
        return _CACHE_BYTES
    return plan.lanes * _size(plan.parameters.ring, 1 + max(track.levels for track in plan.tracks.values()))


def _size(ring: int, primes: int) -> int:
    """With the values, which the key and the library each hold."""
    return 8 * ring * (primes + 2)


class PlaintextCache:
    """Keeps those that were used last. It holds only what the curator knows anyway."""

    def __init__(self, plan: Plan) -> None:
        self._ring, self._room, self._bytes = plan.parameters.ring, cache_bytes(plan), 0
        self._largest = self._room // (plan.lanes if plan.lanes > 1 else 16)
        self._kept: dict[tuple[bytes, int], Any] = {}

    def get(self, values: Floats, primes: int, encode: Callable[[], Any]) -> Any:
        if _size(self._ring, primes) > self._largest:
            return encode()
        if (key := (values.tobytes(), primes)) not in self._kept:
            self._kept[key] = encode()
            self._bytes += _size(self._ring, primes)
        plaintext = self._kept[key] = self._kept.pop(key)
        while self._bytes > self._room:
            del self._kept[oldest := next(iter(self._kept))]
            self._bytes -= _size(self._ring, oldest[1])
        return plaintext
