"""A table file: read once, or followed through rotation."""

import logging
import os
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec.structs import replace

from device_agent.sources.base import ticks
from device_agent.sources.base.clock import WallClock
from device_agent.sources.base.log_file import LogFile, Place, find_file, next_file
from device_agent.sources.base.source import Batch, Source
from hushpoint.errors import InputError, SettingError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.readings import HEAD_BYTES, Readings, TableOptions, TableStream, read_table
from hushpoint.readings.formats.opening import is_read_whole
from hushpoint.readings.tables.layout.value_column import NoNumbersError
from hushpoint.readings.tables.times.date_order import DateOrderError

log = logging.getLogger(__name__)

_MAX_READINGS = 8192  # in one batch
_READ_BYTES = 16_384  # a line takes ten times its size while it is parsed


class FileSource(Source, frozen=True, kw_only=True):
    """The position is stored with the rows, so no stop loses or repeats a reading. A file is known by the first and
    last 2 KiB of what has been read: one that has only grown goes on, and any other starts from its beginning.

    After a rename or a copytruncate, the old file is finished first, also if the agent was down. It must lie in the
    same folder, named like a.csv.1, a.csv.2.gz or a-20240131.csv. If it is gone, the log says so. A new file without a
    header keeps the old column names.

    A file that lists its newest row first is turned round, and cannot be followed.
    """

    path: Path
    """A regular file."""
    follow: bool = False
    """Wait for more rows, and for the file itself. Otherwise the stream ends with the file."""
    rate: Annotated[float, msgspec.Meta(ge=1e-6, le=1e9)] | None = None
    """Replay at this many readings a second."""
    table: TableOptions = msgspec.field(default_factory=TableOptions)

    @property
    def can_wait(self) -> bool:
        return True

    @property
    def lasts(self) -> bool:
        return self.follow

    @property
    def is_recorded(self) -> bool:
        return True

    def check(self, curator_broker: BrokerSettings) -> None:
        if self.path.exists() and not self.path.is_file():
            raise SettingError("path", f"{self.path} is not a regular file", "for a pipe or a port, use another source")
        if not self.follow and not self.path.exists():
            raise SettingError("path", f"there is no file {self.path}", "to wait for one, set follow = true")

    def check_input(self) -> None:
        if not self.path.exists():
            return
        if not os.access(self.path, os.R_OK):
            raise SettingError("path", f"{self.path} may not be read by this user")
        for batch in replace(self, rate=None).batches(None, threading.Event()):
            if self.sample_every and len(batch.readings) and batch.readings.times is None:
                raise SettingError("sample_every", f"it needs times, and {self.path} has none", "set `time_column`")
            if self.follow or len(batch.readings):
                return

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        reader = _Reader(self, msgspec.convert(position, Place) if isinstance(position, dict) else Place(), stopping)
        return reader.follow() if self.follow else reader.read_once()


