"""The one module that imports SEAL. It moves residues into SEAL's objects, and out of them.

SEAL reads and writes only its own form, which changes with its version. So that form is never stored or sent: it is
made here, from checked residues, for the SEAL that is running.
"""

import functools
import os
import select
import struct
import tempfile
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import zstandard
from tenseal import sealapi as seal

from hushpoint.arrays import Floats, Ints, Residues
from hushpoint.errors import HushpointError
from hushpoint.fhe.ciphertext import Ciphertext

__all__ = ["SealContext", "seal"]

SECURITY = seal.SEC_LEVEL_TYPE.TC128
SEED_BYTES = 65  # the kind of SEAL's generator, and its seed

_MAX_CHECKED_RING = 2**15  # SEAL's table ends here
_HEADER = struct.Struct("<HBBBBxxQ")  # magic, own size, two versions, compression, whole size
_CIPHERTEXT = struct.Struct("<4Q?QQQdQ")  # parameters' id, evaluation form, polynomials, ring, primes, scale, a one
_PLAIN, _ZLIB = 0, 1
_READ_AHEAD = 2**18  # SEAL reads a compressed object in parts of this size

SeededKey = Sequence[tuple[Ciphertext, bytes]]  # for each digit, its first polynomial and the seed of its second


class SealContext:
    """SEAL keeps the last prime for key switching, and ciphertexts have the others."""

    def __init__(self, ring: int, primes: Sequence[int], *, with_levels: bool = False) -> None:
        """Tables for the levels below the top take hundreds of megabytes, and only evaluation needs them."""
        self.ring, self.primes = ring, tuple(primes)
        parameters = seal.EncryptionParameters(seal.SCHEME_TYPE.CKKS)
        parameters.set_poly_modulus_degree(ring)
        parameters.set_coeff_modulus([seal.Modulus(prime) for prime in primes])
        security = SECURITY if ring <= _MAX_CHECKED_RING else seal.SEC_LEVEL_TYPE.NONE
        self.native = seal.SEALContext(parameters, with_levels, security)
        if not self.native.parameters_set():
            raise HushpointError(f"SEAL refuses the plan ({self.native.parameters_error_message()})")
        self.ids: dict[int, list[int]] = {}  # by the number of primes
        level = self.native.key_context_data()
        while level:
            self.ids[len(level.parms().coeff_modulus())] = level.parms_id()
            level = level.next_context_data()

    @functools.cached_property
    def evaluator(self) -> Any:
        return seal.Evaluator(self.native)

    def encode(self, values: Floats | float, primes: int, scale: float) -> Any:
        slots: Any = values
        if isinstance(values, np.ndarray):
            slots = np.empty(self.ring // 2)
            slots[_slot_order(self.ring)] = values
            slots = slots.tolist()
        self._encoder.encode(slots, self.ids[primes], scale, plaintext := seal.Plaintext())
        return plaintext

    def decode(self, plaintext: Any) -> Floats:
        return np.array(self._encoder.decode_double(plaintext))[_slot_order(self.ring)]

    def to_ciphertext(self, ciphertext: Ciphertext) -> Any:
        return self._loaded(seal.Ciphertext(), self._polynomials(ciphertext))

    def to_public_key(self, key: Ciphertext) -> Any:
        return self._loaded(seal.PublicKey(), self._polynomials(key))

    def to_secret_key(self, key: Ciphertext) -> Any:
        """Encrypting and decrypting never use its residues for the last prime, so those may be missing."""
        residues = np.zeros((len(self.primes), self.ring), np.uint64)
        residues[: len(key.primes)] = key.residues[0]
        head = struct.pack("<4QQd", *self.ids[len(self.primes)], residues.size, 1.0)
        if hasattr(os, "memfd_create"):
            return self._loaded(seal.SecretKey(), [head, *_array(residues)])
        with _pipe_holding([head, *_array(residues)]) as path:
            (secret := seal.SecretKey()).load(self.native, path)
        return secret

    def to_switching_key(self, key: SeededKey, element: int | None) -> Any:
        """For the automorphism with this Galois element, or with None for products."""
        body = [self._switching_head(element, len(key))]
        for first, seed in key:
            body += _framed(self._polynomials(first, seed))
        return self._loaded(seal.RelinKeys() if element is None else seal.GaloisKeys(), body)

    def expanded(self, first: Ciphertext, seed: bytes) -> Residues:
        """The polynomial that SEAL draws from a digit's seed."""
        key = self._loaded(seal.PublicKey(), self._polynomials(first, seed))  # its data does not keep it alive
        return np.asarray(self.from_ciphertext(key.data()).residues[1])

    def from_ciphertext(self, native: Any) -> Ciphertext:
        shape = native.size(), native.coeff_modulus_size(), self.ring
        residues = np.frombuffer(_saved(native), "<u8", offset=_CIPHERTEXT.size + _HEADER.size + 8).reshape(shape)
        return Ciphertext(residues, self.primes[: shape[1]], native.scale)

    def from_secret_key(self, native: Any) -> Ciphertext:
        """Number by number, so that it passes through no file."""
        plaintext = native.data()
        residues = np.fromiter(map(plaintext.data, range(plaintext.coeff_count())), np.uint64)
        return Ciphertext(residues.reshape(1, len(self.primes), self.ring), self.primes)

    def from_switching_key(self, serializable: Any, element: int | None) -> SeededKey:
        data, words, digits = _saved(serializable), len(self.primes) * self.ring, len(self.primes) - 1
        head = _HEADER.size + _CIPHERTEXT.size + _HEADER.size + 8
        size = head + 8 * words + _HEADER.size + SEED_BYTES
        first = len(self._switching_head(element, digits))
        return [
            (
                Ciphertext(np.frombuffer(data, "<u8", words, start + head).reshape(1, -1, self.ring), self.primes),
                data[start + size - SEED_BYTES : start + size],
            )
            for start in range(first, first + digits * size, size)
        ]

    @functools.cached_property
    def _encoder(self) -> Any:
        return seal.CKKSEncoder(self.native)

    def _switching_head(self, element: int | None, digits: int) -> bytes:
        """SEAL keeps a list with a place for each element, and the places before this one are empty."""
        index = (element or 0) // 2
        return struct.pack(f"<4QQ{8 * index}xQ", *self.ids[len(self.primes)], index + 1, digits)

    def _polynomials(self, given: Ciphertext, seed: bytes = b"") -> list[Any]:
        count = len(given.primes)
        head = _CIPHERTEXT.pack(*self.ids[count], True, 2, self.ring, count, given.scale, 1)
        return [head, *_array(given.residues), *(_framed([seed]) if seed else [])]

    def _loaded(self, native: Any, body: list[Any]) -> Any:
        with _scratch_file() as (file, path):
            file.writelines(_framed(body))
            file.seek(0)
            native.load(self.native, path)
        return native


@functools.cache
def _slot_order(ring: int) -> Ints:
    """Slot j is the root 5^j in OpenFHE and 3^j in SEAL. For real values a root and its conjugate are alike."""
    place, ours, theirs, order = np.empty(2 * ring, np.int64), 1, 1, []
    for slot in range(ring // 2):
        place[theirs] = place[2 * ring - theirs] = slot
        order.append(ours)
        ours, theirs = 5 * ours % (2 * ring), 3 * theirs % (2 * ring)
    return place[order]


def _array(residues: Residues) -> list[Any]:
    return _framed([struct.pack("<Q", residues.size), np.ascontiguousarray(residues).data.cast("B")])


def _framed(body: list[Any], compression: int = _PLAIN) -> list[Any]:
    own = seal.Serialization.SEALHeader()
    size = _HEADER.size + sum(map(len, body))
    return [_HEADER.pack(own.magic, _HEADER.size, own.version_major, own.version_minor, compression, size), *body]


def _saved(native: Any) -> bytes:
    with _scratch_file() as (file, path):
        native.save(path)
        file.seek(0)
        compression = _HEADER.unpack(file.read(_HEADER.size))[4]
        return file.read() if compression == _PLAIN else zstandard.ZstdDecompressor().stream_reader(file).read()


@contextmanager
def _scratch_file() -> Iterator[tuple[IO[bytes], str]]:
    """SEAL takes only paths. Linux has files in memory; elsewhere this one is on disk, and takes no secret."""
    with os.fdopen(os.memfd_create("seal"), "w+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile() as file:
        yield file, f"/dev/fd/{file.fileno()}"


@contextmanager
def _pipe_holding(body: list[Any]) -> Iterator[str]:
    """SEAL cannot measure a pipe. So it needs zlib, whose data says where it ends, and then reads past that end."""
    data = b"".join([*_framed([zlib.compress(b"".join(body), 1)], _ZLIB), bytes(_READ_AHEAD)])
    reading, writing = os.pipe()

    def write() -> None:
        with os.fdopen(writing, "wb", buffering=0) as pipe:
            pipe.write(data)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    with os.fdopen(reading, "rb") as pipe:
        select.select([pipe], [], [])  # SEAL holds the interpreter's lock, so the one write must have begun
        yield f"/dev/fd/{reading}"
        pipe.read()
    writer.join()
