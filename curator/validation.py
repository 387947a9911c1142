"""Whether a message fits its stream's plan. Its signature has been checked, and no library has seen it yet."""

import itertools
from collections.abc import Callable, Mapping
from functools import partial

from curator.registry import ServedStream
from hushpoint.crypto.pad_cipher import NONCE_BYTES, WORD
from hushpoint.fhe.ciphertext import MAGIC, BadCiphertextError
from hushpoint.fhe.circuits.assembly import Share
from hushpoint.fhe.pieces import checked_sheets, encode_piece, shares_of
from hushpoint.fhe.plan import Plan
from hushpoint.protocol.envelope import RejectedError
from hushpoint.protocol.messages import MAX_ROW_NUMBER, MAX_ROWS_PER_MESSAGE, Pad, Rows, Upload, WaitingRows
from hushpoint.stats.summaries import MIN_ROW_READINGS
from hushpoint.streams.reading_ids import count_of

_HEAD_BYTES = 16  # of a list of ciphertexts, in which the first one's magic must be


def check_rows(stream: ServedStream, message: Rows, *, in_upload: bool = False) -> None:
    plan, rows = stream.keys.plan, message.rows
    readings = sum(row.count for row in rows if row.count >= MIN_ROW_READINGS)
    if stream.entry.padded:
        fits = len(message.nonce or b"") == NONCE_BYTES and len(message.data) == readings * WORD.itemsize
        fits = fits and not in_upload
    elif in_upload:
        fits = message.nonce is None and not message.data
    else:
        one_matrix = plan.layout.matrix_of(rows[0].number) == plan.layout.matrix_of(rows[-1].number)
        fits = not plan.is_live and message.nonce is None and one_matrix and bool(message.data) == bool(readings)
    _refuse_any(
        {
            "its data does not fit its rows and the stream's uplink": not fits,
            "its rows are not consecutive": any(b.number != a.number + 1 for a, b in itertools.pairwise(rows)),
            "its row numbers are too high": rows[-1].number > MAX_ROW_NUMBER,
            "two of its rows have one id": len({row.id for row in rows}) < len(rows),
            "its floor is above its rows": message.floor > rows[0].number,
            "a row has the wrong length": any(
                row.count > plan.block_size or (row.count < plan.block_size and not row.closes) for row in rows
            ),
            "the ids of a row's readings do not fit it": any(
                count_of(ids := message.readings[row.number]) != row.count + row.closes
                or min(at.count for at in ids) < 1
                for row in rows
                if row.number in message.readings and row.count + row.closes
            ),
        }
    )


def check_waiting(stream: ServedStream, rows: WaitingRows) -> None:
    last = rows.last.number if rows.last else rows.first_row
    _refuse_any(
        {
            "rows of the uplink `pad` do not wait": stream.entry.padded,
            "its row numbers are too high": last > MAX_ROW_NUMBER,
            "its waiting rows do not fit a ciphertext": not 0 <= last - rows.first_row < MAX_ROWS_PER_MESSAGE,
            "its waiting rows have no time": bool(rows.last) and rows.first_time is None,
        }
    )


def check_pad(stream: ServedStream, pad: Pad) -> None:
    if pad.key_set != stream.keys.id:
        raise RejectedError("key set", "the pad's keys are not its stream's")
    if MAGIC not in pad.cosines[:_HEAD_BYTES]:
        raise RejectedError("version", "the pad is not in the packed format; upgrade the owner")
    for half in (pad.cosines, pad.sines):
        _checked(half, stream.keys.plan)


def pieces_of_rows(stream: ServedStream, message: Rows) -> dict[int, bytes]:
    """By matrix. The ciphertext of an agent of version 1 is stored in the packed format too."""
    if stream.entry.padded or not message.data:
        return {}
    plan = stream.keys.plan
    return {plan.layout.matrix_of(message.rows[0].number): _checked(message.data, plan, released=True)}


def pieces_of_upload(plan: Plan, upload: Upload) -> dict[str, Callable[[], dict[int, bytes]]]:
    """For each stream, what gives its pieces by matrix. Each is a copy of the ciphertext, so they are made in turn."""
    parts, layout = upload.parts, plan.layout
    has_readings = any(row.count >= MIN_ROW_READINGS for part in parts for row in part.rows)
    _refuse_any(
        {
            "its rows do not fit one ciphertext": sum(len(part.rows) for part in parts) > layout.rows,
            "it names a stream twice": len({part.stream for part in parts}) < len(parts),
            "its data does not fit its rows": has_readings != bool(upload.data),
        }
    )
    data = upload.data and _checked(upload.data, plan)

    if plan.is_live:  # its ciphertext stays whole
        return {part.stream: dict for part in parts}

    def pieces(part: Rows, shares: Mapping[int, Share | None]) -> dict[int, bytes]:
        matrices = layout.by_matrix(row.number for row in part.rows if row.count >= MIN_ROW_READINGS)
        return {matrix: encode_piece(data, shares[matrix]) for matrix in matrices}

    spans = [range(part.rows[0].number, part.rows[0].number + len(part.rows)) for part in parts]
    return {part.stream: partial(pieces, part, at) for part, at in zip(parts, shares_of(spans, layout), strict=True)}


def _checked(data: bytes, plan: Plan, *, released: bool = False) -> bytes:
    try:
        return checked_sheets(data, plan, released=released)
    except BadCiphertextError as error:
        raise RejectedError("malformed", error.cause) from None


def _refuse_any(faults: Mapping[str, bool]) -> None:
    for fault, found in faults.items():
        if found:
            raise RejectedError("malformed", fault)
