"""From what either uplink delivers to the same block matrix. Depth: one level."""

import functools
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from hushpoint.crypto.pad_cipher import angles
from hushpoint.fhe.layout import Layout
from hushpoint.fhe.slots import Sheets

ASSEMBLY_LEVELS = 1

# A device amplifies its readings and the curator scales them back, which buries the noise of public-key encryption.
UPLINK_GAIN = 2.0**10
# A mask does that for a shared ciphertext. Its own error grows with the gain, so this one balances the two.
SHARED_GAIN = 2.0**5


class Share(msgspec.Struct, frozen=True, array_like=True):
    """The rows of one matrix in a ciphertext that also holds others. They lie `shift` slots past their own places."""

    first_row: int
    end_row: int
    shift: int


def add_pieces(pieces: Iterable[Sheets]) -> Sheets:
    """Each piece holds some rows, and zeros elsewhere."""
    return functools.reduce(lambda these, those: [a + b for a, b in zip(these, those, strict=True)], pieces)


def from_piece(piece: Sheets, share: Share | None, layout: Layout) -> Sheets:
    """Uplink `ckks`."""
    if share is None:
        return [sheet * (1 / UPLINK_GAIN) for sheet in piece]
    mask = layout.place(dict.fromkeys(range(share.first_row, share.end_row), np.full(layout.columns, 1 / SHARED_GAIN)))
    return [(sheet * np.roll(mask, share.shift)).rotated(share.shift) for sheet in piece]


def from_pad(cosines: Sheets, sines: Sheets, words: Mapping[int, bytes], layout: Layout) -> Sheets:
    """Uplink `pad`, for the rows received under one nonce: x = sin(y - k) = sin y cos k - cos y sin k.

    Both multipliers are zero in every other slot, where a stray value would make the sign diverge.
    """
    received = {row: angles(of_row) for row, of_row in words.items()}
    waves = [layout.place_sheets({row: wave(y) for row, y in received.items()}) for wave in (np.sin, np.cos)]
    return [cos_k * sin_y - sin_k * cos_y for cos_k, sin_k, sin_y, cos_y in zip(cosines, sines, *waves, strict=True)]
