"""Which library does what in this process. Each is imported only when it is used, since either may be missing."""

import os
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from hushpoint.arrays import Floats
from hushpoint.fhe.ciphertext import Ciphertext
from hushpoint.fhe.keys import KeySet
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.slots import Slots

ENGINE = "HUSHPOINT_ENGINE"  # with the value `seal`, a machine does without OpenFHE


class _KeyHolder(Protocol):
    read_key: Callable[[str], bytes]


class Cipher(_KeyHolder, Protocol):
    def encrypt(self, values: Floats, *, as_owner: bool = False) -> Ciphertext: ...

    def decrypt(self, ciphertext: Ciphertext) -> Floats: ...


class Engine(_KeyHolder, Protocol):
    def load_evaluation_keys(self) -> None: ...

    def load(self, ciphertext: Ciphertext, /) -> Slots: ...

    def dump(self, slots: Slots) -> Ciphertext: ...


Holder = TypeVar("Holder", Cipher, Engine)

# By key set. Loading is slow, and OpenFHE refuses to load a key twice.
_ciphers: dict[str, Cipher] = {}
_engines: dict[str, Engine] = {}


def generate_keys(plan: Plan) -> Iterator[tuple[str, bytes]]:
    if plan.keys_by == "seal":
        from hushpoint.fhe.engines import seal_keys

        return seal_keys.generate_keys(plan)
    from hushpoint.fhe.engines import openfhe_engine

    return openfhe_engine.generate_keys(plan)


def cipher(keys: KeySet) -> Cipher:
    from hushpoint.fhe.engines.seal_cipher import SealCipher

    return _kept(_ciphers, keys, SealCipher)


def engine(keys: KeySet) -> Engine:
    """With its evaluation keys loaded."""
    if keys.plan.keys_by == "seal" and os.environ.get(ENGINE) == "seal":
        from hushpoint.fhe.engines.seal_engine import SealEngine

        found = _kept(_engines, keys, SealEngine)
    else:
        from hushpoint.fhe.engines.openfhe_engine import OpenFheEngine

        found = _kept(_engines, keys, OpenFheEngine)
    found.load_evaluation_keys()
    return found


def _kept(kept: dict[str, Holder], keys: KeySet, make: Callable[[Plan, Callable[[str], bytes]], Holder]) -> Holder:
    if keys.id not in kept:
        kept[keys.id] = make(keys.plan, keys.read)
    kept[keys.id].read_key = keys.read  # a new bundle holds the same keys in other places
    return kept[keys.id]
