"""A detector's stored form. docs/formats.md describes it."""

from typing import Any

import msgspec
import numpy as np

from hushpoint.arrays import Numbers
from hushpoint.detectors.live.detector import LiveDetector


def encode(detector: LiveDetector) -> bytes:
    return msgspec.msgpack.encode(detector, enc_hook=_to_builtins)


def decode(data: bytes) -> LiveDetector:
    return msgspec.msgpack.decode(data, type=LiveDetector, dec_hook=_to_array)


def _to_builtins(value: Any) -> Any:
    return (value.dtype.str, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value.item()


def _to_array(kind: type, stored: Any) -> Numbers:
    dtype, shape, data = stored
    return np.frombuffer(data, dtype).reshape(shape).copy()
