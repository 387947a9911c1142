"""What keeps streams from their next result. There is one problem for each cause, however many streams it holds up."""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from curator.registry import Registry
from curator.store.store import Store
from hushpoint.text import in_time, listed

LATE_SECONDS = 3600
OVERLOAD_SECONDS = 60  # that a check may wait for a worker, before its device is asked to wait as long

_REFUSAL_SECONDS = 150  # a sender tries at least once a minute
_SLOWDOWN_SECONDS = 600  # since a device that has caught up is slowed again at its next check
_PAD_SECONDS = 60

Problems = dict[str, str]  # by a name for the cause, which stays while the words change


@dataclass(frozen=True)
class _Refusal:
    reason: str
    time: float
    is_repeated: bool


class Refusals:
    """Rows that keep being refused. One refusal is no problem: it may be an old message that came late."""

    def __init__(self) -> None:
        self._refusals: dict[str, _Refusal] = {}

    def refused(self, name: str, reason: str) -> None:
        before, now = self._refusals.get(name), time.monotonic()
        self._refusals[name] = _Refusal(reason, now, bool(before and now - before.time < _REFUSAL_SECONDS))

    def accepted(self, *names: str) -> None:
        for name in names:
            self._refusals.pop(name, None)

    def problems(self) -> Problems:
        now = time.monotonic()
        lasting = [(at.reason, name) for name, at in self._refusals.items() if now - at.time < _REFUSAL_SECONDS]
        return {
            f"refused: {reason}": f"the rows of {names} are refused: {reason}"
            for reason, names in grouped(each for each in lasting if self._refusals[each[1]].is_repeated).items()
        }


class Slowdown:
    """The devices that were lately asked to keep their rows, since the workers are behind."""

    def __init__(self) -> None:
        self._asked: dict[str, float] = {}

    def note(self, device: str) -> None:
        self._asked[device] = time.monotonic()

    def problems(self) -> Problems:
        since = time.monotonic() - _SLOWDOWN_SECONDS
        self._asked = {device: when for device, when in self._asked.items() if when > since}
        if not self._asked:
            return {}
        cause = f"the curator's checks wait over {in_time(OVERLOAD_SECONDS)} for a worker"
        return {"slowdown": f"{cause}, so rows are held back on {listed(sorted(self._asked))}; give it more cores"}


def cannot_write(fault: str) -> str:
    return fault and f"the curator cannot write to its disk ({fault})"


def grouped(causes_and_names: Iterable[tuple[str, str]]) -> dict[str, str]:
    """For each cause, its names in words."""
    groups = defaultdict(set)
    for cause, name in causes_and_names:
        groups[cause].add(name)
    return {cause: listed(sorted(names)) for cause, names in groups.items()}


def overload(store: Store, registry: Registry, failing: Iterable[str], now: float) -> Problems:
    late = set(store.late(now - LATE_SECONDS, for_pads=False)) - set(failing)
    if not (names := sorted(registry.streams[stream].name for stream in late & set(registry.streams))):
        return {}
    cause = f"windows of {listed(names)} have waited over {in_time(LATE_SECONDS)} for a worker"
    return {"overload": f"{cause}; give the curator more cores or memory"}


def waiting_for_pads(store: Store, registry: Registry, now: float) -> list[str]:
    """For the curator's own status. The owner knows why it makes none, if it is there to be told."""
    late = store.late(now - _PAD_SECONDS, for_pads=True)
    names = sorted({registry.streams[stream].name for stream in late if stream in registry.streams})
    return [f"windows of {listed(names)} wait for pads; `hushpoint watch` makes them"] if names else []
