"""When due windows run. APScheduler is only the alarm clock: which windows are due follows from the store."""

import re
import threading
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from typing import Any

import msgspec
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger
from cronsim import CronSim, CronSimError

from hushpoint.errors import InputError
from hushpoint.runtime.config import Duration

_WEEKDAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat", "sun")
_LOOK_AGAIN_SECONDS = 10  # at windows that wait for late rows
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class Schedule(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """With neither `every` nor `cron`, a window runs as soon as it is full."""

    every: Duration | None = None
    """Run the full windows at this interval. Without this or `cron`, each runs as soon as it is full."""
    cron: str | None = None
    """Or at the times of a five-field cron line. It takes lists, ranges, steps, three-letter names, and `last` for a
    month's last day. Sunday is 0 or 7. If neither kind of day starts with *, a date needs to match only one.
    """
    timezone: str = "UTC"
    """The zone of that line. A time that spring skips runs right after the change, and one that autumn repeats runs
    once.
    """
    late_wait: Duration = Duration(600)
    """How long a window waits for a missing row, once its last row or a later one has come. Time in which the curator
    was not listening does not count.
    """

    def __post_init__(self) -> None:
        if self.every is not None and self.cron is not None:
            raise InputError("both `every` and `cron` are set", "keep one")
        if self.every is not None and not 0.1 <= self.every <= 1e9:
            raise InputError("`every` must be from 0.1 s to 30 years")
        if not self.trigger().get_next_fire_time(None, datetime.now(timezone.utc)):
            raise InputError(f"the cron line {self.cron!r} never fires")

    @property
    def when_full(self) -> bool:
        return self.every is None and self.cron is None

    def trigger(self) -> Any:
        if self.cron is None:
            seconds = self.every or max(0.1, min(_LOOK_AGAIN_SECONDS, self.late_wait / 4))
            # Counted from a fixed moment, so that restarts do not put it off.
            return IntervalTrigger(seconds=seconds, start_date=_EPOCH, timezone=timezone.utc)
        try:
            return _CronSimTrigger(self.cron, self.timezone)
        except (KeyError, OSError):
            raise InputError(f"there is no time zone {self.timezone!r}", "use a name such as Europe/Berlin") from None
        except (ValueError, IndexError, CronSimError) as error:
            raise InputError(f"{self.cron!r} is not a cron line ({error})", 'an example is "0 6 * * mon-fri"') from None


class _CronSimTrigger(BaseTrigger):  # type: ignore[misc]
    """APScheduler's own cron trigger skips a midnight after the spring clock change, so it only checks the fields."""

    def __init__(self, line: str, zone: str) -> None:
        if len(fields := line.lower().split()) != 5:
            raise ValueError(f"it has {len(fields)} fields and needs 5")
        minute, hour, day, month, weekday = fields
        checked = CronTrigger(minute=minute, hour=hour, day=day, month=month, timezone=zone)
        read = {field.name: str(field) for field in checked.fields}
        # APScheduler drops whatever follows a month's name, a step too, so its reading is the second choice.
        pairs = zip(month.split(","), read["month"].split(","), strict=True)
        month = ",".join(written if _is_date("1", written) else shortened for written, shortened in pairs)
        day = read["day"].replace("last", "L")
        if not _is_date(day, month) and "*" not in (day[0], weekday[0]):
            day = "*"  # either kind of day will do, so the weekday of "31 feb mon" still counts
        self._line, self._zone = f"{read['minute']} {read['hour']} {day} {month} {_weekdays(weekday)}", checked.timezone
        CronSim(self._line, _EPOCH)  # raises for a bad line

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        # In UTC, since times of one zone compare by the wall clock, which repeats an hour in autumn.
        after = now.astimezone(timezone.utc) - timedelta(microseconds=previous_fire_time is None)
        times = CronSim(self._line, after.astimezone(self._zone))
        return next((time for time in times if time > after), None)


def _is_date(day: str, month: str) -> bool:
    try:
        CronSim(f"0 0 {day} {month} *", _EPOCH)
    except CronSimError:
        return False
    return True


def _weekdays(field: str) -> str:
    """As a list of names, since cronsim refuses a range that ends on Sunday, such as sat-sun."""
    names = ["*/7"] if field.startswith("*") else []  # Sunday again; the star makes both kinds of day have to match
    for part in field.replace("*", "0-6").split(","):
        if not (match := re.fullmatch(r"([0-7]|[a-z]{3})(?:-([0-7]|[a-z]{3}))?(?:/(\d))?", part)):
            raise ValueError(f"{part!r} is no weekday")
        ends = match[1], match[2] or ("7" if match[3] else match[1])
        first, last = (int(day) if day.isdigit() else _WEEKDAYS.index(day) for day in ends)
        names += _WEEKDAYS[first : (7 if last == 0 < first else last) + 1 : int(match[3] or 1)]
    if not names:
        raise ValueError(f"{field!r} runs backwards")
    return ",".join(names)


class Timer:
    def __init__(self, schedule: Schedule, last_rung: float | None, wake: Callable[[], None]) -> None:
        """Rings at once if it should have since `last_rung`."""
        self._rung, self._wake, trigger = threading.Event(), wake, schedule.trigger()
        now = datetime.now(timezone.utc)
        if last_rung and trigger.get_next_fire_time(None, datetime.fromtimestamp(last_rung, timezone.utc)) <= now:
            self._rung.set()
        self._scheduler = BackgroundScheduler(timezone=timezone.utc)
        self._scheduler.add_job(self._ring, trigger, misfire_grace_time=None)
        self._scheduler.start()

    def has_rung(self) -> bool:
        if rung := self._rung.is_set():
            self._rung.clear()
        return rung

    def close(self) -> None:
        self._scheduler.shutdown(wait=False)

    def _ring(self) -> None:
        self._rung.set()
        self._wake()
