"""The uplink `ckks`. A ciphertext costs the same however empty it is, so the streams of one key set share it."""

from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import closing

import numpy as np

from device_agent.config import Setup
from device_agent.uplink.outgoing import OutgoingStream
from hushpoint.errors import HushpointError, InputError
from hushpoint.fhe import jobs
from hushpoint.fhe.ciphertext import BadCiphertextError
from hushpoint.mqtt.connection import Connection
from hushpoint.protocol.messages import Upload
from hushpoint.protocol.topics import CURATOR
from hushpoint.workers.environment import require_seal
from hushpoint.workers.pool import Pool, Runner

Senders = tuple[OutgoingStream, ...]  # of one message, and its token


def check_encryption(setup: Setup) -> None:
    """Encrypt one row under each public key."""
    with closing(Pool(workers=1)) as pool:
        for key_set in {at.key_set for at in setup.grant.streams if at.uplink == "ckks" and at.name in setup.sources}:
            require_seal()
            try:
                pool.submit(jobs.encrypt_rows, setup.key_sets[key_set], {0: np.zeros(1)}).result()
            except BadCiphertextError as error:
                raise InputError(error.cause, "export the device's bundle again") from None


class CkksUplink:
    def __init__(self, streams: Sequence[OutgoingStream], run: bytes, link: Connection, pool: Runner) -> None:
        self._streams, self._run, self._link, self._pool = list(streams), run, link, pool
        self.senders: Senders = ()
        self._encrypting: Future[bytes] | None = None

    def step(self, *, may_start: bool) -> None:
        if self._encrypting and self._encrypting.done():
            done, self._encrypting = self._encrypting, None
            try:
                self._send(done.result())
            except (HushpointError, OSError) as error:
                for stream in self.senders:
                    stream.complain(f"its rows cannot be encrypted ({error})")
                    stream.rest()
                self.senders = ()
        if may_start and not self.senders and (due := [at for at in self._streams if at.is_free and at.is_due]):
            self._encrypt(due)

    def ended(self, senders: Senders) -> None:
        """It is answered or given up, or else refused; then the link tries it again while others go ahead."""
        if senders == self.senders:
            self.senders, self._encrypting = (), None

    def _encrypt(self, due: list[OutgoingStream]) -> None:
        """The rows that are due, and in the room that is left, those that would only wait."""
        others = [at for at in self._streams if at.is_free and at.waiting and not at.is_batched and at not in due]
        room, taken = due[0].room, {}
        for place, stream in enumerate([*due, *others]):
            if room:
                taken[stream] = stream.take(_most_rows(stream, room, due[place + 1 :]))
                room -= len(taken[stream])
        self.senders = tuple(taken)
        self._streams.sort(key=taken.__contains__)  # streams take turns
        if any(len(values) for rows in taken.values() for values in rows.values()):
            self._encrypting = self._pool.submit(jobs.encrypt_rows, due[0].keys, *taken.values())
            self._encrypting.add_done_callback(lambda done: self._link.wake())
        else:
            self._send(b"")

    def _send(self, data: bytes) -> None:
        self._link.send(CURATOR, self.senders, Upload([at.message(self._run) for at in self.senders], data))


def _most_rows(stream: OutgoingStream, room: int, later: Sequence[OutgoingStream]) -> int:
    """Live backlogs advance side by side. Others are cut where their matrices end, so that they need no mask."""
    rows = stream.waiting
    if stream.keys.plan.is_live:
        share = max(1, room // (len(later) + 1))
        return max(share, room - sum(min(share, len(other.waiting)) for other in later))
    return min(room, stream.room - rows.start % stream.room) if len(rows) >= 2 * stream.room else room
