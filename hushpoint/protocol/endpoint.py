"""One party's end of the link: MQTT payloads in, checked messages out, and back. No I/O; the caller passes the time."""

import random
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import msgspec

from hushpoint.crypto.ed25519 import Signer
from hushpoint.protocol.envelope import RejectedError, sign_frame, verify_frame
from hushpoint.protocol.frames import Chunk, Frame, Poll, Presence, Progress, Receipt, Refusal, chunk_count
from hushpoint.protocol.messages import KINDS, Message
from hushpoint.protocol.peers import Directory
from hushpoint.protocol.receiver import Receiver
from hushpoint.protocol.replies import Replies, Reply
from hushpoint.protocol.sender import UNLIMITED, Sender
from hushpoint.protocol.topics import STATUS, Topic

MAX_FRAMES_PER_SECOND = 5000  # from one peer


@dataclass(frozen=True)
class Identity:
    site: str
    name: str
    signer: Signer


@dataclass(frozen=True)
class Delivery:
    """Answer it with `accept`, once it is on disk, or with `refuse`."""

    peer: str
    transfer: bytes
    message: Message


@dataclass(frozen=True)
class Settled:
    token: Hashable
    answer: bytes


@dataclass(frozen=True)
class Refused:
    token: Hashable
    reason: str


@dataclass(frozen=True)
class Seen:
    party: str
    online: bool


Event = Delivery | Settled | Refused | Seen


