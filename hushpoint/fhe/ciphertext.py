"""A ciphertext as plain numbers, and its one format on the wire and on disk. docs/formats.md has the specification."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hushpoint.arrays import Residues
from hushpoint.errors import HushpointError

MAGIC = b"HPCT"
VERSION = 1

# Magic, version, log2 of the ring, polynomials, primes, whether a rescale is pending, and the scale.
_HEADER = struct.Struct("<4sBBBBBd")
_GROUP = 8  # so many residues of any width end on a whole byte


class BadCiphertextError(HushpointError):
    """Bytes are no ciphertext, or not one of this plan."""


@dataclass(frozen=True)
class Ciphertext:
    """Keys are held the same way. A polynomial is in evaluation form, where both libraries order it alike."""

    residues: Residues  # by polynomial, prime and root
    primes: tuple[int, ...]
    scale: float = 1.0
    is_pending: bool = False  # it is a product that has not been rescaled

    def __post_init__(self) -> None:
        if not 1 <= self.scale < math.inf:
            raise BadCiphertextError(f"a ciphertext has the scale {self.scale}")
        if np.any(self.residues.max(axis=(0, 2)) >= np.array(self.primes, np.uint64)):
            raise BadCiphertextError("a ciphertext has a residue that is not below its prime")

    def lowered(self, levels: int) -> "Ciphertext":
        return replace(self, residues=self.residues[:, : levels + 1], primes=self.primes[: levels + 1])


def packed_size(ring: int, primes: Sequence[int], polynomials: int = 2) -> int:
    return _HEADER.size + 8 * len(primes) + polynomials * ring * sum(prime.bit_length() for prime in primes) // 8


def pack(ciphertext: Ciphertext) -> bytes:
    (polynomials, count, ring), primes = ciphertext.residues.shape, ciphertext.primes
    fields = ring.bit_length() - 1, polynomials, count, ciphertext.is_pending, ciphertext.scale
    header = _HEADER.pack(MAGIC, VERSION, *fields) + struct.pack(f"<{count}Q", *primes)
    bodies = (_pack_bits(ciphertext.residues[:, at], prime.bit_length()) for at, prime in enumerate(primes))
    return b"".join([header, *bodies])


def unpack(data: bytes, ring: int, primes: Sequence[int], polynomials: int = 2) -> Ciphertext:
    """Its primes must be the first of `primes`. Nothing is allocated before its size is known to be right."""
    if len(data) < _HEADER.size or not data.startswith(MAGIC):
        raise BadCiphertextError("a ciphertext lacks its header")
    _, version, ring_bits, has_polynomials, count, pending, scale = _HEADER.unpack_from(data)
    if version != VERSION:
        raise BadCiphertextError(f"a ciphertext has version {version}, and this release reads version {VERSION}")
    own = tuple(primes[:count])
    stated = data[_HEADER.size : _HEADER.size + 8 * count]
    if not 0 < count == len(own) or 1 << ring_bits != ring or stated != struct.pack(f"<{count}Q", *own):
        raise BadCiphertextError("a ciphertext's ring or primes are not its plan's")
    if has_polynomials != polynomials or pending > 1:
        raise BadCiphertextError("a ciphertext's header is malformed")
    if len(data) != (size := packed_size(ring, own, polynomials)):
        raise BadCiphertextError(f"a ciphertext has {len(data)} bytes where {size} are expected")
    residues, start = np.empty((polynomials, count, ring), np.uint64), _HEADER.size + len(stated)
    for at, prime in enumerate(own):
        stop = start + polynomials * ring * prime.bit_length() // 8
        residues[:, at] = _unpack_bits(data[start:stop], prime.bit_length()).reshape(polynomials, ring)
        start = stop
    return Ciphertext(residues, own, scale, bool(pending))


def _pack_bits(values: Residues, width: int) -> bytes:
    groups = values.reshape(-1, _GROUP)
    packed = np.zeros((len(groups), width + 9), np.uint8)
    for place in range(_GROUP):
        first, shift = divmod(place * width, 8)
        packed[:, first : first + 8].view("<u8")[:, 0] |= groups[:, place] << np.uint64(shift)
        if shift + width > 64:
            packed[:, first + 8] = groups[:, place] >> np.uint64(64 - shift)
    return packed[:, :width].copy().tobytes()  # without the copy, NumPy goes byte by byte


def _unpack_bits(data: bytes, width: int) -> Residues:
    packed = np.zeros((len(data) // width, width + 9), np.uint8)
    packed[:, :width] = np.frombuffer(data, np.uint8).reshape(-1, width)
    groups = np.empty((len(packed), _GROUP), np.uint64)
    for place in range(_GROUP):
        first, shift = divmod(place * width, 8)
        groups[:, place] = packed[:, first : first + 8].view("<u8")[:, 0] >> np.uint64(shift)
        if shift + width > 64:
            groups[:, place] |= packed[:, first + 8].astype(np.uint64) << np.uint64(64 - shift)
    groups &= np.uint64(2**width - 1)
    return groups
