"""From bytes to text: which encoding a file has, and whether it is text at all."""

import codecs
import re
from collections.abc import Sequence

from hushpoint.errors import InputError

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_UNIT_TYPES = {"utf-32-le": "<u4", "utf-32-be": ">u4", "utf-16-le": "<u2", "utf-16-be": ">u2"}
_WITHOUT_MARK = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950", "cp850", "mac-roman")
_OTHER_FORMATS = {
    rb"PK\x03\x04": "a workbook or zip archive",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (.xls), or one with a password",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed",
    rb"SQLite format": "a database",
    rb"%PDF": "a PDF document",
    rb"PAR1": "a Parquet file",
    rb"\s*<(?:\?xml|!DOCTYPE|!doctype|html)": "XML or HTML",
}
_JSON_START = re.compile(r'\ufeff?\s*(?:\{\s*"|\[\s*[\[{]|\[[ \r]*\n|\[[^\]\n]*,[^\]\n]*\],?[ \r]*\n\s*\[)')
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTES = "hushpoint-stray-bytes"


def _read_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _read_as_cp1252)


def decode(data: bytes | bytearray, encoding: str) -> str:
    """Never fails. A file that starts as ASCII may turn out to be cp1252, so UTF-8 falls back on that."""
    return data.decode(encoding, _STRAY_BYTES if encoding == "utf-8" else "replace")


def unit_type(encoding: str) -> str:
    """The NumPy type of one code unit, in which line ends can be found without decoding."""
    return _UNIT_TYPES.get(encoding, "u1")


def codec_name(name: str) -> str | None:
    """Python's name for an encoding, if a file in it can be cut at line ends."""
    try:
        found = codecs.lookup(name).name
        found = _WITHOUT_MARK.get(found, found)
        sample = "1,\\n\r\n"
        return found if found in _UNIT_TYPES or decode(sample.encode(), found) == sample else None
    except (LookupError, ValueError):
        return None


def find_encoding(head: bytes, stated: str | None, expected_words: Sequence[str]) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. Words that the user typed tell code pages apart."""
    marked = next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)
    if known := marked or (stated and codec_name(stated)) or _wide_encoding(head):
        return known, False
    # Not final, as the head may end inside a character.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    broken = text.count("\ufffd")
    if 2 * broken <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8", False
    words = [word.casefold() for word in expected_words if not word.isascii()]
    for encoding in _CODE_PAGES if words else ():
        if all(word in decode(head, encoding).casefold() for word in words):
            return encoding, False
    return "cp1252", True


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: only the right one turns most of the file into ASCII."""
    if b"\0" in head:
        for encoding in _UNIT_TYPES:
            text = decode(head[:4096], encoding)
            if 2 * len(re.findall(r"[\t\r\n -~]", text)) > len(text):
                return encoding
    return None


def begins_json(head: bytes, encoding: str) -> bool:
    """A series on one row, in brackets, is read as a table."""
    return _JSON_START.match(decode(head[:4096], encoding)) is not None


def check_is_text(head: bytes, encoding: str) -> None:
    for signature, kind in _OTHER_FORMATS.items():
        if re.match(signature, head.removeprefix(codecs.BOM_UTF8)):
            raise InputError(f"it is {kind}, not a text table", "save or export it as CSV")
    text = decode(head, encoding)
    # A power cut leaves a run of NULs in a good log, so only a file of little else counts as binary.
    if len(_CONTROL.findall(text)) > 8 + len(text) / 50 or (text and not text.strip("\0")):
        raise InputError("it is binary, not a text table", "save or export it as CSV")
