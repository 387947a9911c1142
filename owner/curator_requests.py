"""One-off business with the curator. A running `hushpoint watch` carries it; without one, the command does."""

import logging
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from hushpoint.errors import HushpointError, InputError
from hushpoint.protocol.messages import LOOK_BACK_WAIT_SECONDS, LackingRows, LookBack, LookBackAnswer
from hushpoint.runtime.config import load_config
from hushpoint.runtime.progress import ProgressBar
from hushpoint.storage.files import is_locked
from hushpoint.text import iso_time
from owner.alerts.alert import Alert
from owner.config import OwnerConfig
from owner.service import Watcher
from owner.site.home import Home
from owner.site.model import Generation
from owner.store.history import History, WindowRecord

_ANSWER_SECONDS = 10


def tell_curator(home: Home, serial: int) -> bool:
    """Whether the curator has confirmed the roster with this serial."""
    with _carrier(home) as (history, wait):
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not ((health := history.health) and health.roster_serial >= serial):
            if time.monotonic() > deadline:
                return False
            wait()
    return True


def look_back(
    home: Home, stream: Generation, since: float, until: float, progress: ProgressBar
) -> tuple[list[WindowRecord], list[Alert], list[LackingRows]]:
    generations = [each.id for each in home.site().served() if each.full_name == stream.full_name]
    request = LookBack(secrets.token_hex(8), generations, since, until)
    with _carrier(home) as (history, wait):
        history.add_look_back(request)
        answer, done = _answer_to(history, request.id, wait), 0
        with progress.bar("Looking back", answer.windows) as advance:
            while done < answer.windows:
                wait()
                for _ in range(done, done := len(history.found_by_look_back(request.id)[0])):
                    advance()
        return *history.found_by_look_back(request.id), answer.lacking


def lacking_in_words(rows: LackingRows) -> str:
    span = (
        f"rows {rows.first_row} to {rows.end_row - 1}, from {iso_time(rows.first_time)} to {iso_time(rows.last_time)}"
    )
    return f"{span}, wait on the device, which has not sent them"


def _answer_to(history: History, request: str, wait: Callable[[], object]) -> LookBackAnswer:
    started, health = time.monotonic(), history.health
    while (answer := history.answer_to_look_back(request)) is None:
        waited = time.monotonic() - started - 3 * _ANSWER_SECONDS
        # A curator that still reports may be waiting for a device's rows.
        if waited > 0 and (waited > LOOK_BACK_WAIT_SECONDS or history.health == health):
            history.answer_look_back(request, "no answer")
            raise HushpointError("the curator did not answer", "check that it and the broker are running")
        wait()
    if isinstance(answer, str):
        raise InputError(f"the curator refused the look-back: {answer}")
    if answer.lacking and not answer.windows:
        raise HushpointError(lacking_in_words(answer.lacking[0]), "check the device, and ask again")
    if not answer.windows:
        raise InputError("the curator holds no rows of this stream from that time", "it keeps them as its `keep` says")
    return answer


@contextmanager
def _carrier(home: Home) -> Iterator[tuple[History, Callable[[], object]]]:
    """The history, and a function that lets a moment's work happen."""
    if is_locked(home.watch_lock):
        with closing(History(home.folder)) as history:
            yield history, lambda: time.sleep(0.2)
        return
    for package in ("hushpoint", "owner"):
        logging.getLogger(package).setLevel(logging.WARNING)
    config = load_config(home.config, OwnerConfig)
    with closing(Watcher(home, OwnerConfig(broker=config.broker, storage=config.storage), {})) as watcher:
        yield watcher.history, watcher.step
