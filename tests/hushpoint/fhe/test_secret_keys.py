"""A secret key reaches SEAL, and leaves it, through no file on a disk."""

import os
import tempfile

import numpy as np
import pytest

from hushpoint.fhe import keys
from hushpoint.fhe.ciphertext import BadCiphertextError, unpack
from hushpoint.fhe.engines import seal_keys, seal_library
from hushpoint.fhe.engines.seal_cipher import SealCipher
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.planner import make_plan
from hushpoint.streams.settings import Bounds, StreamSettings
from hushpoint.workers.keygen import make_key_set

PLAN = make_plan(StreamSettings(bounds=Bounds(0, 1), statistics=("mean",)), "seal")


@pytest.mark.parametrize("system", ["Linux", "macOS"])
def test_no_temporary_file_holds_it(monkeypatch, tmp_path, system):
    if system == "macOS":
        monkeypatch.delattr(os, "memfd_create", raising=False)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: tempfile.NamedTemporaryFile(dir=tmp_path, delete=False))  # noqa: SIM115
    made = dict(seal_keys.generate_keys(PLAN))
    cipher, values = SealCipher(PLAN, made.__getitem__), np.linspace(0, 1, PLAN.layout.slots)
    for as_owner in (False, True):
        np.testing.assert_allclose(cipher.decrypt(cipher.encrypt(values, as_owner=as_owner)), values, atol=1e-8)
    chain, files = modulus_chain(PLAN.parameters), [path.read_bytes() for path in tmp_path.iterdir()]
    secret, public = (
        unpack(made[name], chain.ring, chain.primes, count).residues[0, 0, :8].tobytes()
        for name, count in ((keys.SECRET, 1), (keys.PUBLIC, 2))
    )
    written = b"".join(map(unpacked, files))
    assert (secret in written, public in written) == (False, system == "macOS")


def unpacked(data):
    return seal_library.zstandard.ZstdDecompressor().stream_reader(data[16:]).read() if data[5] else data


def test_the_secret_of_keys_for_one_job_stays_in_memory(tmp_path):
    made = make_key_set(PLAN, tmp_path, durable=False)
    assert made.read(keys.SECRET) not in [path.read_bytes() for path in tmp_path.glob("*/*")]
    assert made.read(keys.PUBLIC) in [path.read_bytes() for path in tmp_path.glob("*/*")]


@pytest.mark.parametrize("keys_by", ["seal", "openfhe"])
def test_a_key_of_another_plan_is_named(keys_by):
    other = make_plan(StreamSettings(bounds=Bounds(0, 1), statistics=("variance",)), keys_by)
    public = next(seal_keys.generate_keys(PLAN))[1]
    with pytest.raises(BadCiphertextError, match=r"^the public key does not fit its plan$"):
        SealCipher(other, lambda name: public).encrypt(np.zeros(other.layout.slots))
