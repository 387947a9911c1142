"""The one module that imports OpenFHE. It parses only its own keys, and templates that it has made itself."""

import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import openfhe

from hushpoint.arrays import Floats
from hushpoint.errors import HushpointError
from hushpoint.fhe import keys
from hushpoint.fhe.ciphertext import Ciphertext
from hushpoint.fhe.engines.openfhe_format import Template, key_tag, primes_in, read_ciphertext
from hushpoint.fhe.engines.plaintext_cache import PlaintextCache
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.plan import Parameters, Plan
from hushpoint.fhe.slots import Plain, Slots

_BINARY = openfhe.BINARY


def make_context(parameters: Parameters) -> Any:
    wanted = openfhe.CCParamsCKKSRNS()
    wanted.SetSecurityLevel(openfhe.HEStd_128_classic)
    wanted.SetRingDim(parameters.ring)
    wanted.SetMultiplicativeDepth(parameters.depth)
    wanted.SetScalingModSize(parameters.scale_bits)
    wanted.SetFirstModSize(parameters.first_bits)
    wanted.SetScalingTechnique(openfhe.FLEXIBLEAUTO)
    wanted.SetNumLargeDigits(parameters.digits)
    context = openfhe.GenCryptoContext(wanted)
    for feature in (openfhe.PKE, openfhe.KEYSWITCH, openfhe.LEVELEDSHE):
        context.Enable(feature)
    return context


def generate_keys(plan: Plan) -> Iterator[tuple[str, bytes]]:
    """Each key by name, one at a time, since together they can take gigabytes."""
    context = make_context(plan.parameters)
    pair = context.KeyGen()
    _check_primes(openfhe.Serialize(pair.publicKey, _BINARY), plan)
    tag = pair.secretKey.GetKeyTag()
    yield keys.CONTEXT, openfhe.Serialize(context, _BINARY)
    yield keys.PUBLIC, openfhe.Serialize(pair.publicKey, _BINARY)
    yield keys.SECRET, openfhe.Serialize(pair.secretKey, _BINARY)
    context.EvalMultKeyGen(pair.secretKey)
    yield keys.MULTIPLY, openfhe.SerializeEvalMultKeyString(_BINARY, tag)
    openfhe.ClearEvalMultKeys()
    for step in plan.rotations:
        context.EvalRotateKeyGen(pair.secretKey, [step])
        yield keys.rotation(step), openfhe.SerializeEvalAutomorphismKeyString(_BINARY, tag)
        context.ClearEvalAutomorphismKeys()


def _check_primes(fresh: bytes, plan: Plan) -> None:
    chain = modulus_chain(plan.parameters)
    if primes_in(fresh, chain) != 2 * chain.primes:
        raise HushpointError("this OpenFHE does not choose the plan's primes", "install OpenFHE 1.6.1")


class OpenFheEngine:
    def __init__(self, plan: Plan, read_key: Callable[[str], bytes]) -> None:
        self.plan, self.read_key, self._chain = plan, read_key, modulus_chain(plan.parameters)
        self._chain.check_security()
        self.plaintexts = PlaintextCache(plan)
        self._unloaded: list[int | None] = [None, *plan.rotations]
        openfhe.EnablePrecomputeCRTTablesAfterDeserializaton()
        if plan.keys_by == "seal":
            self.context = make_context(plan.parameters)
        else:
            self.context = openfhe.DeserializeCryptoContextString(read_key(keys.CONTEXT), _BINARY)
        # Every key and ciphertext carries a copy of the context, which is dropped for this one once it is read.
        openfhe.DisablePrecomputeCRTTablesAfterDeserializaton()
        # Templates are cut from objects under a throwaway key, which has nothing to do with the owner's.
        secret = self.context.KeyGen().secretKey
        self._tag = secret.GetKeyTag()
        fresh = self.context.Encrypt(secret, self.encode(np.zeros(1)))
        _check_primes(openfhe.Serialize(fresh, _BINARY), plan)
        self._fresh, self._templates = fresh, dict[int, Template]()
        for levels in (plan.parameters.depth, *(track.levels for track in plan.all_tracks.values())):
            self._template(levels + 1)  # now, so that the first window does not wait for it
        self._key_templates = self._cut_key_templates(secret) if plan.keys_by == "seal" else None

    def load_evaluation_keys(self) -> None:
        """OpenFHE refuses a key twice, so after one that could not be read, this goes on from there."""
        for step in list(self._unloaded):
            data = self.read_key(keys.rotation(step) if step else keys.MULTIPLY)
            if self._key_templates:
                data = self._from_seal(data, step, *self._key_templates)
            if step:
                openfhe.DeserializeEvalAutomorphismKeyString(data, _BINARY)
            else:
                openfhe.DeserializeEvalMultKeyString(data, _BINARY)
                self._tag = key_tag(data)
            self._unloaded.remove(step)

    def encode(self, values: Floats, level: int = 0) -> Any:
        return self.context.MakeCKKSPackedPlaintext(np.ascontiguousarray(values, dtype=np.float64), 1, level)

    def load(self, given: Ciphertext) -> Slots:
        count = len(given.primes)
        filled = self._template(count).filled(given.residues.reshape(2 * count, -1))
        # This drops nothing, but every operation on its copy is a millisecond faster than on what was read.
        ciphertext = self.context.Compress(openfhe.DeserializeCiphertextString(filled, _BINARY), count)
        ciphertext.SetKeyTag(self._tag)
        ciphertext.SetScalingFactor(given.scale)
        ciphertext.SetNoiseScaleDeg(1 + given.is_pending)
        return OpenFheSlots(self, ciphertext)

    def dump(self, slots: Slots) -> Ciphertext:
        return read_ciphertext(openfhe.Serialize(_ciphertext(slots), _BINARY), self._chain)

    def _template(self, primes: int) -> Template:
        if primes not in self._templates:
            shortened = openfhe.Serialize(self.context.Compress(self._fresh, primes), _BINARY)
            self._templates[primes] = Template.of(shortened, self._chain)
        return self._templates[primes]

    def _cut_key_templates(self, secret: Any) -> tuple[Template, Template]:
        """This clears OpenFHE's tables of keys, which is why a worker serves one key set."""
        self.context.EvalMultKeyGen(secret)
        multiply = Template.of(openfhe.SerializeEvalMultKeyString(_BINARY, self._tag), self._chain)
        openfhe.ClearEvalMultKeys()
        self.context.EvalRotateKeyGen(secret, [1])
        rotate = Template.of(openfhe.SerializeEvalAutomorphismKeyString(_BINARY, self._tag), self._chain)
        self.context.ClearEvalAutomorphismKeys()
        return multiply, rotate

    def _from_seal(self, data: bytes, step: int | None, multiply: Template, rotate: Template) -> bytes:
        from hushpoint.fhe.engines.seal_keys import in_openfhe_order

        if not step:
            return multiply.filled(in_openfhe_order(data, self._chain, step))
        # The template holds one key, under the Galois element of a rotation by one.
        head, *rest = rotate.framing
        cut, wanted = (struct.pack("<QI", 1, keys.galois_element(at, self._chain.ring)) for at in (1, step))
        return Template([head.replace(cut, wanted, 1), *rest]).filled(in_openfhe_order(data, self._chain, step))


