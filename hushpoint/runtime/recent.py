"""Keep work that grows with a site to a small share of a role's loop."""

import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_REST_PER_SECOND_OF_WORK = 20
_CHEAP_SECONDS = 0.01


class Recent(Generic[T]):
    """A function's last value, for a time that grows with what it cost. A cheap one is always called."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute, self._until = compute, -math.inf

    def __call__(self) -> T:
        if time.monotonic() >= self._until:
            started = time.thread_time()
            self._value = self._compute()
            cost = time.thread_time() - started
            self._until = time.monotonic() + _REST_PER_SECOND_OF_WORK * cost * (cost > _CHEAP_SECONDS)
        return self._value
