"""The primes of a plan, and each level's scale. They are those that OpenFHE 1.6.1 picks, and SEAL is given them."""

import functools
import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

from hushpoint.errors import InputError
from hushpoint.fhe.plan import KEY_SWITCH_PRIME_BITS, Parameters

# The longest modulus that each ring allows at 128-bit classical security (Homomorphic Encryption Standard).
MODULUS_LIMITS = {2**13: 218, 2**14: 438, 2**15: 881, 2**16: 1747, 2**17: 3523}

_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)  # with these, Miller-Rabin is exact below 2^64


@dataclass(frozen=True)
class ModulusChain:
    ring: int
    primes: tuple[int, ...]  # a ciphertext with n levels left has the first n + 1
    special: tuple[int, ...]  # for key switching
    scales: tuple[float, ...]  # by the levels that are left

    def check_security(self) -> None:
        """SEAL knows the limits only up to ring 2^15, and is not always shown the special primes."""
        bits, limit = math.prod(self.primes + self.special).bit_length(), MODULUS_LIMITS.get(self.ring, 0)
        if bits > limit:
            cause = f"a plan has a modulus of {bits} bits, and ring {self.ring} allows {limit} at 128-bit security"
            raise InputError(cause, "enrol its streams again")


@functools.cache
def modulus_chain(parameters: Parameters) -> ModulusChain:
    """From the top down, each prime lies close to its level's scale, below and above in turn."""
    order = 2 * parameters.ring
    primes = [_prime_from(2**parameters.scale_bits + 1, order, ())]
    scales = [float(primes[0])]
    for turn in range(parameters.depth):
        scales.append(scales[-1] * scales[-1] / primes[-1])
        if turn < parameters.depth - 1:
            step = order if turn % 2 else -order
            primes.append(_prime_from(int(scales[-1] + 0.5) // order * order + 1 + 2 * step, step, primes))
    primes.append(_prime_from(2**parameters.first_bits + 1 - order, -order, primes))
    special: list[int] = []
    for _ in range(parameters.extra_primes):
        special.append(_prime_from(2**KEY_SWITCH_PRIME_BITS + 1 - order, -order, primes + special))
    return ModulusChain(parameters.ring, tuple(reversed(primes)), tuple(special), tuple(reversed(scales)))


def _prime_from(start: int, step: int, taken: Collection[int]) -> int:
    return next(number for number in itertools.count(start, step) if number not in taken and _is_prime(number))


def _is_prime(odd: int) -> bool:
    twos = ((odd - 1) & (1 - odd)).bit_length() - 1
    return all(
        pow(witness, odd >> twos, odd) == 1 or any(pow(witness, odd >> at, odd) == odd - 1 for at in range(1, twos + 1))
        for witness in _WITNESSES
    )
