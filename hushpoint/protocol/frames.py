"""What one MQTT message can say."""

from typing import Annotated

import msgspec

CHUNK_BYTES = 119_000  # with its envelope, under 120 kB
MAX_ASKED_WAIT = 600

TransferId = Annotated[bytes, msgspec.Meta(min_length=16, max_length=16)]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**48)]


class _Frame(msgspec.Struct, frozen=True, array_like=True):
    pass


class Chunk(_Frame, frozen=True, tag=1):
    transfer: TransferId  # the start of the whole body's SHA-256
    kind: str
    size: Count
    index: Count
    data: bytes


class Poll(_Frame, frozen=True, tag=2):
    """How far have you got? It travels behind the chunks, so the answer tells lost ones from slow ones."""

    transfer: TransferId
    attempt: Count
    sent: Count


class Progress(_Frame, frozen=True, tag=3):
    transfer: TransferId
    have: Count  # chunks, counted from the first without a hole
    attempt: Count = 0  # these two echo a poll
    sent: Count = 0


class Receipt(_Frame, frozen=True, tag=4):
    """The message has been dealt with, and whatever it changed is on the receiver's disk."""

    transfer: TransferId
    answer: bytes = b""


class Refusal(_Frame, frozen=True, tag=5):
    """Nothing was stored. The sender keeps the message and tries again later."""

    transfer: TransferId
    reason: Annotated[str, msgspec.Meta(max_length=500)]
    wait: Annotated[int, msgspec.Meta(ge=0, le=MAX_ASKED_WAIT)] = 0  # seconds, before it is worth sending again


class Presence(_Frame, frozen=True, tag=6):
    online: bool


Frame = Chunk | Poll | Progress | Receipt | Refusal | Presence


def chunk_count(size: int) -> int:
    return max(1, -(-size // CHUNK_BYTES))
