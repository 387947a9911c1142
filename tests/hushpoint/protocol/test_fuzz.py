"""Nothing that arrives may raise, signed or not. HUSHPOINT_FUZZ_SECONDS makes it run for longer."""

import os
import random
import time

import msgspec

from hushpoint.protocol.endpoint import Delivery
from hushpoint.protocol.envelope import _purpose
from hushpoint.protocol.frames import Chunk, Poll, Presence, Progress, Receipt, Refusal
from hushpoint.protocol.messages import (
    Health,
    LookBack,
    Pad,
    PadWish,
    Probe,
    Roster,
    RosterStream,
    RowHeader,
    RowRequest,
    Rows,
    Upload,
    Waiting,
    WaitingRows,
    WindowResult,
)
from hushpoint.protocol.sender import transfer_id
from hushpoint.protocol.topics import Topic
from hushpoint.streams.rows import RowSpan
from tests.support.network.endpoints import SITE, endpoint, signer

NAME, TOKEN = "a" * 16, bytes(16)
MESSAGES = [
    Rows(NAME, NAME, TOKEN, 0, [RowHeader(0, TOKEN, 3, 1.0, 2.0, True)], bytes(12), TOKEN),
    Upload([Rows(NAME, NAME, TOKEN, 0, [RowHeader(0, TOKEN, 3, 1.0, 2.0)], b"")], b"ciphertext"),
    Waiting(TOKEN, 1, [WaitingRows(NAME, 0, 1.0, RowHeader(0, TOKEN, 3, 1.0, 2.0))]),
    RowRequest({NAME: 1}),
    Probe(TOKEN, {NAME: NAME}),
    Pad(NAME, NAME, TOKEN, 1, b"cos", b"sin"),
    Roster(1, {"pi": bytes(32)}, [RosterStream(NAME, "level", "pi", NAME, True, 1, 1, {"mean": 0.1})]),
    LookBack(NAME, [NAME], 0.0, 1.0),
    WindowResult(NAME, NAME, NAME, 0, 2, [RowSpan(0, 3, 1.0, 2.0)], {"mean": [b"x"]}, 0.5),
    Health(1, 1.0, 1.0, 15.0, 1, [PadWish(NAME, TOKEN, 1)], [], ["a problem"]),
]
FRAMES = [
    Chunk(TOKEN, "pad", 200_000, 1, b"data"),
    Poll(TOKEN, 1, 1),
    Progress(TOKEN, 1, 1, 1),
    Receipt(TOKEN, b"answer"),
    Refusal(TOKEN, "why"),
    Presence(True),
]
NASTY = [
    b"\xff" * 9,
    b"\xdd\xff\xff\xff\xff",
    b"\xdf\xff\xff\xff\xff",
    b"\xc6\xff\xff\xff\xff",
    b"\x91" * 5000,
    b"\xc1",
]
NASTY += [b"\xcb\x7f\xf8" + bytes(6), b"\xcf" + b"\xff" * 8, b"\xa3\xed\xa0\x80", b"\xd6\xff\0\0\0\0", b"\x81\x90\x01"]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(
            [b"", rng.randbytes(1), rng.randbytes(1), rng.choice(NASTY)]
        )
    return bytes(data)


def payload_for(topic, rng):
    """Spoilt at one of three depths: the envelope, the signed frame, or the signed and hashed message."""
    depth, message = rng.randrange(3), rng.choice(MESSAGES)
    body = mutated(msgspec.msgpack.encode(message), rng)
    whole = Chunk(transfer_id(body), message.KIND + "?" * (rng.random() < 0.02), len(body), 0, body)
    frame = msgspec.msgpack.encode(whole if depth == 2 else rng.choice([whole, *FRAMES]))
    frame = mutated(frame, rng) if depth == 1 else frame
    sealed = b"HP\x01" + signer(topic.sender).sign(_purpose(topic), frame) + frame
    return mutated(sealed, rng) if depth == 0 else sealed


def test_no_payload_raises():
    rng, curator, delivered, rounds = random.Random(0), endpoint("curator"), 0, 0
    deadline = time.monotonic() + float(os.environ.get("HUSHPOINT_FUZZ_SECONDS", 0))
    while (rounds := rounds + 1) < 4000 or time.monotonic() < deadline:
        topic = Topic(SITE, rng.choice(["curator"] * 9 + ["status"]), "owner")
        text = str(topic) if rng.random() < 0.95 else mutated(str(topic).encode(), rng).decode(errors="replace")
        if isinstance(event := curator.receive(text, payload_for(topic, rng), rounds), Delivery):
            delivered += 1
            curator.refuse(event, "so that it is no repeat next time")
        curator.outgoing(rounds)
    print(f"{rounds} payloads")
    assert delivered > 30
    assert set(curator.rejected) >= {"malformed", "signature", "topic", "kind", "version"}