class Endpoint:
    def __init__(self, identity: Identity, directory: Directory, *, seed: int | None = None) -> None:
        """`seed` is for tests. Without it, the jitter comes from the system's randomness."""
        self.identity = identity
        self.rejected: Counter[str] = Counter()
        self._directory, jitter = directory, random.Random(seed)
        self._senders: dict[str, Sender] = defaultdict(lambda: Sender(jitter))
        self._receiver = Receiver()
        self._replies = Replies()
        self._polls = 0  # sent or heard
        self._second, self._frames_this_second = 0, Counter[str]()

    def send(self, peer: str, token: Hashable, message: Message) -> None:
        """Sent again and again until a `Settled` event with this token."""
        self.send_encoded(peer, token, message.KIND, msgspec.msgpack.encode(message))

    def send_encoded(self, peer: str, token: Hashable, kind: str, body: bytes) -> None:
        self._senders[peer].add(token, kind, body)

    def cancel(self, peer: str, token: Hashable) -> None:
        self._senders[peer].cancel(token)

    def accept(self, delivery: Delivery, answer: Any = None) -> None:
        receipt = Receipt(delivery.transfer, b"" if answer is None else msgspec.msgpack.encode(answer))
        self._receiver.remember(delivery.peer, receipt)
        self._replies.add(delivery.peer, receipt)

    def refuse(self, delivery: Delivery, reason: str, wait: int = 0) -> None:
        self._replies.add(delivery.peer, Refusal(delivery.transfer, reason[:500], wait))

    def count_rejected(self, peer: str, error: RejectedError) -> None:
        self.rejected[error.reason] += 1

    def hurry(self, now: float) -> None:
        for sender in self._senders.values():
            sender.hurry(now)

    def presence(self, online: bool) -> tuple[str, bytes]:
        return self._signed(STATUS, Presence(online))

    def outgoing(self, now: float, limit: int = UNLIMITED) -> list[tuple[str, bytes]]:
        """The topics and payloads to publish now. Replies and own messages each have a right to half of `limit`."""
        replies = self._replies.take(limit // 2)
        own: list[tuple[str, Frame]] = []
        for peer in [peer for peer, sender in self._senders.items() if sender.is_idle]:
            del self._senders[peer]  # or every turn would visit every device
        for peer, sender in self._senders.items():
            own += [(peer, frame) for frame in sender.frames(now, limit - len(replies) - len(own))]
        replies += self._replies.take(limit - len(replies) - len(own))
        self._polls += sum(isinstance(frame, Poll) for _, frame in own)
        return [self._signed(peer, frame) for peer, frame in (*replies, *own)]

    def receive(self, topic_text: str, payload: bytes, now: float) -> Event | None:
        topic = Topic.parse(topic_text)
        try:
            if topic is None or topic.site != self.identity.site or topic.recipient not in (self.identity.name, STATUS):
                raise RejectedError("topic", "its topic is not for this party")
            own_status = (topic.recipient, topic.sender) == (STATUS, self.identity.name)
            key = self.identity.signer.public_key if own_status else self._directory.public_key(topic.sender)
            if key is None:
                raise RejectedError("sender", "it is not enrolled, or has been revoked")
            frame = verify_frame(payload, topic, key)
            if isinstance(frame, Presence) != (topic.recipient == STATUS):
                raise RejectedError("topic", "its frame does not belong on its topic")
            self._limit_rate(topic.sender, now)
            return self._handle(topic.sender, frame, now)
        except RejectedError as error:
            self.count_rejected(topic.sender if topic else "an unknown topic", error)
            return None

    def _handle(self, peer: str, frame: Frame, now: float) -> Event | None:
        sender = self._senders[peer]
        if isinstance(frame, Reply):
            sender.heard()
        match frame:
            case Chunk():
                return self._take(peer, frame, now)
            case Poll():
                self._polls += 1
                self._replies.add(peer, self._receiver.answer(peer, frame))
            case Progress():
                sender.progressed(frame, now)
            case Receipt():
                if (token := sender.settle(frame.transfer)) is None:
                    raise RejectedError("repeat", "nothing waits for this receipt")
                return Settled(token, frame.answer)
            case Refusal():
                token = sender.pause(frame.transfer, now, frame.wait)
                return None if token is None else Refused(token, frame.reason)
            case Presence():
                if frame.online:
                    sender.hurry(now)
                return Seen(peer, frame.online)
        return None

    def _take(self, peer: str, chunk: Chunk, now: float) -> Delivery | None:
        if receipt := self._receiver.receipt_for(peer, chunk.transfer):
            if chunk.index in (0, chunk_count(chunk.size) - 1):
                self._replies.add(peer, receipt)
            raise RejectedError("repeat", "it has its receipt already")
        try:
            self._check_allowed(peer, chunk)
            taken = self._receiver.take(peer, chunk, now)
            if isinstance(taken, bytes):
                return Delivery(peer, chunk.transfer, _decode(chunk.kind, taken))
        except RejectedError as error:
            self._replies.add(peer, Refusal(chunk.transfer, str(error)[:500]))
            raise
        if taken:
            self._replies.add(peer, taken)
        return None

    def _check_allowed(self, peer: str, chunk: Chunk) -> None:
        limit = self._directory.size_limit(peer, chunk.kind) if chunk.kind in KINDS else 0
        if not limit:
            raise RejectedError("kind", f"{peer} may not send a message of the kind {chunk.kind[:20]!r}")
        if chunk.size > limit:
            raise RejectedError(
                "size", f"a message of {chunk.size} bytes is over the limit of {limit} for {chunk.kind}"
            )

    def _limit_rate(self, peer: str, now: float) -> None:
        """Counted after the signature, so that a forger cannot spend a peer's allowance."""
        if int(now) != self._second:
            self._second = int(now)
            self._frames_this_second.clear()
            self._receiver.expire(now)
        self._frames_this_second[peer] += 1
        if self._frames_this_second[peer] > MAX_FRAMES_PER_SECOND:
            raise RejectedError("rate", f"it sends more than {MAX_FRAMES_PER_SECOND} messages a second")

    def _signed(self, recipient: str, frame: Frame) -> tuple[str, bytes]:
        topic = Topic(self.identity.site, recipient, self.identity.name)
        return str(topic), sign_frame(frame, topic, self.identity.signer)


def _decode(kind: str, body: bytes) -> Message:
    try:
        return msgspec.msgpack.decode(body, type=KINDS[kind])
    except (ValueError, RecursionError) as error:
        raise RejectedError("malformed", f"its body cannot be read ({error})") from None
