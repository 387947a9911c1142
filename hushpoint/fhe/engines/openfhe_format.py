"""Find the residues in OpenFHE 1.6.1's binary form, without OpenFHE.

Its keys are kept in that form, and so were the ciphertexts of the first release. Each array of residues stands between
its length and its prime, and the rest is framing.
"""

import re
import struct
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from hushpoint.arrays import Residues
from hushpoint.fhe.ciphertext import BadCiphertextError, Ciphertext
from hushpoint.fhe.modulus_chain import ModulusChain

_TRAILER = struct.Struct("<Id24x")  # of a ciphertext: the degree of its scale, and the scale
_MAX_FRAMING_BYTES = 10_000  # between two arrays
_KEY_TAG = re.compile(rb"\x20\0{7}([0-9a-f]{32})")


@dataclass(frozen=True)
class Template:
    """An object's framing alone, into which other residues can be set."""

    framing: list[bytes]

    @classmethod
    def of(cls, data: bytes, chain: ModulusChain) -> "Template":
        starts = [start for start, _ in _find_arrays(data, chain.ring, chain.primes + chain.special)]
        ends = [0, *(start + 8 * chain.ring for start in starts)]
        return cls([data[end:start] for end, start in zip(ends, [*starts, len(data)], strict=True)])

    def filled(self, arrays: Iterable[Residues]) -> bytes:
        pairs = zip(self.framing[:-1], arrays, strict=True)
        return b"".join([*(part for frame, array in pairs for part in (frame, array.data)), self.framing[-1]])


def read_polynomials(data: bytes, chain: ModulusChain, polynomials: int) -> Ciphertext:
    """A public key has two, and a secret key one."""
    found = _find_arrays(data, chain.ring, chain.primes)
    primes = chain.primes[: len(found) // polynomials]
    if not primes or [prime for _, prime in found] != list(primes * polynomials):
        raise BadCiphertextError("a key or ciphertext in OpenFHE's form does not fit its plan")
    arrays = [np.frombuffer(data, "<u8", chain.ring, start) for start, _ in found]
    return Ciphertext(np.stack(arrays).reshape(polynomials, len(primes), chain.ring), primes)


def read_ciphertext(data: bytes, chain: ModulusChain) -> Ciphertext:
    polynomials = read_polynomials(data, chain, 2)
    degree, scale = _TRAILER.unpack(data[-_TRAILER.size :])
    if degree not in (1, 2):
        raise BadCiphertextError("a ciphertext in OpenFHE's form has a malformed end")
    return Ciphertext(polynomials.residues, polynomials.primes, scale, degree == 2)


def primes_in(data: bytes, chain: ModulusChain) -> tuple[int, ...]:
    """Of each array in turn, as far as they are the chain's."""
    return tuple(prime for _, prime in _find_arrays(data, chain.ring, chain.primes + chain.special))


def key_tag(key: bytes) -> str:
    """OpenFHE finds a ciphertext's evaluation keys by this name."""
    if not (found := _KEY_TAG.search(key, 0, _MAX_FRAMING_BYTES)):
        raise BadCiphertextError("a key in OpenFHE's form has no tag")
    return found[1].decode()


def _find_arrays(data: bytes, ring: int, primes: Collection[int]) -> list[tuple[int, int]]:
    """Where each array starts, and its prime."""
    found, length, at, framing = [], struct.pack("<Q", ring), 0, 0
    while (at := data.find(length, at, framing + _MAX_FRAMING_BYTES)) >= 0:
        end = at + 8 + 8 * ring
        # The first number of a file has its class's version before it.
        following = (int.from_bytes(data[end + skip : end + skip + 8], "little") for skip in (0, 4))
        if prime := next((number for number in following if number in primes), None):
            found.append((at + 8, prime))
            at = framing = end
        else:
            at += 1
    return found
