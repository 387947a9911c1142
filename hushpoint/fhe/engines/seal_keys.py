"""Keys that SEAL makes, for plans with one prime to a digit. Both engines evaluate with them."""

import functools
from collections.abc import Iterator

import msgspec
import numpy as np

from hushpoint.arrays import Residues
from hushpoint.fhe import keys
from hushpoint.fhe.ciphertext import BadCiphertextError, pack, unpack
from hushpoint.fhe.engines.seal_library import SEED_BYTES, SealContext, SeededKey, seal
from hushpoint.fhe.modulus_chain import ModulusChain, modulus_chain
from hushpoint.fhe.plan import Plan


@functools.lru_cache(1)
def key_context(chain: ModulusChain, *, with_levels: bool = False) -> SealContext:
    chain.check_security()
    return SealContext(chain.ring, chain.primes + chain.special[:1], with_levels=with_levels)


def generate_keys(plan: Plan) -> Iterator[tuple[str, bytes]]:
    """Each key by name, one at a time, since together they can take gigabytes."""
    context = key_context(modulus_chain(plan.parameters))
    generator = seal.KeyGenerator(context.native)
    generator.create_public_key(public := seal.PublicKey())
    yield keys.PUBLIC, pack(context.from_ciphertext(public.data()).lowered(plan.parameters.depth))
    yield keys.SECRET, pack(context.from_secret_key(generator.secret_key()).lowered(plan.parameters.depth))
    yield keys.MULTIPLY, _packed(context.from_switching_key(generator.create_relin_keys(), None))
    for step in plan.rotations:
        element = keys.galois_element(step, context.ring)
        yield keys.rotation(step), _packed(context.from_switching_key(generator.create_galois_keys([element]), element))


def read_switching_key(data: bytes, context: SealContext) -> SeededKey:
    digits = msgspec.msgpack.decode(data, type=list[tuple[bytes, bytes]])
    key = [(unpack(first, context.ring, context.primes, polynomials=1), seed) for first, seed in digits]
    if [(first.primes, len(seed)) for first, seed in key] != [(context.primes, SEED_BYTES)] * (len(context.primes) - 1):
        raise BadCiphertextError("an evaluation key does not fit its plan")
    return key


def in_openfhe_order(data: bytes, chain: ModulusChain, step: int | None) -> Iterator[Residues]:
    """OpenFHE lists every digit's second polynomial, and then every first.

    It also switches keys before an automorphism, and SEAL after. So a rotation key is permuted by the inverse.
    """
    context, bits = key_context(chain), chain.ring.bit_length() - 1
    key = read_switching_key(data, context)
    reversed_bits = sum(((np.arange(chain.ring) >> bit) & 1) << (bits - 1 - bit) for bit in range(bits))
    inverse = keys.galois_element(-(step or 0), chain.ring)
    order = np.take(reversed_bits, (2 * reversed_bits + 1) * inverse % (2 * chain.ring) // 2)
    for first, seed in key:
        yield from np.take(context.expanded(first, seed), order, axis=1)
    for first, _ in key:
        yield from np.take(first.residues[0], order, axis=1)


def _packed(key: SeededKey) -> bytes:
    return msgspec.msgpack.encode([(pack(first), seed) for first, seed in key])
