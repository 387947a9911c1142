"""Turns a source's totals into rates. That follows sampling, so a meter that reports on change can read zero."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import msgspec

from device_agent.intake.sampling import Sampling
from device_agent.sources.base.source import Batch, Source
from hushpoint.readings.counters import Meter, Rates


class _Counted(msgspec.Struct, tag_field="counted", tag=1):
    """A recording's position has its last total, so that a restart costs no reading."""

    position: Any
    meter: Meter | None


class Counting(Sampling):
    """Passes everything on if the source is no counter."""

    def __init__(self, totals: Sampling, source: Source) -> None:
        self._totals, self._rates = totals, Rates(source) if source.counter else None
        self._is_recorded = source.is_recorded  # what a live meter gained during an outage is no one reading's gain

    def resume(self, position: Any) -> Any:
        """`counter` may have been added or removed since the position was stored."""
        is_counted = isinstance(position, dict) and "counted" in position
        stored = msgspec.convert(position, _Counted) if is_counted else _Counted(position, None)
        if self._rates:
            self._rates.meter = stored.meter
        return self._totals.resume(stored.position)

    def sample(self, batch: Batch) -> Iterator[Batch]:
        return self._of(self._totals.sample(batch))

    def idle(self, now: float) -> Iterator[Batch]:
        return self._of(self._totals.idle(now))

    def finish(self) -> Iterator[Batch]:
        return self._of(self._totals.finish())

    def _of(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if self._rates is None:
                yield batch
                continue
            rates = self._rates.of(batch.readings)
            is_kept = self._is_recorded and batch.position is not None
            position = msgspec.to_builtins(_Counted(batch.position, self._rates.meter)) if is_kept else batch.position
            yield replace(batch, readings=rates, position=position)
