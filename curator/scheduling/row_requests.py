"""Ask devices for the rows that they hold, once a window or a look-back needs them. Only counts decide that."""

from curator.registry import Registry, ServedStream
from curator.store.store import Store
from hushpoint import stream_lifecycle as lifecycle
from hushpoint.protocol.endpoint import Endpoint
from hushpoint.protocol.messages import RowRequest
from hushpoint.stream_lifecycle import StreamState


class RowRequests:
    """Nothing here is stored. A restarted curator finds the same needs in its store, and asks again."""

    def __init__(self, store: Store, registry: Registry, link: Endpoint) -> None:
        self._store, self._registry, self._link = store, registry, link
        self._until: dict[str, int] = {}  # by stream, in its device's numbers
        self._sent: dict[str, dict[str, tuple[int, bytes | None]]] = {}  # by device and stream, with the agent's run

    def ask_for_window(self, stream: ServedStream) -> bool:
        """Whether the rows on its device would fill one."""
        state = self._store.stream(stream.id)
        if not state or not state.waiting or state.is_batched:
            return False
        if fills := lifecycle.end_with_waiting(state) >= state.start + stream.keys.plan.window_rows:
            self.ask(state)
        return fills

    def ask(self, state: StreamState) -> None:
        if not self.is_open(state.id):
            self._until[state.id] = state.waiting.stop

    def is_open(self, stream: str) -> bool:
        return self._open(stream) is not None

    def step(self) -> None:
        """A device has one request for all its streams, so that they can share a ciphertext."""
        wanted: dict[str, dict[str, tuple[int, bytes | None]]] = {}
        for stream in list(self._until):
            if state := self._open(stream):
                wanted.setdefault(self._registry.entries[stream].device, {})[stream] = self._until[stream], state.run
            else:
                del self._until[stream]
        for device in self._sent.keys() - wanted.keys():
            self._link.cancel(device, RowRequest.KIND)
        for device, streams in wanted.items():
            if not streams.items() <= self._sent.get(device, {}).items():
                self._link.cancel(device, RowRequest.KIND)
                self._link.send(device, RowRequest.KIND, RowRequest({at: until for at, (until, _) in streams.items()}))
        self._sent = wanted

    def _open(self, stream: str) -> StreamState | None:
        state = self._store.stream(stream) if stream in self._until and stream in self._registry.streams else None
        return state if state and state.waiting and state.waiting.start < self._until[stream] else None
