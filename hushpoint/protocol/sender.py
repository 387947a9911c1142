"""The sending half of chunked transfer to one peer. No I/O; the caller passes the time."""

import hashlib
import random
import sys
from collections.abc import Hashable
from dataclasses import dataclass

from hushpoint.protocol.frames import CHUNK_BYTES, Chunk, Poll, Progress, chunk_count

WINDOW_BYTES = 8 * CHUNK_BYTES
FIRST_WAIT = 3.0
MAX_WAIT = 30.0
UNLIMITED = sys.maxsize

_MIN_WEIGHT = WINDOW_BYTES // 64  # so that at most 64 small messages are unanswered
_JITTER = 1 / 3


def transfer_id(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()[:16]


@dataclass
class _Transfer:
    token: Hashable
    kind: str
    body: bytes
    sent: int = 0
    have: int = 0
    attempt: int = 1
    wait: float = FIRST_WAIT
    due: float = 0.0  # for the next poll or, while paused, the next try
    paused: bool = False
    answers: int = 0  # the sender's count when this one began to wait

    @property
    def chunk_weight(self) -> int:
        return max(_MIN_WEIGHT, min(len(self.body), CHUNK_BYTES))

    @property
    def has_more(self) -> bool:
        return not self.paused and self.sent < chunk_count(len(self.body))


class Sender:
    """Keeps at most a window unanswered: neither paho nor a broker bounds what it queues or says what it drops."""

    def __init__(self, jitter: random.Random | None = None) -> None:
        self._transfers: dict[bytes, _Transfer] = {}
        self._jitter = jitter or random.Random()
        self._answers = 0
        self._silent_until = 0.0  # while the peer answers nothing, one poll speaks for all transfers

    @property
    def is_idle(self) -> bool:
        return not self._transfers

    def add(self, token: Hashable, kind: str, body: bytes) -> None:
        self._transfers[transfer_id(body)] = _Transfer(token, kind, body)

    def cancel(self, token: Hashable) -> None:
        self._transfers = {name: transfer for name, transfer in self._transfers.items() if transfer.token != token}

    def frames(self, now: float, limit: int = UNLIMITED) -> list[Chunk | Poll]:
        """What should be published now, up to `limit` frames."""
        frames: list[Chunk | Poll] = []
        room = WINDOW_BYTES - sum((each.sent - each.have) * each.chunk_weight for each in self._transfers.values())
        # Small messages go first, so that a large one does not hold them up.
        for name, transfer in sorted(self._transfers.items(), key=lambda item: len(item[1].body) > CHUNK_BYTES):
            transfer.paused = transfer.paused and now < transfer.due
            while room > 0 and len(frames) < limit and transfer.has_more:
                data = transfer.body[transfer.sent * CHUNK_BYTES : (transfer.sent + 1) * CHUNK_BYTES]
                frames.append(Chunk(name, transfer.kind, len(transfer.body), transfer.sent, data))
                transfer.sent += 1
                self._wait(transfer, transfer.wait, now)
                room -= transfer.chunk_weight
            may_poll = len(frames) < limit and (transfer.answers < self._answers or now >= self._silent_until)
            if may_poll and transfer.sent > transfer.have and now >= transfer.due:
                frames.append(Poll(name, transfer.attempt, transfer.sent))
                self._back_off(transfer, now)
                self._silent_until = transfer.due
        return frames

    def heard(self) -> None:
        """The peer answers, so each transfer that it has passed over is worth a poll."""
        self._answers, self._silent_until = self._answers + 1, 0.0

    def progressed(self, progress: Progress, now: float) -> None:
        transfer = self._transfers.get(progress.transfer)
        if transfer is None or transfer.paused:
            return
        # Only a receipt answers the last chunk.
        have = min(progress.have, chunk_count(len(transfer.body)) - 1)
        if have > transfer.have:
            transfer.have, transfer.sent = have, max(have, transfer.sent)
            self._wait(transfer, FIRST_WAIT, now)
        if progress.attempt == transfer.attempt and have < progress.sent:
            transfer.sent = transfer.have = have
            transfer.attempt += 1

    def settle(self, name: bytes) -> Hashable | None:
        """The token of a transfer that has its receipt, or None if it is not waiting for one."""
        transfer = self._transfers.pop(name, None)
        return transfer and transfer.token

    def pause(self, name: bytes, now: float, asked_wait: int = 0) -> Hashable | None:
        """After a refusal: start again from the first chunk, later, and behind those that have not had their turn."""
        transfer = self._transfers.get(name)
        if transfer is None or transfer.paused:
            return None
        transfer.sent, transfer.have, transfer.paused = 0, 0, True
        transfer.attempt += 1
        self._back_off(transfer, now)
        if asked_wait:
            transfer.due = max(transfer.due, now + asked_wait * self._jitter.uniform(1 - _JITTER, 1 + _JITTER))
        self._transfers[name] = self._transfers.pop(name)
        return transfer.token

    def hurry(self, now: float) -> None:
        """One end has just connected, so anything unanswered is probably lost."""
        self.heard()
        for transfer in self._transfers.values():
            transfer.wait, transfer.due = FIRST_WAIT / 2, min(transfer.due, now)

    def _back_off(self, transfer: _Transfer, now: float) -> None:
        self._wait(transfer, min(2 * transfer.wait, MAX_WAIT), now)

    def _wait(self, transfer: _Transfer, seconds: float, now: float) -> None:
        transfer.answers = self._answers
        transfer.wait, transfer.due = seconds, now + seconds * self._jitter.uniform(1 - _JITTER, 1 + _JITTER)
