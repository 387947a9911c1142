"""Tells a file's format by its content."""

import io
from collections.abc import Iterator
from typing import BinaryIO

from hushpoint.readings.formats.compressed import is_compressed, unpacked
from hushpoint.readings.formats.json_document import json_sheets
from hushpoint.readings.formats.sheets import Sheet
from hushpoint.readings.tables.encoding import begins_json, decode, find_encoding
from hushpoint.readings.tables.keyed.fields import json_fields
from hushpoint.readings.tables.lines import HEAD_BYTES, decode_lines

_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1\x15"


def is_read_whole(head: bytes) -> bool:
    """Whether a file that starts so has no lines that could be followed."""
    return is_compressed(head) or head.startswith((_ZIP, _PARQUET)) or _is_json_document(head)


def sheets_of(file: BinaryIO, encoding: str | None) -> list[Sheet]:
    """`file` must be seekable, and stay open."""
    if is_compressed(_head_of(file)):
        file = unpacked(file)
    head = _head_of(file)
    if head.startswith((_ZIP, _PARQUET)):
        file = file if isinstance(file, io.BufferedReader) else io.BytesIO(file.read())  # they seek all over
        size = file.seek(0, io.SEEK_END)
        if head.startswith(_ZIP):
            from hushpoint.readings.formats.workbook import zip_sheets

            return zip_sheets(file, size)
        from hushpoint.readings.formats.parquet import parquet_sheet

        return [parquet_sheet(file, size)]
    if _is_json_document(head):
        return json_sheets(decode(file.read(), find_encoding(head, encoding, ())[0]))

    def pieces() -> Iterator[bytes]:
        file.seek(0)
        return iter(lambda: file.read(HEAD_BYTES), b"")

    return [Sheet("", pieces)]


def _head_of(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(HEAD_BYTES)
    file.seek(0)
    return head


def _is_json_document(head: bytes) -> bool:
    encoding = find_encoding(head, None, ())[0]
    if not begins_json(head, encoding):
        return False
    lines = [line for line in decode_lines(head, encoding)[:20] if line.strip()]
    objects = [line for line in lines if line.startswith("{") and json_fields(line)]
    return not (lines[0].startswith("{") and 2 * len(objects) >= len(lines) > 1)
