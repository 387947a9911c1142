"""What every kind of sink is. Each kind is one subclass, in a module of its own in `sinks`."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Annotated, NamedTuple

import msgspec

from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.runtime.config import Duration
from owner.alerts.alert import Alert, AlertKind
from owner.site.home import Home
from owner.site.keyring import Keyring
from owner.site.model import Site
from owner.store.history import History

_MAX_TIMEOUT = 3600


class AlertRejectedError(HushpointError):
    """The receiver will never take this alert, though it may take the next."""


class RetryAfterError(HushpointError):
    """The receiver asks for a pause before the next try."""

    def __init__(self, cause: str, hint: str, seconds: float) -> None:
        super().__init__(cause, hint)
        self.seconds = seconds


class Context:
    """What a sink may read beside its alerts, from its own thread."""

    def __init__(self, name: str, history: History, *, is_test: bool = False) -> None:
        """In a test, `watch` may be using the same sink."""
        self.name, self.history, self.is_test = name, history, is_test
        self._keyring: Keyring | None = None  # a large site takes a while to load, and few sinks need it

    def site(self) -> Site:
        self._keyring = self._keyring or Keyring(Home(self.history.path.parent))
        self._keyring.reload_if_changed()
        return self._keyring.site

    def streams_of(self, device: str) -> set[str]:
        """Those that are in use."""
        streams = (at.full_name for at in self.site().streams if at.device == device and not at.revoked)
        return {name for name in streams if not self.history.mutes.is_retired(name)}


class Outlet(NamedTuple):
    """An open sink."""

    deliver: Callable[[Alert], None]
    refresh: Callable[[], None] = lambda: None  # called between deliveries, several times a second


class Sink(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One `[sinks.NAME]` table."""

    kinds: tuple[AlertKind, ...] | None = None
    """The kinds of alert that it gets. By default all, or with `group` all but inconclusive and missing-rows."""
    group: bool = False
    """Send one notification for an incident, and obey mutes. It is an alert that also has `title`, `streams` and
    `alerts`.
    """
    wait: Duration = msgspec.field(default_factory=lambda: Duration(10))
    """With `group`, how long to wait for more alerts. It begins anew with each, up to six times as long."""
    max_per_hour: Annotated[int, msgspec.Meta(ge=1)] = 20
    """With `group`, further messages are summed up in one, at most every ten minutes."""

    def check(self, curator_broker: BrokerSettings) -> None:
        """Raise `InputError` for whatever can be seen to be wrong without the network."""

    def destinations(self, name: str) -> Mapping[str, "Sink"]:
        """Each has a queue of its own, under its name."""
        return {name: self}

    def opened(self, context: Context) -> AbstractContextManager[Outlet]:
        """Runs on a thread of its own. After any error but `AlertRejectedError` it is opened and tried again.

        The text of a `HushpointError` or an `OSError` is logged and stored, so it must hold no secret.
        """
        raise NotImplementedError


def check_timeout(seconds: float) -> None:
    if not 0 < seconds <= _MAX_TIMEOUT:
        raise InputError(f"timeout must be above zero and at most an hour, not {seconds:g} s")


def check_not_curators(broker: BrokerSettings, curator_broker: BrokerSettings, what: str) -> None:
    if broker.is_same_broker(curator_broker):
        raise InputError(
            f"{what} is the curator's broker, whose operator would read the decrypted alerts",
            "use another, or set trust_curator_broker = true",
        )