class _Reader:
    def __init__(self, source: FileSource, place: Place, stopping: threading.Event) -> None:
        self._source, self._path, self._place, self._stopping = source, source.path, place, stopping
        self._began = time.monotonic()  # of this pass, which is all that the file held then
        self._replay = _Replay(source, stopping) if source.rate else None
        self._notes: list[str] = []

    def read_once(self) -> Iterator[Batch]:
        with closing(LogFile(self._path)) as file:
            if not file.holds(self._place):
                log.info("%s has been replaced, so it is read from its start", self._path)
                self._place = Place()
            if not self._place.offset and self._must_be_read_whole(file):
                size = file.size
                self._place = replace(self._place, seen=size, mark=file.mark(size), inode=file.inode)
                whole = read_table(self._path, self._source.table)
                self._remark(whole.notes)
                yield from self._hand_over(whole.readings, None)
            elif not (yield from self._read(file)) and not self._stopping.is_set():
                raise InputError(f"{self._path} was rewritten while it was read", "for a log, set follow = true")

    def follow(self) -> Iterator[Batch]:
        path = self._where_to_go_on()
        while not self._stopping.is_set():
            try:
                file = LogFile(path)
            except FileNotFoundError:
                yield Batch(problem=InputError(f"there is no file {self._path} yet"))
                self._wait_for_next_pass()
                path = self._where_to_go_on()
                continue
            with closing(file):
                if (yield from self._read(file)):
                    path, self._place = next_file(self._path, file.status), Place(names=self._place.names)
                elif not self._stopping.is_set():
                    path = self._where_to_go_on()

    def _where_to_go_on(self) -> Path:
        if self._place.seen and (found := find_file(self._path, self._place)):
            return found
        if self._place.seen:
            log.warning("%s has been replaced; any rows that were added just before that cannot be found", self._path)
        self._place = Place(names=self._place.names)
        return self._path

    def _must_be_read_whole(self, file: LogFile) -> bool:
        """For its format, to be turned round, to settle the order of its dates, or to say why it has no reading."""
        table, head = TableStream(self._source.table, str(self._path)), file.read(0, HEAD_BYTES)
        if is_read_whole(head) or self._source.table.sheet is not None:
            return True
        try:
            readings = table.feed(head) or table.finish()
        except DateOrderError:
            return True
        return table.newest_first or not len(readings)

    def _read(self, file: LogFile) -> Generator[Batch, None, bool]:
        """Whether it came to the file's end, rather than to a stop or to a truncation."""
        table, offset = TableStream(self._source.table, str(file.path), self._place.names), self._place.offset
        if self._source.follow and file.is_unpacked and file.path == self._path:
            raise InputError(f"{file.path} is compressed, so it cannot be followed", "remove `follow`")
        table.resume(file.read(0, HEAD_BYTES), offset)
        size = file.size
        while not self._stopping.is_set():
            is_complete = not self._source.follow or self._is_superseded(file)
            data = file.read(offset, _READ_BYTES if is_complete else max(0, min(_READ_BYTES, size - offset)))
            offset += len(data)
            seen = max(offset, self._place.seen)
            mark = file.mark(seen)
            # Only now, since the file may have been truncated and filled again just before the read.
            if not file.holds(self._place) or (is_complete and self._is_saved_anew(file)):
                return False
            is_short, is_last = len(data) < _READ_BYTES, is_complete and not data
            readings = self._last_readings(table, file) if is_last else table.feed(data)
            if is_short and not is_complete:
                readings = Readings.join([readings, table.settle()])
            if self._source.follow and table.newest_first:
                raise InputError(f"{file.path} lists its newest row first, so it cannot be followed", "remove `follow`")
            self._remark(table.notes)
            self._place = replace(self._place, seen=seen, mark=mark, inode=file.inode, names=table.names)
            yield from self._hand_over(readings, table.consumed, table.problem)
            if is_last:
                return not self._stopping.is_set()
            if is_short and not is_complete:
                yield Batch(problem=table.problem, began=self._began)
                self._wait_for_next_pass()
                size = file.size
        return False

    def _wait_for_next_pass(self) -> None:
        self._began = ticks.wait_for_next(self._began, self._stopping)
        if self._replay:
            self._replay.begin_at(self._began)

    def _is_superseded(self, file: LogFile) -> bool:
        """A logger goes on writing to the renamed file until it has opened the new one."""
        with suppress(FileNotFoundError):
            current = self._path.stat()
            if not os.path.samestat(current, file.status):
                return current.st_size > 0 or next_file(self._path, file.status) != self._path
        return False

    def _is_saved_anew(self, file: LogFile) -> bool:
        """Editors and rsync put a longer copy in a file's place, which is no rotation."""
        if self._source.follow and self._place.seen and not file.status.st_nlink:
            with suppress(FileNotFoundError), closing(LogFile(self._path)) as current:
                return current.holds(self._place)
        return False

    def _last_readings(self, table: TableStream, file: LogFile) -> Readings:
        if not self._source.follow:
            return table.finish()
        with suppress(NoNumbersError):  # a log may be rotated before it has a row
            if file.read(0, HEAD_BYTES).strip():
                return Readings.join([table.settle(), table.finish()])
        return Readings()

    def _remark(self, notes: list[str]) -> None:
        if notes and notes != self._notes:
            log.info("%s: %s", self._path, "; ".join(notes))
            self._notes = notes

    def _hand_over(self, readings: Readings, end: int | None, problem: InputError | None = None) -> Iterator[Batch]:
        """`readings` are all those from the place's offset to `end`. Without an end, the offset stays."""
        first = self._place.given
        while first < len(readings):
            part, more = readings.part(first, first + _MAX_READINGS), True
            if self._replay:
                part, self._began, more = yield from self._replay.next_of(part)
            if self._stopping.is_set():
                return
            self._place = replace(self._place, given=(first := first + len(part)))
            yield Batch(part, msgspec.to_builtins(self._place), began=self._began, more=more)
        place = self._place
        if end is None:
            self._place = replace(place, gaps=readings.skipped)
        else:
            given, gaps = max(0, place.given - len(readings)), max(0, place.gaps - readings.skipped)
            self._place = replace(place, offset=end, given=given, gaps=gaps)
        # A bare header cannot tell one file from the next, so until there are rows the earlier position stands.
        position = None if end == 0 else msgspec.to_builtins(self._place)
        yield Batch(Readings(skipped=max(0, readings.skipped - place.gaps)), position, problem, self._began, more=True)


class _Replay:
    """Gives readings at the source's `rate`. Its passes are cut by count, wherever a read of the file has ended."""

    def __init__(self, source: FileSource, stopping: threading.Event) -> None:
        assert source.rate
        self._rate, self._gives_times, self._stopping = source.rate, not source.sample_every, stopping
        self._size = max(1, min(int(source.rate * ticks.TICK_SECONDS), _MAX_READINGS))
        self._clock = WallClock()
        self.begin_at(time.monotonic())

    def begin_at(self, moment: float) -> None:
        self._start = self._due = moment
        self._given = 0

    def next_of(self, readings: Readings) -> Generator[Batch, None, tuple[Readings, float, bool]]:
        """Waits for the first of these. Returns those that are due, the moment of their pass, and if that goes on."""
        if not (into := self._given % self._size):
            # A pause is not made up for with a burst.
            self._due = max(self._due, time.monotonic() - ticks.TICK_SECONDS) + self._size / self._rate
        while (left := self._due - time.monotonic()) > 0 and not self._stopping.wait(min(left, ticks.TICK_SECONDS)):
            yield Batch()
        part = readings.part(0, self._size - into)
        if part.times is None and self._gives_times:
            numbers = np.arange(self._given + 1, self._given + 1 + len(part))
            part = Readings(part.values, self._clock.at(self._start) + numbers / self._rate)
        self._given += len(part)
        return part, self._due, bool(self._given % self._size)
