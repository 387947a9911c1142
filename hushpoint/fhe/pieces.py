"""A piece is what one upload adds to one matrix. Here it is laid out, stored, and checked when it arrives."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from hushpoint.arrays import Floats
from hushpoint.fhe.ciphertext import MAGIC, BadCiphertextError, Ciphertext, pack, unpack
from hushpoint.fhe.circuits.assembly import SHARED_GAIN, UPLINK_GAIN, Share
from hushpoint.fhe.engines import openfhe_format
from hushpoint.fhe.layout import Layout
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.plan import Plan


class _SharedPiece(msgspec.Struct, frozen=True):
    sheets: msgspec.Raw
    share: Share


def shares_of(spans: Sequence[range], layout: Layout) -> list[dict[int, Share | None]]:
    """For each stream's rows in one upload, their share of it by matrix. None where one matrix has it all.

    Each stream's rows follow those of the one before, so both ends know their places from the row numbers alone.
    """
    found: list[dict[int, Share | None]] = []
    place = spans[0].start
    for span in spans:
        shift, place = (place - span.start) % layout.rows, place + len(span)
        found.append({at: Share(rows[0], rows[-1] + 1, shift) for at, rows in layout.by_matrix(span).items()})
    return [dict.fromkeys(found[0])] if sum(map(len, found)) == 1 else found


def place_streams(streams: Sequence[Mapping[int, Floats]], layout: Layout) -> list[Floats]:
    """The slots of an upload's sheets, from each stream's consecutive rows."""
    sheets = np.zeros((layout.sheets, layout.slots))
    for rows, shares in zip(streams, shares_of([range(min(at), max(at) + 1) for at in streams], layout), strict=True):
        share = next(iter(shares.values()))
        placed = np.array(layout.place_sheets(rows))
        sheets += np.roll(placed, share.shift, axis=1) * SHARED_GAIN if share else placed * UPLINK_GAIN
    return list(sheets)


def place_check(streams: Sequence[Mapping[int, Floats]], layout: Layout) -> list[Floats]:
    """A live upload is summarised whole, so its rows just follow one another from the first slot on."""
    return [layout.place(dict(enumerate(values for rows in streams for values in rows.values())))]


def encode_sheets(sheets: Sequence[Ciphertext]) -> bytes:
    return msgspec.msgpack.encode([pack(sheet) for sheet in sheets])


def encode_piece(sheets: bytes, share: Share | None) -> bytes:
    return msgspec.msgpack.encode(_SharedPiece(msgspec.Raw(sheets), share)) if share else sheets


def decode_piece(data: bytes, plan: Plan) -> tuple[list[Ciphertext], Share | None]:
    piece = msgspec.msgpack.decode(data, type=_SharedPiece | list[bytes])
    if isinstance(piece, list):
        return [read_stored(sheet, plan) for sheet in piece], None
    return decode_piece(bytes(piece.sheets), plan)[0], piece.share


def read_stored(data: bytes, plan: Plan) -> Ciphertext:
    """Stores and inboxes may still hold the first release's form."""
    chain = modulus_chain(plan.parameters)
    if data.startswith(MAGIC):
        return unpack(data, chain.ring, chain.primes)
    return openfhe_format.read_ciphertext(data, chain)


def checked_sheets(data: bytes, plan: Plan, *, released: bool = False) -> bytes:
    """The packed form of a piece, or of half a pad, that has just arrived. `released` is for an agent of version 1."""
    chain = modulus_chain(plan.parameters)
    try:
        encoded = msgspec.msgpack.decode(data, type=list[bytes])
    except ValueError:
        raise BadCiphertextError("its ciphertexts are not a list") from None
    if len(encoded) != plan.sheets:
        raise BadCiphertextError(f"it has {len(encoded)} ciphertexts, and its plan has {plan.sheets}")
    sheets = [
        openfhe_format.read_ciphertext(sheet, chain) if released else unpack(sheet, chain.ring, chain.primes)
        for sheet in encoded
    ]
    if any(
        (sheet.primes, sheet.scale, sheet.is_pending) != (chain.primes, chain.scales[-1], False) for sheet in sheets
    ):
        raise BadCiphertextError("a ciphertext does not have the levels and the scale of a fresh one")
    return encode_sheets(sheets) if released else data
