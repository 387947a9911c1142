"""Thin and delete what is old, on a thread of its own and in small steps."""

import logging
import math
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing

import msgspec

from hushpoint.errors import HushpointError, InputError
from hushpoint.runtime.config import Duration
from hushpoint.storage.database import DatabaseError
from hushpoint.text import seconds_of
from owner.results.earlier_blocks import PERIODS_OF_HISTORY
from owner.site.home import Home
from owner.site.model import Generation, Site
from owner.store.history import History
from owner.store.pruning import Pruning

log = logging.getLogger(__name__)

USUAL_KEEP = "1y"  # which `init` writes

_DAY = 86400
_USUAL_THIN_AFTER = 30 * _DAY
_PASS_SECONDS, _RETRY_SECONDS = 6 * 3600, 60


class HistorySettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    keep: Duration | None = None
    """How long the history is kept; without it, for ever. Open incidents, undelivered alerts and each stream's last two
    windows stay, and so does what was stored within this span.
    """
    thin_after: Duration | None = None
    """The age at which only each hour's least, average and greatest summary stay. By default 30 days, if `keep` is set.
    """

    def __post_init__(self) -> None:
        for key in ("keep", "thin_after"):
            if (span := getattr(self, key)) is not None and span < _DAY:
                raise InputError(f"{key} must be at least a day", 'write a span such as "30d" or "1y"')


class Retention:
    def __init__(self, home: Home, settings: HistorySettings, sinks: Collection[str]) -> None:
        self._home, self._settings, self._sinks = home, settings, sinks
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="retention", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(2)

    def _run(self) -> None:
        wait = 0
        while (self._settings.keep or self._settings.thin_after) and not self._stopping.wait(wait):
            wait = _RETRY_SECONDS
            try:
                with closing(History(self._home.folder)) as history:
                    # By two clocks, so that one that has jumped ahead deletes nothing.
                    if health := history.health:
                        now, wait = min(time.time(), health.time), _PASS_SECONDS
                        for _ in prune(history, self._home.site(), self._settings, self._sinks, now):
                            if self._stopping.wait(0.01):  # lets the working thread write
                                return
            except (HushpointError, OSError, DatabaseError) as error:
                log.warning("old history could not be removed: %s", error)


def prune(
    history: History, site: Site, settings: HistorySettings, sinks: Collection[str], now: float
) -> Iterator[None]:
    """Yields after each transaction."""
    pruning, in_use = Pruning(history), site.current().keys() - history.mutes.retired()
    expired = now - (settings.keep or math.inf)
    generations = site.generations()
    needed = {name: _needed_from(history, generations[name]) for name in in_use}
    for name, its in generations.items():
        span = max(settings.thin_after or _USUAL_THIN_AFTER, PERIODS_OF_HISTORY * (its[-1].settings.period or 0))
        yield from pruning.delete_summaries(name, min(expired, needed.get(name, now)))
        yield from pruning.thin(name, min(now - span, needed.get(name, now)))
        yield from pruning.delete_windows([at.id for at in its], min(expired, needed.get(name, now)))
    yield from pruning.delete_alerts(expired, needed, sinks)
    yield from pruning.give_back_space()


def _needed_from(history: History, generations: Sequence[Generation]) -> float:
    """The next window or check is held against the last, however long ago that was."""
    if generations[-1].settings.live:
        return (history.blocks.outermost(generations[-1].full_name, last=True) or (math.inf,))[0]
    last = history.last_window(*(each.id for each in generations))
    if not (last and last.first_time and last.last_time):
        return -math.inf if last else math.inf
    return 2 * seconds_of(last.first_time) - seconds_of(last.last_time)
