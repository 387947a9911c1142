"""The streams, their health and their alerts, as the page lists them."""

import hashlib
import threading
from typing import Any

from hushpoint.protocol.topics import CURATOR
from hushpoint.storage.files import stamp_of
from hushpoint.text import iso_time
from owner.site.home import Home
from owner.site.keyring import Keyring
from owner.site.model import Generation, Site
from owner.status import read_status
from owner.store.history import History, WindowRecord


class Overview:
    def __init__(self, home: Home) -> None:
        self._home, self._keyring, self._lock = home, Keyring(home), threading.Lock()

    def site(self) -> Site:
        with self._lock:
            self._keyring.reload_if_changed()
            return self._keyring.site

    def version(self, history: History) -> str:
        """Cheap, and different whenever anything on the page may be."""
        state = (
            history.revision(),
            history.sinks.failing(),
            history.health,
            history.problems,
            stamp_of(self._home.site_file),
        )
        return hashlib.sha256(repr(state).encode()).hexdigest()[:16]

    def read(self, history: History) -> dict[str, Any]:
        status, site = read_status(self._home), self.site()
        silent = history.silent_streams()
        changes = {stream: (count, iso_time(last)) for stream, (count, last) in history.change_counts().items()}
        generations: dict[str, list[Generation]] = {}
        for stream in site.streams:
            generations.setdefault(stream.full_name, []).append(stream)
        streams = [
            {
                **_describe(history, generations[name], status["streams"].get(name)),
                "silent": name in silent,
                **dict(zip(("changes", "last_change"), changes.get(name, (0, None)), strict=True)),
            }
            for name in generations
        ]
        return {
            "curator_heard": status["curator_heard"],
            "curator_silent": CURATOR in silent,
            "problems": status["problems"],
            "streams": streams,
        }


def _describe(history: History, generations: list[Generation], health: dict[str, Any] | None) -> dict[str, Any]:
    stream = generations[-1]
    last = None if stream.settings.live else history.last_window(*(each.id for each in generations))
    block = history.blocks.outermost(stream.full_name, last=True)
    return {
        "name": stream.full_name,
        "unit": stream.unit,
        "statistics": stream.settings.statistics,
        "result": stream.settings.result,
        "uplink": stream.settings.uplink,
        "revoked": stream.revoked,
        "last_window": last and last.status,
        "health": _caught_up(health, last) if health and last else health,
        "block_seconds": block and block[1] - block[0],
        "revision": sum(history.revision(each.id) for each in generations),  # its chart changes with this
    }


def _caught_up(health: dict[str, Any], window: WindowRecord) -> dict[str, Any]:
    """The curator reports only now and then, and a window that came since knows better."""
    if health["rows"] > window.end_row + health["ended"]:  # a source's end takes a row's number
        return health
    return {**health, "windows_waiting": 0, "last_row": health["last_row"] or window.last_time}
