"""What every kind of source is. Each kind is one subclass, in a module of its own in `sources`."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec

from hushpoint.errors import InputError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.protocol.messages import MAX_ROWS_PER_MESSAGE
from hushpoint.readings import Readings
from hushpoint.readings.counters import CounterOptions
from hushpoint.runtime.config import Duration

_MIN_SECONDS, _MAX_SECONDS = 0.001, 366 * 86400


def check_durations(**durations: float | None) -> None:
    for key, seconds in durations.items():
        if seconds is not None and not _MIN_SECONDS <= seconds <= _MAX_SECONDS:
            raise InputError(f"`{key}` must be from 1 ms to a year")


@dataclass(frozen=True)
class Batch:
    """Part of a pass, which is all that a source had when it was read. `skipped` counts gaps."""

    readings: Readings = field(default_factory=Readings)
    position: Any = None  # plain data from which to go on after these readings; stored in one step with them
    problem: InputError | None = None  # why there are gaps just now; it stands until a batch comes without it
    began: float | None = None  # the pass's moment on the monotonic clock, which readings without times are given
    more: bool = False  # the pass goes on
    done_at: float | None = None  # the reader's part: on a pass's last batch, when that counts as done


class Source(CounterOptions, frozen=True, kw_only=True):
    """One `[streams.NAME]` table. A subclass's field `table: TableOptions` is filled from keys of that same table."""

    rows_per_message: Annotated[int, msgspec.Meta(ge=1, le=MAX_ROWS_PER_MESSAGE)] | None = None
    """Wait for this many rows before sending. By default 1 with `pad`, as they are needed with `ckks`, and those of a
    check if live.
    """
    sample_every: Duration | None = None
    """Take the last reported value at this interval."""
    stale_after: Duration | None = None
    """How long a reported value is held. By default an hour, or three samples if that is longer."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_durations(sample_every=self.sample_every, stale_after=self.stale_after)
        if self.stale_after and not self.sample_every:
            raise InputError("`stale_after` is set without `sample_every`")

    @property
    def is_recorded(self) -> bool:
        """Whether readings may be read long after they were taken, so that only their own times place them."""
        return False

    @property
    def can_wait(self) -> bool:
        """Whether readings keep while they are not read, so that a full outbox can pause it and drop nothing."""
        return False

    @property
    def lasts(self) -> bool:
        """Whether it is meant to go on for ever, and so is opened again after an error."""
        return True

    def check(self, curator_broker: BrokerSettings) -> None:
        """Raise `SettingError` for what waiting cannot mend, without using the network. The agent will not start."""

    def check_input(self) -> None:
        """The same for what may yet mend, such as an unplugged sensor, which must not hold up the other streams."""

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        """Runs on a thread of its own. Yields about every tick, if only an empty batch.

        Returning ends the stream, unless `stopping` is set.
        """
        raise NotImplementedError
