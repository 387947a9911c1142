"""gzip, bzip2 and xz, and how large anything may grow when it is unpacked."""

import importlib
import io
import re
from typing import BinaryIO

from hushpoint.errors import InputError
from hushpoint.readings.formats.damage import as_damage
from hushpoint.text import in_bytes

MAX_UNPACKED_BYTES = 2_000_000_000

_ALWAYS_ALLOWED_BYTES = 64_000_000
_MAX_RATIO = 200  # logs shrink to between a third and a fiftieth
_PIECE_BYTES = 1 << 20


def is_compressed(head: bytes) -> bool:
    return re.match(rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ\0", head) is not None


def check_unpacked_size(unpacked: int, packed: int) -> None:
    limit = min(MAX_UNPACKED_BYTES, max(_ALWAYS_ALLOWED_BYTES, _MAX_RATIO * packed))
    if unpacked > limit:
        raise InputError(f"unpacked, it is larger than {in_bytes(limit)}", "if that is right, save it as plain CSV")


def unpacked(file: BinaryIO) -> BinaryIO:
    """It is unpacked once and thrown away, so that damage or too great a size is found before any of it is parsed."""
    packed, size = file.seek(0, io.SEEK_END), 0
    file.seek(0)
    head = file.read(2)
    file.seek(0)
    # Imported only now: a small agent does without their memory, and some Pythons are built without them.
    module = importlib.import_module({b"BZ": "bz2", b"\xfd7": "lzma"}.get(head, "gzip"))
    inner: BinaryIO = module.open(file)
    with as_damage("compressed"):
        while piece := inner.read(_PIECE_BYTES):
            check_unpacked_size(size := size + len(piece), packed)
    inner.seek(0)
    return inner
