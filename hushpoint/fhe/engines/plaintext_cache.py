"""Encoding a mask costs several times as much as multiplying by it, and circuits use the same ones over and over."""

from collections.abc import Callable
from typing import Any

from hushpoint.arrays import Floats

CACHE_BYTES = 48_000_000


class PlaintextCache:
    """Keeps those that were used last. It holds only what the curator knows anyway."""

    def __init__(self, ring: int) -> None:
        self._ring, self._bytes = ring, 0
        self._kept: dict[tuple[bytes, int], Any] = {}

    def get(self, values: Floats, primes: int, encode: Callable[[], Any]) -> Any:
        if 16 * self._size(primes) > CACHE_BYTES:
            return encode()
        if (key := (values.tobytes(), primes)) not in self._kept:
            self._kept[key] = encode()
            self._bytes += self._size(primes)
        plaintext = self._kept[key] = self._kept.pop(key)
        while self._bytes > CACHE_BYTES:
            del self._kept[oldest := next(iter(self._kept))]
            self._bytes -= self._size(oldest[1])
        return plaintext

    def _size(self, primes: int) -> int:
        """With the values, which the key and the library each hold."""
        return 8 * self._ring * (primes + 2)
