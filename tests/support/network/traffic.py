"""What the broker can read of a device's rows."""

import msgspec
import numpy as np

from hushpoint.protocol.envelope import _BODY_AT, _decoder
from hushpoint.protocol.frames import Chunk


def idle_then_running(change, size=100_000):
    """Lines without times, whose width shows the change."""
    values = np.where(np.arange(size) >= change, np.random.default_rng(change).integers(1400, 1600, size), 0)
    return [b"%d\n" % value for value in values]


def bodies_on_the_wire(published, *kinds):
    chunks = {}
    for _, payload in published:
        frame = payload and _decoder.decode(payload[_BODY_AT:])
        if isinstance(frame, Chunk) and frame.kind in kinds:
            chunks.setdefault(frame.transfer, {})[frame.index] = frame.data, frame.size
    bodies = [(b"".join(data for _, (data, _) in sorted(parts.items())), parts[0][1]) for parts in chunks.values()]
    return [body for body, size in bodies if len(body) == size]


def messages_on_the_wire(published, kind):
    return [msgspec.msgpack.decode(body) for body in bodies_on_the_wire(published, kind)]


def rows_on_the_wire(published):
    """Every field and size of each message's rows, but random ones by their length, and times from the first on."""
    decoded = [(msgspec.msgpack.decode(body), len(body)) for body in bodies_on_the_wire(published, "rows", "upload")]
    messages = [{**part, "size": size} for message, size in decoded for part in message.get("parts", [message])]
    start = messages[0]["rows"][0][3] if messages else 0
    for message in messages:
        message |= {key: len(message[key]) for key in ("stream", "key_set", "run", "data", "nonce") if key in message}
        message["rows"] = [
            (number, count, round(first - start, 4), round(last - start, 4), closes, name[8:])
            for number, name, count, first, last, closes in message["rows"]
        ]
    return messages
