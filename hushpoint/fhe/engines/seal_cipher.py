"""Encrypt and decrypt with SEAL, under the keys of either library."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from hushpoint.arrays import Floats
from hushpoint.fhe import keys
from hushpoint.fhe.ciphertext import BadCiphertextError, Ciphertext, unpack
from hushpoint.fhe.engines import openfhe_format
from hushpoint.fhe.engines.seal_library import SealContext, seal
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.plan import Plan


class SealCipher:
    """Keys are read when first needed, so a role can only use those that it was given."""

    def __init__(self, plan: Plan, read_key: Callable[[str], bytes]) -> None:
        self.read_key = read_key
        self._plan, self._chain = plan, modulus_chain(plan.parameters)
        self._chain.check_security()
        self._contexts: dict[int, SealContext] = {}
        self._secret_keys: dict[int, Any] = {}

    def encrypt(self, values: Floats, *, as_owner: bool = False) -> Ciphertext:
        """The owner's secret key gives far less noise than the public one."""
        count, scale, native = len(self._chain.primes), self._chain.scales[-1], seal.Ciphertext()
        context = self._context(count)
        plaintext = context.encode(values, count, scale)
        if as_owner:
            seal.Encryptor(context.native, self._secret_key(count)).encrypt_symmetric(plaintext, native)
        else:
            self._public.encrypt_zero(context.ids[count], native)
            native.scale = scale
            context.evaluator.add_plain_inplace(native, plaintext)
        return context.from_ciphertext(native)

    def decrypt(self, ciphertext: Ciphertext) -> Floats:
        """Raw values, with no noise added: pass them to `rounding` and nowhere else."""
        count, plaintext = len(ciphertext.primes), seal.Plaintext()
        context = self._context(count)
        seal.Decryptor(context.native, self._secret_key(count)).decrypt(context.to_ciphertext(ciphertext), plaintext)
        return context.decode(plaintext)

    @cached_property
    def _public(self) -> Any:
        """The key has no residues for a special prime, and SEAL would spend a level on one. So its context has none.

        There SEAL encrypts only zero with every prime. The usual context then adds the values to that.
        """
        context = SealContext(self._chain.ring, self._chain.primes)
        return seal.Encryptor(context.native, context.to_public_key(self._key(keys.PUBLIC, 2)))

    def _secret_key(self, primes: int) -> Any:
        if primes not in self._secret_keys:
            self._secret_keys[primes] = self._context(primes).to_secret_key(
                self._key(keys.SECRET, 1).lowered(primes - 1)
            )
        return self._secret_keys[primes]

    def _context(self, primes: int) -> SealContext:
        if primes not in self._contexts:
            self._contexts[primes] = SealContext(
                self._chain.ring, self._chain.primes[:primes] + self._chain.special[:1]
            )
        return self._contexts[primes]

    def _key(self, name: str, polynomials: int) -> Ciphertext:
        chain, data = self._chain, self.read_key(name)
        try:
            if self._plan.keys_by == "seal":
                key = unpack(data, chain.ring, chain.primes, polynomials)
            else:
                key = openfhe_format.read_polynomials(data, chain, polynomials)
        except BadCiphertextError:
            key = None
        if key is None or key.primes != chain.primes:
            raise BadCiphertextError(f"the {name} key does not fit its plan")
        return key
