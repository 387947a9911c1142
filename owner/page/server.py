"""Serve the page on 127.0.0.1, from threads of its own, and tell its link to the owner alone."""

import logging
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from hushpoint.errors import HushpointError, InputError
from hushpoint.storage.files import is_locked, write_file
from owner.site.home import Home

USUAL_PORT = 8427

_ADDRESS = "127.0.0.1"
_LINK_FILE = "page.link"
_THREADS = 3
_MAX_BODY = 4096


@contextmanager
def served(home: Home, port: int | None = None) -> Iterator[str]:
    """Yields the link. The caller holds the watch lock, and has made the history.

    The token lasts for one run, so it is worthless to whoever listens on this port afterwards.
    """
    if not (find_spec("flask") and find_spec("waitress")):
        raise HushpointError("the page needs Flask and Waitress", "run `pip install flask waitress`")
    from waitress import wasyncore
    from waitress.server import create_server

    from owner.page.app import make_app

    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a browser always asks for more files than threads
    token = secrets.token_urlsafe(24)
    channels: dict[int, Any] = {}
    with _listener(port) as listener:
        link = f"http://{_ADDRESS}:{listener.getsockname()[1]}/?token={token}"
        write_file(home.folder / _LINK_FILE, f"{link}\n".encode(), replace=True, durable=False)
        limits: dict[str, Any] = {"threads": _THREADS, "max_request_body_size": _MAX_BODY}
        server: Any = create_server(make_app(home, token), channels, sockets=[listener], ident="hushpoint", **limits)
        thread = threading.Thread(target=server.run, name="page", daemon=True)
        thread.start()
        try:
            yield link
        finally:
            forget_link(home)
            server.task_dispatcher.shutdown(timeout=2)
            server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
            thread.join(2)


def stored_link(home: Home) -> str:
    if not is_locked(home.watch_lock):
        raise InputError(f"no `hushpoint watch` is using {home.folder}", "start it, or give --home")
    try:
        return (home.folder / _LINK_FILE).read_text().strip()
    except FileNotFoundError:
        raise InputError("`hushpoint watch` is serving no page", "see --no-page, and [page] in owner.toml") from None


def forget_link(home: Home) -> None:
    (home.folder / _LINK_FILE).unlink(missing_ok=True)


def _listener(port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return socket.create_server((_ADDRESS, USUAL_PORT))
    try:
        return socket.create_server((_ADDRESS, port or 0))
    except OSError as error:
        cause = f"the page cannot be served on {_ADDRESS}:{port} ({str(error.strerror).partition(' (')[0]})"
        raise InputError(cause, "change the port in the table [page], or give --no-page") from None
