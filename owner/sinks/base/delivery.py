"""Take alerts from the history to one sink, in order, until each has arrived or is rejected.

Each sink has a thread of its own. A slow one must not delay a receipt, or the curator could tell that there was news.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from hushpoint.errors import HushpointError
from hushpoint.protocol.topics import OWNER
from hushpoint.runtime.logs import Throttle
from hushpoint.storage.database import DatabaseError
from hushpoint.text import iso_time, printable
from owner.alerts.alert import Alert, alert_id
from owner.sinks.base.grouping import Grouper
from owner.sinks.base.sink import AlertRejectedError, Context, Outlet, RetryAfterError, Sink
from owner.store.history import History

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25
_FIRST_RETRY_SECONDS = 1.0
_MAX_RETRY_SECONDS = 300
_MAX_RETRY_AFTER_SECONDS = 3600  # so that one wrong answer cannot silence a sink for days
_GAVE_UP = "gave up on an alert"


class Deliverer:
    def __init__(self, history: History, name: str, sink: Sink) -> None:
        self._name, self._sink = name, sink
        history.sinks.add(name)
        self._wait = _FIRST_RETRY_SECONDS
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(history.path.parent,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(2)

    def _run(self, folder: Path) -> None:
        throttle = Throttle(log)
        while not self._stopping.is_set():
            try:
                with closing(History(folder)) as history:
                    context = Context(self._name, history)
                    with self._sink.opened(context) as outlet:
                        self._deliver(context, outlet)
            except Exception as error:  # even a bug in a sink must leave its alerts waiting, and say so
                problem = in_words(error)
                throttle.warn(f"the sink {self._name} failed: {problem}; its alerts wait", problem.partition(" (")[0])
                with suppress(HushpointError, OSError, DatabaseError), closing(History(folder)) as history:
                    history.sinks.set_problem(self._name, problem)
                asked = error.seconds if isinstance(error, RetryAfterError) else 0
                self._stopping.wait(max(self._wait, min(asked, _MAX_RETRY_AFTER_SECONDS)))
                self._wait = min(2 * self._wait, _MAX_RETRY_SECONDS)

    def _deliver(self, context: Context, outlet: Outlet) -> None:
        history = context.history
        grouper = Grouper(history, self._name, self._sink, context.streams_of) if self._sink.group else None
        for serial, alert in () if grouper else history.sinks.held(self._name):  # from when it still grouped
            self._send(history, outlet, alert, partial(history.sinks.release, self._name, [serial]))
        self._catch_up(history, outlet, grouper)
        # A sink that could not even open may have had nothing to deliver.
        # That an alert was given up stands until another arrives.
        if not history.sinks.failing().get(self._name, ("",))[0].startswith(_GAVE_UP):
            history.sinks.set_problem(self._name, None)
        stopping = False
        while not stopping:
            outlet.refresh()
            stopping = self._stopping.wait(_LOOK_SECONDS)
            self._catch_up(history, outlet, grouper)

    def _catch_up(self, history: History, outlet: Outlet, grouper: Grouper | None) -> None:
        """New notifications are made only when none waits, so a long outage ends in a summary."""
        sinks = history.sinks
        if grouper and not sinks.next_notification(self._name):
            grouper.step()
        while queued := sinks.next_notification(self._name):
            self._send(history, outlet, queued[1], partial(sinks.mark_sent, self._name, queued[0]))
        while not grouper and (found := sinks.next_alerts(self._name, 1)):
            [(serial, alert)] = found
            if self._sink.kinds is None or alert.kind in self._sink.kinds:
                self._send(history, outlet, alert, partial(sinks.advance, self._name, serial))
            else:
                sinks.advance(self._name, serial)

    def _send(self, history: History, outlet: Outlet, alert: Alert, finish: Callable[[], None]) -> None:
        try:
            outlet.deliver(alert)
        except AlertRejectedError as error:
            self._give_up(history, alert, in_words(error), finish)
        else:
            with history.transaction():
                finish()
                history.sinks.set_problem(self._name, None)
        self._wait = _FIRST_RETRY_SECONDS

    def _give_up(self, history: History, alert: Alert, cause: str, finish: Callable[[], None]) -> None:
        text = f"{_GAVE_UP} for the sink {self._name}, since {cause}; it was {alert.stream}: {alert.text}"
        log.warning("%s for the sink %s, since %s; its id is %s", _GAVE_UP, self._name, cause, alert.id)
        name, now = alert_id("problem", OWNER, self._name, alert.id), iso_time(time.time())
        with history.transaction():
            # Or a sink that rejects everything would be told so for ever.
            if not (alert.stream == OWNER and _GAVE_UP[1:] in alert.text):
                history.add_alerts([Alert(id=name, kind="problem", stream=OWNER, time=now, text=text)])
            finish()
            history.sinks.set_problem(self._name, f"{_GAVE_UP}, since {cause}")


def forget_removed_sinks(history: History, configured: Collection[str]) -> None:
    """Their problems only. One that is put back goes on from where it was."""
    for name in set(history.sinks.failing()) - set(configured):
        history.sinks.set_problem(name, None)


def in_words(error: Exception) -> str:
    if isinstance(error, HushpointError | OSError | DatabaseError):
        return printable(str(error))
    return f"an unexpected {type(error).__name__}"  # whose text might hold a secret
