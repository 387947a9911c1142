"""The packed format, and the reader of the release's. HUSHPOINT_FUZZ_SECONDS makes the fuzzers run for longer."""

import json
import os
import random
import struct
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
import pytest

from hushpoint.fhe import jobs
from hushpoint.fhe.ciphertext import BadCiphertextError, Ciphertext, pack, packed_size, unpack
from hushpoint.fhe.engines import openfhe_format
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.pieces import checked_sheets, decode_piece
from hushpoint.fhe.planner import make_plan
from hushpoint.streams.settings import Bounds, StreamSettings
from tests.hushpoint.protocol.test_fuzz import mutated

VECTORS = json.loads(Path(__file__).with_name("ciphertext_vectors.json").read_text())
SETTINGS = StreamSettings(bounds=Bounds(0, 1), statistics=("mean",), block_size=4, window_rows=4)


@pytest.mark.parametrize("vector", VECTORS["good"], ids=lambda vector: vector["name"])
def test_a_good_vector_is_read_and_written_again(vector):
    found = unpack(data := bytes.fromhex(vector["hex"]), VECTORS["ring"], VECTORS["primes"])
    assert (found.residues.tolist(), found.scale, found.is_pending) == (
        vector["residues"],
        vector["scale"],
        vector["pending"],
    )
    assert pack(found) == data


@pytest.mark.parametrize("vector", VECTORS["bad"], ids=lambda vector: vector["name"])
def test_a_bad_vector_is_refused_with_its_cause(vector):
    with pytest.raises(BadCiphertextError, match=vector["cause"]):
        unpack(bytes.fromhex(vector["hex"]), VECTORS["ring"], VECTORS["primes"])


@pytest.mark.parametrize("width", range(2, 62))
def test_residues_of_every_width_are_packed_as_the_specification_says(width):
    prime = 2**width - 1
    residues = np.random.default_rng(width).integers(prime, size=(2, 1, 16), dtype=np.uint64)
    residues[0, 0, ::3] = prime - 1
    data = pack(Ciphertext(residues, (prime,)))
    number = sum(value << width * at for at, value in enumerate(residues.ravel().tolist()))
    assert (data[25:], len(data)) == (number.to_bytes(4 * width, "little"), packed_size(16, [prime]))
    np.testing.assert_array_equal(unpack(data, 16, [prime]).residues, residues)


@pytest.fixture
def uploads(insecure_ring, insecure_keys):
    """A plan, and one upload in each format."""
    openfhe = pytest.importorskip("openfhe", exc_type=ImportError)
    insecure_ring(32)
    keys = insecure_keys(plan := make_plan(SETTINGS))
    context = openfhe.DeserializeCryptoContextString(keys.read("context"), openfhe.BINARY)
    public = openfhe.DeserializePublicKeyString(keys.read("public"), openfhe.BINARY)
    released = openfhe.Serialize(context.Encrypt(public, context.MakeCKKSPackedPlaintext([0.5])), openfhe.BINARY)
    return plan, {False: jobs.encrypt_rows(keys, {0: np.ones(4)}), True: msgspec.msgpack.encode([released])}


@pytest.mark.parametrize("released", [False, True], ids=["packed", "version 1"])
def test_whatever_passes_the_check_is_a_fresh_ciphertext_of_the_plan(uploads, released):
    (plan, samples), rng, outcomes = uploads, random.Random(0), Counter()
    chain, [sheet] = modulus_chain(plan.parameters), msgspec.msgpack.decode(samples[released])
    deadline = time.monotonic() + float(os.environ.get("HUSHPOINT_FUZZ_SECONDS", 0))
    while outcomes.total() < 5000 or time.monotonic() < deadline:
        at = rng.choice([rng.randrange(60), rng.randrange(len(sheet)), len(sheet) - 1 - rng.randrange(60)])
        changed = rng.choice([sheet[:at] + rng.randbytes(1) + sheet[at + 1 :], sheet[:at], mutated(sheet, rng)])
        data = mutated(samples[released], rng) if rng.random() < 0.2 else msgspec.msgpack.encode([changed])
        outcome = "refused"
        with suppress(BadCiphertextError):
            stored, outcome = checked_sheets(data, plan, released=released), "taken"
        outcomes[outcome] += 1
        if outcome == "taken":
            [found], _ = decode_piece(stored, plan)
            assert (found.residues.shape, found.scale) == ((2, len(chain.primes), 32), chain.scales[-1])
            assert all(found.residues[:, at].max() < prime for at, prime in enumerate(chain.primes))
    print(dict(outcomes))
    assert min(outcomes["taken"], outcomes["refused"]) > 500


@pytest.mark.parametrize("released", [False, True])
def test_neither_format_passes_for_the_other(uploads, released):
    plan, samples = uploads
    with pytest.raises(BadCiphertextError):
        checked_sheets(samples[released], plan, released=not released)


def test_a_residue_of_the_release_s_format_is_checked_too(uploads):
    plan, samples = uploads
    chain, [sheet] = modulus_chain(plan.parameters), msgspec.msgpack.decode(samples[True])
    first = struct.pack("<Q", openfhe_format.read_ciphertext(sheet, chain).residues[0, 0, 0])
    with pytest.raises(BadCiphertextError, match="not below its prime"):
        openfhe_format.read_ciphertext(sheet.replace(first, struct.pack("<Q", chain.primes[0])), chain)


def test_a_ciphertext_that_has_been_worked_on_is_no_upload(uploads):
    plan, samples = uploads
    [sheet], _ = decode_piece(samples[False], plan)
    with pytest.raises(BadCiphertextError, match="fresh one"):
        checked_sheets(msgspec.msgpack.encode([pack(sheet.lowered(0))]), plan)
