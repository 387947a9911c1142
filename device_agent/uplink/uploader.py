"""All that a device sends, and what the curator answers or asks."""

import secrets
from collections.abc import Sequence

import msgspec

from device_agent.outbox import Outbox
from device_agent.uplink.checks import CheckClock
from device_agent.uplink.ckks import CkksUplink, Senders
from device_agent.uplink.outgoing import OutgoingStream
from device_agent.uplink.waiting_rows import WaitingNotices
from hushpoint.crypto.pad_cipher import Keystream
from hushpoint.mqtt.connection import Connection
from hushpoint.protocol.endpoint import Delivery, Event, Refused, Seen, Settled
from hushpoint.protocol.messages import RowRequest, RowsAnswer, Waiting
from hushpoint.protocol.topics import CURATOR
from hushpoint.service.loop import DiskGuard
from hushpoint.workers.pool import Runner


class Uploader:
    def __init__(
        self, streams: Sequence[OutgoingStream], outbox: Outbox, link: Connection, pool: Runner, disk: DiskGuard
    ) -> None:
        self.streams = {stream.name: stream for stream in streams}
        self._outbox, self._link, self._disk = outbox, link, disk
        self._run = secrets.token_bytes(8)
        self._encrypting = [stream for stream in streams if stream.stream.uplink == "ckks"]
        self._uplinks = {
            key_set: CkksUplink([at for at in self._encrypting if at.keys.id == key_set], self._run, link, pool)
            for key_set in dict.fromkeys(stream.keys.id for stream in self._encrypting)
        }
        self._windowed = [stream for stream in self._encrypting if not stream.stream.check_every]
        self._notices = WaitingNotices(self._windowed, self._run, link, outbox)
        self.checks = [
            CheckClock(link.identity.name, [stream for stream in streams if stream.check_every == every], every)
            for every in {stream.check_every for stream in streams}
            if every
        ]
        self._holding = [stream for stream in streams if stream in self._encrypting or stream.check_every]
        self._refused: set[Senders] = set()

    def step(self, room: int) -> None:
        """`room` is the outbox's. Rows that only wait for a ciphertext or a check must not crowd it."""
        if sum(self._outbox.sizes[stream.name] for stream in self._holding) >= room / 4:
            for stream in self._holding:
                stream.flush()
        for check in self.checks:
            check.step()
        for stream in self.streams.values():
            if stream.stream.seed and stream.is_free and stream.is_due:
                self._send_words(stream, stream.stream.seed)
        for uplink in self._uplinks.values():
            uplink.step(may_start=not self._notices.telling)
        self._notices.step()

    def handle(self, event: Event) -> None:
        match event:
            case Settled(token=Waiting.KIND):
                self._notices.answered(_answers(event.answer, len(self._notices.telling)))
            case Refused(token=Waiting.KIND):
                self._notices.answered([RowsAnswer(refusal=event.reason)] * len(self._notices.telling))
            case Settled(token=tuple(senders)):
                self._ended(senders)
                # A receipt comes only once, so a failed write must not take those behind it along.
                for stream, answer in zip(senders, _answers(event.answer, len(senders)), strict=True):
                    self._disk.run(stream.settled, answer)
            case Refused(token=tuple(senders)):
                self._ended(senders)
                self._refused.add(senders)
                for stream in senders:
                    stream.refused(event.reason)
            case Delivery(message=RowRequest(until=until)):
                for stream in self._encrypting:
                    stream.needed_until = max(stream.needed_until, until.get(stream.stream.id, 0))
                self._link.accept(event)
            case Seen(party=party, online=True) if party == CURATOR:
                self._notices.tell_again(self._windowed)

    def abandon(self, name: str) -> None:
        """Rows of this stream that may be on their way have left the outbox."""
        stream = self.streams[name]
        shared = [*self._refused, *(uplink.senders for uplink in self._uplinks.values())]
        senders = next((each for each in shared if stream in each), (stream,))
        self._link.cancel(CURATOR, senders)
        self._ended(senders)
        for each in senders:
            each.abandon()

    def _send_words(self, stream: OutgoingStream, seed: bytes) -> None:
        rows, keystream = stream.take(stream.room), Keystream(seed, stream.stream.id, stream.nonce)
        words = b"".join(keystream.encrypt(number, values) for number, values in rows.items() if len(values))
        self._link.send(CURATOR, (stream,), stream.message(self._run, words, stream.nonce))

    def _ended(self, senders: Senders) -> None:
        self._refused.discard(senders)
        self._notices.tell_again(senders)
        for uplink in self._uplinks.values():
            uplink.ended(senders)


def _answers(encoded: bytes, count: int) -> list[RowsAnswer]:
    """One for each stream of the message."""
    try:
        decoded = msgspec.msgpack.decode(encoded, type=RowsAnswer | list[RowsAnswer])
    except ValueError:
        decoded = []
    answers = decoded if isinstance(decoded, list) else [decoded]
    return answers if len(answers) == count else [RowsAnswer(refusal="its receipt cannot be read")] * count