class OpenFheSlots(Slots):
    def __init__(self, engine: OpenFheEngine, ciphertext: Any) -> None:
        self._engine = engine
        self._context = engine.context
        self.ciphertext = ciphertext
        self._rescaled: OpenFheSlots | None = None

    @property
    def levels(self) -> int:
        # OpenFHE's level lags by one while a rescale is pending.
        spent = self.ciphertext.GetLevel() + self.ciphertext.GetNoiseScaleDeg() - 1
        return self._engine.plan.parameters.depth - int(spent)

    def __add__(self, other: Slots | Plain) -> Slots:
        if isinstance(other, Slots):
            return self._holding(self._context.EvalAdd(self.ciphertext, _ciphertext(other)))
        ciphertext = self.rescaled().ciphertext
        return self._holding(self._context.EvalAdd(ciphertext, self._encoded(other, ciphertext)))

    def __sub__(self, other: Slots) -> Slots:
        return self._holding(self._context.EvalSub(self.ciphertext, _ciphertext(other)))

    def __neg__(self) -> Slots:
        return self._holding(self._context.EvalNegate(self.ciphertext))

    def __mul__(self, other: Slots | Plain) -> Slots:
        self.require(1)
        ciphertext = self.rescaled().ciphertext
        if other is self:
            return self._holding(self._context.EvalSquare(ciphertext))
        operand = _ciphertext(other.rescaled()) if isinstance(other, Slots) else self._encoded(other, ciphertext)
        return self._holding(self._context.EvalMult(ciphertext, operand))

    def rescaled(self) -> "OpenFheSlots":
        if self.ciphertext.GetNoiseScaleDeg() == 1:
            return self
        if self._rescaled is None:
            # With automatic scaling, Compress is the only call that rescales on request.
            self._rescaled = self._holding(self._context.Compress(self.ciphertext, self.levels + 1))
        return self._rescaled

    def lowered(self, levels: int, by: Plain | None = None) -> Slots:
        if by is None and levels == self.levels:
            return self
        self.require(levels + 1)
        shortened = self._context.Compress(self.rescaled().ciphertext, levels + 2)
        # Each level has a scale of its own. Relabel the ciphertext with it, and let the product make up the difference.
        actual, expected = shortened.GetScalingFactor(), self._context.GetScalingFactorReal(shortened.GetLevel())
        shortened.SetScalingFactor(expected)
        return self._holding(shortened) * ((1.0 if by is None else by) * float(expected / actual))

    def rotated(self, steps: int) -> Slots:
        ciphertext = self.ciphertext
        for step in self._engine.plan.compose_rotation(steps):
            ciphertext = self._context.EvalRotate(ciphertext, step)
        return self._holding(ciphertext)

    def folded(self, stride: int, count: int) -> Slots:
        steps = (stride, 2 * stride, 3 * stride)
        if count < 4 or not set(steps) <= set(self._engine.plan.rotations):
            return super().folded(stride, count)
        # Three rotations of one ciphertext share their first and last thirds, and cost less than two apart.
        context = self._context
        digits = context.EvalFastRotationPrecompute(self.ciphertext)
        total, *others = (context.EvalFastRotationExt(self.ciphertext, step, digits, True) for step in steps)
        for other in others:
            context.EvalAddInPlaceNoCheck(total, other)
        return (self + self._holding(context.KeySwitchDown(total))).folded(4 * stride, count // 4)

    def _holding(self, ciphertext: Any) -> "OpenFheSlots":
        return OpenFheSlots(self._engine, ciphertext)

    def _encoded(self, plain: Plain, like: Any) -> Any:
        if not isinstance(plain, np.ndarray):
            return float(plain)
        engine, level = self._engine, like.GetLevel()
        return engine.plaintexts.get(
            plain, engine.plan.parameters.depth + 1 - level, lambda: engine.encode(plain, level)
        )


def _ciphertext(slots: Slots) -> Any:
    assert isinstance(slots, OpenFheSlots)
    return slots.ciphertext
