"""Make the pads that the curator wishes for. They are encrypted, so giving one twice gives nothing away."""

import logging
import time
from collections.abc import Iterable
from concurrent.futures import Future

from hushpoint.crypto.pad_cipher import NONCE_BYTES, Keystream
from hushpoint.fhe import jobs
from hushpoint.mqtt.connection import Connection
from hushpoint.protocol.messages import Pad, PadWish
from hushpoint.protocol.topics import CURATOR
from hushpoint.runtime.logs import Throttle
from hushpoint.text import listed
from hushpoint.workers import retries
from hushpoint.workers.pool import Runner
from owner.site.keyring import Keyring
from owner.site.model import Generation

log = logging.getLogger(__name__)

_MAX_AT_ONCE = 4


class _RefusedError(Exception):
    pass


class PadSupply:
    """A stream whose pads fail rests by itself, and takes no place from the others."""

    def __init__(self, keyring: Keyring, pool: Runner, link: Connection) -> None:
        self.sent_bytes = 0
        self.keyless: list[Generation] = []
        self._keyring, self._pool, self._link = keyring, pool, link
        self._wished: dict[PadWish, Generation] = {}
        self._making: dict[PadWish, tuple[Future[tuple[bytes, bytes]], float]] = {}
        self._sending: set[PadWish] = set()
        self._failures: dict[str, retries.Failure] = {}  # by generation
        self._throttle = Throttle(log)

    def wish_for(self, wishes: Iterable[PadWish]) -> None:
        streams = ((wish, self._keyring.streams.get(wish.stream)) for wish in wishes if len(wish.nonce) == NONCE_BYTES)
        self._wished = {wish: stream for wish, stream in streams if stream and stream.seed and not stream.revoked}
        wanted = {wish.stream for wish in self._wished}
        self._failures = {stream: failure for stream, failure in self._failures.items() if stream in wanted}

    def settled(self, wish: PadWish) -> None:
        self._sending.discard(wish)
        self._wished.pop(wish, None)
        self._failures.pop(wish.stream, None)

    def refused(self, wish: PadWish, reason: str) -> None:
        self._link.cancel(CURATOR, wish)
        self._sending.discard(wish)
        self._rest(wish, _RefusedError(f"the curator refuses them: {reason}"), time.monotonic())

    def problem(self, curator_problems: Iterable[str]) -> str:
        """Unless the curator has named the cause itself."""
        told = {f"the curator refuses them: {problem}" for problem in curator_problems}
        lasting = {at: str(each.error) for at, each in self._failures.items() if each.is_lasting}
        if not (causes := {self._keyring.streams[at].full_name: why for at, why in lasting.items() if why not in told}):
            return ""
        return f"pads of {listed(sorted(causes))} cannot be supplied ({next(iter(causes.values()))})"

    def step(self) -> None:
        for wish in [wish for wish, (future, _) in self._making.items() if future.done()]:
            self._send(wish, *self._making.pop(wish))
        self.keyless = self._keyring.keyless(self._wished.values())
        lost = {stream.key_set for stream in self.keyless}
        for wish, stream in self._wished.items():
            if len(self._making) + len(self._sending) >= _MAX_AT_ONCE:
                break
            if stream.key_set not in lost and self._may_make(wish):
                assert stream.seed
                keystream, secret = Keystream(stream.seed, stream.id, wish.nonce), self._keyring.secret_keys(stream)
                self._making[wish] = self._pool.submit(jobs.make_pad, secret, keystream, wish.matrix), time.monotonic()
                self._making[wish][0].add_done_callback(lambda done: self._link.wake())

    def _may_make(self, wish: PadWish) -> bool:
        busy = [*self._making, *self._sending]
        if failure := self._failures.get(wish.stream):
            return failure.retry_at <= time.monotonic() and all(other.stream != wish.stream for other in busy)
        return wish not in busy

    def _send(self, wish: PadWish, made: Future[tuple[bytes, bytes]], started: float) -> None:
        if error := made.exception():
            self._rest(wish, error, started)
        elif stream := self._wished.get(wish):
            cosines, sines = made.result()
            self._link.send(CURATOR, wish, Pad(stream.id, stream.key_set, wish.nonce, wish.matrix, cosines, sines))
            self._sending.add(wish)
            self.sent_bytes += len(cosines) + len(sines)

    def _rest(self, wish: PadWish, error: BaseException, started: float) -> None:
        if stream := self._wished.get(wish):
            before = self._failures.get(wish.stream)
            if before is None or before.retry_at <= time.monotonic():  # several may have been on their way together
                self._failures[wish.stream] = retries.failed(before, error, started, time.monotonic())
            self._throttle.warn(f"{stream.full_name}: a pad cannot be supplied ({error}); still trying")
