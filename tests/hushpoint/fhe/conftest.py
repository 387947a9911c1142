"""Toy rings, which have no security at all and exist only here. They let deep circuits run in milliseconds."""

import secrets

import pytest

from hushpoint.fhe import modulus_chain, planner
from hushpoint.fhe.engines import choice, seal_keys, seal_library
from hushpoint.fhe.keys import KeySet
from hushpoint.storage.blobs import write_blob

# Who evaluates, and whose keys it is with.
ENGINES = {"OpenFHE": ("", "openfhe"), "OpenFHE, SEAL's keys": ("", "seal"), "SEAL": ("seal", "seal")}
only_openfhe = pytest.mark.parametrize("keys_by", ["OpenFHE"], indirect=True)  # for `index`


@pytest.fixture
def insecure_ring(monkeypatch):
    """Call it with a ring's size, and the planner uses that."""

    def use(ring):
        for module in (planner, modulus_chain):
            monkeypatch.setattr(module, "MODULUS_LIMITS", {ring: 10**6})

    return use


# test_circuits also has every circuit on OpenFHE with the keys of SEAL.
each_with_its_own_keys = pytest.mark.parametrize("keys_by", ["OpenFHE", "SEAL"], indirect=True)


@pytest.fixture(params=ENGINES)
def keys_by(request, monkeypatch):
    engine, library = ENGINES[request.param]
    if not engine:
        pytest.importorskip("openfhe", exc_type=ImportError)
    monkeypatch.setenv(choice.ENGINE, engine)
    return library


@pytest.fixture
def insecure_keys(monkeypatch, tmp_path):
    """Call it with a plan for its key set, whose jobs then run in this process."""
    try:
        import openfhe
    except ImportError:
        openfhe = None
    else:
        monkeypatch.setattr(openfhe, "HEStd_128_classic", openfhe.HEStd_NotSet)
    monkeypatch.setattr(seal_library, "SECURITY", seal_library.seal.SEC_LEVEL_TYPE.NONE)

    def make(plan):
        name, made = secrets.token_hex(8), choice.generate_keys(plan)
        return KeySet(
            name, plan, {key: write_blob(tmp_path / f"{name}-{key}", data, durable=False) for key, data in made}
        )

    yield make
    choice._engines.clear()
    choice._ciphers.clear()
    seal_keys.key_context.cache_clear()
    if openfhe:
        openfhe.CryptoContext.ClearEvalAutomorphismKeys()
        openfhe.ClearEvalMultKeys()
        openfhe.ReleaseAllContexts()
