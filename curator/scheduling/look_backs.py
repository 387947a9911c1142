"""Queue the windows of a look-back, once the rows that a device holds of its time have come."""

import time
from collections.abc import Callable, Mapping

from curator.registry import Registry, ServedStream
from curator.scheduling.row_requests import RowRequests
from curator.store.store import Store
from hushpoint.protocol import messages
from hushpoint.protocol.envelope import RejectedError
from hushpoint.protocol.messages import LackingRows, LookBack, LookBackAnswer
from hushpoint.stream_lifecycle import StreamState
from hushpoint.streams.rows import look_back_windows

MAX_LOOK_BACK_WINDOWS = 5000


class LookBacks:
    def __init__(
        self,
        store: Store,
        registry: Registry,
        requests: RowRequests,
        online: Mapping[str, bool],
        on_work: Callable[[str], None],
    ) -> None:
        self._store, self._registry, self._requests = store, registry, requests
        self._online, self._on_work = online, on_work
        self._fetching: dict[str, tuple[float, dict[str, int]]] = {}  # until when, and each stream up to which row

    def answer(self, request: LookBack) -> tuple[LookBackAnswer, bool] | None:
        """With whether it is new. None while a device may yet send its rows."""
        streams = [self._registry.streams[name] for name in request.streams if name in self._registry.streams]
        known, states = self._store.windows.count_of_look_back(request.id), self._lacking(request, streams)
        if known is None and self._is_worth_waiting(request, states):
            return None
        self._fetching.pop(request.id, None)
        lacking = [
            LackingRows(at.waiting.start, at.waiting.stop, at.waiting_first_time or 0, at.waiting_last_time or 0)
            for at in states
        ]
        return LookBackAnswer(self._queue(request, streams) if known is None else known, lacking), known is None

    def is_fetching(self, request: LookBack) -> bool:
        return request.id in self._fetching

    def _lacking(self, request: LookBack, streams: list[ServedStream]) -> list[StreamState]:
        """Rows that were completed after the request are no part of it."""
        _, until = self._fetching.get(request.id, (0, None))
        return [
            state
            for state in filter(None, (self._store.stream(stream.id) for stream in streams))
            if state.waiting
            and (state.waiting_first_time or 0) <= request.until
            and (state.waiting_last_time or 0) >= request.since
            and (until is None or state.waiting.start < until.get(state.id, 0))
        ]

    def _is_worth_waiting(self, request: LookBack, states: list[StreamState]) -> bool:
        begun = time.monotonic() + messages.LOOK_BACK_WAIT_SECONDS, {at.id: at.waiting.stop for at in states}
        deadline, _ = self._fetching.setdefault(request.id, begun)
        for state in states:
            self._requests.ask(state)
        devices = (self._registry.entries[state.id].device for state in states)
        return time.monotonic() < deadline and any(self._online.get(device, True) for device in devices)

    def _queue(self, request: LookBack, streams: list[ServedStream]) -> int:
        store, windows = self._store, dict[str, list[range]]()
        for stream in streams:
            if rows := store.rows.in_time(stream.id, request.since, request.until):
                if len(rows) - 1 > MAX_LOOK_BACK_WINDOWS * stream.keys.plan.window_rows:
                    raise RejectedError("size", f"a look-back may span at most {MAX_LOOK_BACK_WINDOWS} windows")
                windows[stream.id] = look_back_windows(rows, stream.keys.plan.window_rows)
                self._on_work(stream.id)
        with store.transaction():
            for name, spans in windows.items():
                store.windows.add(name, spans, time.time(), None, request.id)
            store.windows.note_look_back(request.id, total := sum(map(len, windows.values())))
        return total
