import itertools
from contextlib import suppress

import numpy as np
import pytest
from msgspec.structs import replace

from hushpoint.errors import InputError
from hushpoint.fhe.cost import check_memory
from hushpoint.fhe.engines.seal_cipher import SealCipher
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.pipeline import row_totals
from hushpoint.fhe.plan import Parameters
from hushpoint.fhe.planner import NeedsOpenFheError, make_plan
from hushpoint.fhe.slots import ClearSlots
from hushpoint.streams.settings import Bounds, StreamSettings

STATISTICS = [("mean",), ("variance",), ("mean", "variance"), ("frequency",), ("mean", "variance", "frequency")]
SHAPES = [(3, 2), (16, 16), (100, 100), (244, 246), (1000, 1000), (10, 2000), (16384, 4)]


def plan_of(keys_by="openfhe", **choices):
    return make_plan(StreamSettings(bounds=Bounds(0, 1), **choices), keys_by)


def distinct_parameters(result, keys_by):
    found = set()
    for names, (size, rows), resolution in itertools.product(STATISTICS, SHAPES, (2.0**-8, 2.0**-11, 2.0**-13)):
        choices = {"statistics": names, "block_size": size, "window_rows": rows, "resolution": resolution}
        with suppress(NeedsOpenFheError):
            found.add(plan_of(keys_by, result=result, **choices).parameters)
    return found


@pytest.mark.parametrize(
    ("result", "keys_by"),
    [("curve", "openfhe"), ("curve", "seal"), pytest.param("index", "openfhe", marks=pytest.mark.long)],
)
def test_openfhe_accepts_every_plan_at_128_bits_and_chooses_its_primes(result, keys_by):
    openfhe = pytest.importorskip("openfhe", exc_type=ImportError)
    from hushpoint.fhe.engines.openfhe_engine import make_context

    every = distinct_parameters(result, keys_by)
    assert every
    for parameters in every:
        context, chain = make_context(parameters), modulus_chain(parameters)
        chain.check_security()
        assert context.GetRingDimension() == parameters.ring
        assert [context.GetScalingFactorReal(at) for at in range(parameters.depth + 1)] == list(chain.scales[::-1])
        # A context's own form names each of its primes.
        stored = openfhe.Serialize(context, openfhe.BINARY)
        assert all(prime.to_bytes(8, "little") in stored for prime in chain.primes)
        openfhe.ReleaseAllContexts()


@pytest.mark.parametrize("parameters", [Parameters(2**13, 3, 50, 55, 4), Parameters(2**16, 36, 46, 55, 37)], ids=str)
def test_no_cipher_is_made_for_a_modulus_that_is_too_long_for_its_ring(parameters):
    """SEAL would notice neither: it is shown no special prime when it encrypts, and its table ends at 2^15."""
    with pytest.raises(InputError, match="at 128-bit security"):
        SealCipher(replace(plan_of(), parameters=parameters), lambda name: b"")


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"result": "index"}, "the result `index`"),
        ({"resolution": 2.0**-16}, "a resolution of"),
        ({"block_size": 16384}, "a block size of 16384"),
    ],
)
def test_a_plan_that_is_too_large_for_seal_names_its_cause(choices, cause):
    with pytest.raises(NeedsOpenFheError, match=f"^{cause}.* OpenFHE on x86-64 Linux; "):
        plan_of("seal", **choices)


def test_the_default_plan_fits_seal():
    assert plan_of("seal").parameters.ring == 2**15


def test_openfhe_refuses_a_ring_that_is_too_small(insecure_ring):
    pytest.importorskip("openfhe", exc_type=ImportError)
    from hushpoint.fhe.engines.openfhe_engine import make_context

    insecure_ring(2**14)
    with pytest.raises(RuntimeError, match="HE standards"):
        make_context(plan_of().parameters)


def test_the_order_of_statistics_and_the_uplink_do_not_change_a_plan():
    assert plan_of(statistics=("variance", "mean")) == plan_of(statistics=("mean", "variance"), uplink="pad")


def test_a_plan_that_exceeds_the_memory_is_refused():
    with pytest.raises(InputError, match=r"needs about .* GB of memory and 1 GB can be used"):
        check_memory(plan_of(result="index"), 1_000_000_000)


@pytest.mark.parametrize("block_size", [10, 100, 1000, 4096])
@pytest.mark.parametrize("resolution", [2.0**-4, 2.0**-11, 2.0**-20])
def test_the_shape_fits_in_the_levels_that_the_turning_rate_needs(block_size, resolution):
    plan = make_plan(StreamSettings(bounds=Bounds(0, 1), block_size=block_size, resolution=resolution))
    readings = ClearSlots(np.zeros(plan.layout.slots), plan.parameters.depth - 1)
    assert row_totals(plan, [readings], {0: block_size})["shape"].levels == plan.shape.levels
