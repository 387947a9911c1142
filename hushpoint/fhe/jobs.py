"""Everything that the roles ask of CKKS. These functions run in workers, local or remote, on bytes and blobs."""

import itertools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.crypto.pad_cipher import Keystream, angles
from hushpoint.fhe import pipeline
from hushpoint.fhe.ciphertext import pack
from hushpoint.fhe.circuits import assembly
from hushpoint.fhe.circuits.live_sums import live_sums, read_sums
from hushpoint.fhe.engines import choice
from hushpoint.fhe.engines.choice import Engine
from hushpoint.fhe.keys import SECRET, KeySet
from hushpoint.fhe.pieces import decode_piece, encode_sheets, place_check, place_streams, read_stored
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.rounding import outcome_of, rounded_live, shape_of
from hushpoint.fhe.slots import Sheets
from hushpoint.stats.outcome import Outcome
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import Measure
from hushpoint.storage.blobs import Blob, content, write_blob

CHECKS_IN_A_JOB = 8  # about half a second of work

Stored = Blob | bytes
T = TypeVar("T")


@dataclass(frozen=True)
class PaddedRows:
    """The rows of one matrix that came under one nonce, and the pad that opens them."""

    cosines: Stored
    sines: Stored
    words: Mapping[int, bytes]


@dataclass(frozen=True)
class MatrixParts:
    """What the curator holds of one matrix."""

    lengths: pipeline.Lengths
    pieces: Sequence[Stored] = ()  # as they came, or assembled already
    padded: Sequence[PaddedRows] = ()


def make_keys(key_set: str, plan: Plan, folder: str, durable: bool) -> KeySet:
    files, secret = {}, None
    for name, data in choice.generate_keys(plan):
        if name == SECRET and not durable:
            secret = data
        else:
            files[name] = write_blob(Path(folder, name), data, durable=durable)
    return KeySet(key_set, plan, files, secret)


def encrypt_rows(keys: KeySet, *streams: Mapping[int, Floats]) -> bytes:
    """Uplink `ckks`: consecutive rows of one stream or more, scaled to [0, 1], as one upload."""
    sheets = (place_check if keys.plan.is_live else place_streams)(streams, keys.plan.layout)
    return encode_sheets([choice.cipher(keys).encrypt(sheet) for sheet in sheets])


def make_pad(keys: KeySet, keystream: Keystream, matrix: int) -> tuple[bytes, bytes]:
    """Uplink `pad`: the encrypted cosines and sines of one matrix's pad."""
    cipher, layout = choice.cipher(keys), keys.plan.layout
    pad = {row: angles(keystream.words(row, keys.plan.block_size)) for row in layout.rows_of(matrix)}
    cosines, sines = (
        encode_sheets([cipher.encrypt(wave(sheet), as_owner=True) for sheet in layout.place_sheets(pad)])
        for wave in (np.cos, np.sin)
    )
    return cosines, sines


def assemble(keys: KeySet, parts: MatrixParts) -> bytes:
    """A matrix's rows so far as one piece, so that neither their own pieces nor their pads need be kept."""
    engine = choice.engine(keys)
    return encode_sheets([engine.dump(sheet) for sheet in _assembled(engine, keys.plan, parts)])


def load_evaluation_keys(keys: KeySet) -> None:
    choice.engine(keys)


def timed(keys: KeySet, job: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """A job of the curator's, and its seconds. Keys are loaded once for many windows, so that is not counted."""
    load_evaluation_keys(keys)
    started = time.perf_counter()
    return job(keys, *arguments), time.perf_counter() - started


def summarise_matrix(keys: KeySet, parts: MatrixParts) -> dict[Measure, bytes]:
    engine = choice.engine(keys)
    totals = pipeline.row_totals(keys.plan, _assembled(engine, keys.plan, parts), parts.lengths)
    return {statistic: pack(engine.dump(slots.rescaled())) for statistic, slots in totals.items()}


def evaluate_window(
    keys: KeySet, statistic: Measure, totals: Sequence[Stored], lengths: pipeline.Lengths, min_shift: float
) -> list[bytes]:
    engine, plan = choice.engine(keys), keys.plan
    one_at_a_time = (engine.load(read_stored(content(total), plan)) for total in totals)
    result = pipeline.window_result(plan, statistic, one_at_a_time, lengths, min_shift)
    return [pack(engine.dump(slots.rescaled()).lowered(plan.all_tracks[statistic].final_levels)) for slots in result]


def open_result(keys: KeySet, statistic: Measure, result: Sequence[bytes], lengths: pipeline.Lengths) -> Outcome:
    """Decrypt and round in one step, so that no raw value leaves the worker."""
    plan, cipher = keys.plan, choice.cipher(keys)
    vectors = [cipher.decrypt(read_stored(data, plan)) for data in result]
    if statistic == SHAPE:
        return shape_of(plan, vectors, lengths)
    gain = pipeline.curve_gain(plan, statistic) if plan.result == "curve" else 1.0
    return outcome_of(plan, statistic, [vector / gain for vector in vectors], list(lengths.values()))


def summarise_check(keys: KeySet, parts: MatrixParts) -> bytes:
    """A live stream's: one piece, or the rows under one pad."""
    engine, plan = choice.engine(keys), keys.plan
    if parts.padded:
        [readings] = _assembled(engine, plan, parts)
    else:
        readings = engine.load(decode_piece(content(parts.pieces[0]), plan)[0][0])
    return pack(engine.dump(live_sums(readings, plan.layout.counts(parts.lengths), plan.layout).rescaled()))


def summarise_checks(keys: KeySet, checks: Sequence[MatrixParts]) -> list[bytes]:
    """They share a job, and never a ciphertext: one bad device would spoil the others' results."""
    return [summarise_check(keys, parts) for parts in checks]


def open_check(keys: KeySet, result: bytes, lengths: pipeline.Lengths) -> Floats:
    """Each row's summaries, rounded."""
    vector, layout = choice.cipher(keys).decrypt(read_stored(result, keys.plan)), keys.plan.layout
    return rounded_live(read_sums(vector, layout.counts(lengths), layout))


def _assembled(engine: Engine, plan: Plan, parts: MatrixParts) -> Sheets:
    def loaded(stored: Stored) -> tuple[Sheets, assembly.Share | None]:
        sheets, share = decode_piece(content(stored), plan)
        return [engine.load(sheet) for sheet in sheets], share

    def from_pieces() -> Iterable[Sheets]:
        for sheets, share in map(loaded, parts.pieces):
            is_assembled = sheets[0].levels < plan.parameters.depth
            yield sheets if is_assembled else assembly.from_piece(sheets, share, plan.layout)

    padded = (
        assembly.from_pad(loaded(at.cosines)[0], loaded(at.sines)[0], at.words, plan.layout) for at in parts.padded
    )
    return assembly.add_pieces(itertools.chain(from_pieces(), padded))
