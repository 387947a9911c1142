"""`Slots` on SEAL, for machines without OpenFHE. It scales as OpenFHE does, so either can go on from the other."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hushpoint.fhe import keys
from hushpoint.fhe.ciphertext import Ciphertext
from hushpoint.fhe.engines.plaintext_cache import PlaintextCache
from hushpoint.fhe.engines.seal_keys import key_context, read_switching_key
from hushpoint.fhe.engines.seal_library import seal
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.slots import Plain, Slots


class SealEngine:
    def __init__(self, plan: Plan, read_key: Callable[[str], bytes]) -> None:
        self.plan, self.read_key = plan, read_key
        self.scales = modulus_chain(plan.parameters).scales
        self.context = key_context(modulus_chain(plan.parameters), with_levels=True)
        self.plaintexts = PlaintextCache(plan)
        self.keys: dict[int | None, Any] = {}  # by step, and under None for products

    def load_evaluation_keys(self) -> None:
        for step in (None, *self.plan.rotations):
            if step not in self.keys:
                key = read_switching_key(self.read_key(keys.rotation(step) if step else keys.MULTIPLY), self.context)
                element = step and keys.galois_element(step, self.context.ring)
                self.keys[step] = self.context.to_switching_key(key, element)

    def load(self, ciphertext: Ciphertext) -> Slots:
        return SealSlots(self, self.context.to_ciphertext(ciphertext), is_pending=ciphertext.is_pending)

    def dump(self, slots: Slots) -> Ciphertext:
        assert isinstance(slots, SealSlots)
        return replace(self.context.from_ciphertext(slots.native), is_pending=slots.is_pending)


class SealSlots(Slots):
    """A product is rescaled only when it must be, since rotations and sums add less noise before that."""

    def __init__(self, engine: SealEngine, native: Any, *, is_pending: bool) -> None:
        self.native, self.is_pending = native, is_pending
        self._engine, self._evaluator = engine, engine.context.evaluator
        self._rescaled: SealSlots | None = None
        # SEAL adds only equal scales, and one that it has worked out may differ in the last bit.
        scale = engine.scales[native.coeff_modulus_size() - 1]
        native.scale = scale * scale if is_pending else scale

    @property
    def levels(self) -> int:
        return int(self.native.coeff_modulus_size()) - 1 - self.is_pending

    def __add__(self, other: Slots | Plain) -> Slots:
        if isinstance(other, Slots):
            return self._combined(self._evaluator.add, other)
        own = self.rescaled()
        return own._applied(self._evaluator.add_plain, own._encoded(other))

    def __sub__(self, other: Slots) -> Slots:
        return self._combined(self._evaluator.sub, other)

    def __neg__(self) -> Slots:
        return self._applied(self._evaluator.negate)

    def __mul__(self, other: Slots | Plain) -> "SealSlots":
        self.require(1)
        if not isinstance(other, Slots):
            own = self.rescaled()
            if (plaintext := own._encoded(other)).is_zero():  # SEAL refuses a product that hides nothing
                plaintext = own._encoded(1 / own.native.scale)
            return own._applied(self._evaluator.multiply_plain, plaintext, is_pending=True)
        other.require(1)
        own, theirs = (each.rescaled() for each in self._levelled(other))
        operation = (self._evaluator.square,) if other is self else (self._evaluator.multiply, theirs.native)
        product = own._applied(*operation, is_pending=True)
        self._evaluator.relinearize_inplace(product.native, self._engine.keys[None])
        return product

    def rescaled(self) -> "SealSlots":
        if not self.is_pending:
            return self
        if self._rescaled is None:
            self._rescaled = self._applied(self._evaluator.rescale_to_next, is_pending=False)
        return self._rescaled

    def lowered(self, levels: int, by: Plain | None = None) -> "SealSlots":
        if by is None and levels == self.levels:
            return self
        self.require(levels + 1)
        own = self.rescaled()
        shortened = own._applied(self._evaluator.mod_switch_to, self._engine.context.ids[levels + 2])
        # It now bears its new level's scale, and the product makes up the difference.
        return shortened * ((1.0 if by is None else by) * float(shortened.native.scale / own.native.scale))

    def rotated(self, steps: int) -> Slots:
        slots, engine = self, self._engine
        for step in engine.plan.compose_rotation(steps):
            element = keys.galois_element(step, engine.context.ring)
            slots = slots._applied(self._evaluator.apply_galois, element, engine.keys[step])
        return slots

    def _combined(self, operation: Callable[..., None], other: Slots) -> Slots:
        own, theirs = self._levelled(other)
        if own.is_pending != theirs.is_pending:
            own, theirs = own.rescaled(), theirs.rescaled()
        return own._applied(operation, theirs.native)

    def _levelled(self, other: Slots) -> tuple["SealSlots", "SealSlots"]:
        assert isinstance(other, SealSlots)
        levels = min(self.levels, other.levels)
        return self.lowered(levels), other.lowered(levels)

    def _applied(self, operation: Callable[..., None], *operands: Any, is_pending: bool | None = None) -> "SealSlots":
        operation(self.native, *operands, result := seal.Ciphertext())
        return SealSlots(self._engine, result, is_pending=self.is_pending if is_pending is None else is_pending)

    def _encoded(self, plain: Plain) -> Any:
        encode = partial(self._engine.context.encode, plain, self.levels + 1, self.native.scale)
        return (
            self._engine.plaintexts.get(plain, self.levels + 1, encode) if isinstance(plain, np.ndarray) else encode()
        )
