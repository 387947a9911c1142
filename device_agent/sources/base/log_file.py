"""A file that is known by its content, since rotation changes names, and backups and reboots change inodes."""

import hashlib
import os
import re
import shutil
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO

import msgspec

from hushpoint.errors import InputError
from hushpoint.readings.formats.compressed import is_compressed, unpacked

_MARK_BYTES = 2048
_HOLE = bytes(8)  # more NULs than any encoding starts with
_SCAN_BYTES = 65536
_COMPRESSED = re.compile(r"\.(?:gz|bz2|xz)$")


class Place(msgspec.Struct, frozen=True):
    """How far a file has been read."""

    offset: int = 0  # of a line's start
    given: int = 0  # readings after `offset` that have been handed over
    gaps: int = 0  # likewise
    seen: int = 0  # bytes that `mark` describes
    mark: str = ""
    inode: str = ""
    names: list[str] = []  # of the columns, in case the next file has no header


class LogFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._start: int | None = None
        with ExitStack() as stack:
            self._stored = stack.enter_context(path.open("rb"))
            self._file: IO[bytes] = self._stored
            if is_compressed(os.pread(self._stored.fileno(), 10, 0)):  # it is read at any offset, over and over
                self._file = stack.enter_context(tempfile.TemporaryFile())
                try:
                    shutil.copyfileobj(unpacked(self._stored), self._file)
                except InputError as error:
                    raise error.at(str(path)) from None
                self._file.flush()
            self._open = stack.pop_all()

    def close(self) -> None:
        self._open.close()

    @property
    def is_unpacked(self) -> bool:
        return self._file is not self._stored

    @property
    def status(self) -> os.stat_result:
        return os.fstat(self._stored.fileno())

    @property
    def inode(self) -> str:
        return str(self.status.st_ino)

    @property
    def size(self) -> int:
        """As `read` counts."""
        self.read(0, 0)
        return 0 if self._start is None else os.fstat(self._file.fileno()).st_size - self._start

    def read(self, offset: int, size: int) -> bytes:
        if self._start is None:
            self._start = self._find_start()
        return b"" if self._start is None else os.pread(self._file.fileno(), size, self._start + offset)

    def mark(self, seen: int) -> str:
        """A digest of both ends of the first `seen` bytes."""
        size = min(seen, _MARK_BYTES)
        return hashlib.sha256(self.read(0, size) + self.read(seen - size, size)).hexdigest()[:32]

    def holds(self, place: Place) -> bool:
        return not place.seen or self.mark(place.seen) == place.mark

    def _find_start(self) -> int | None:
        """A writer that keeps its offset through a truncation leaves a hole of NULs before its next line."""
        if not os.pread(self._file.fileno(), len(_HOLE), 0).startswith(_HOLE):
            return 0 if os.fstat(self._file.fileno()).st_size else None
        offset = 0
        while data := os.pread(self._file.fileno(), _SCAN_BYTES, offset):
            offset += len(data)
            if rest := data.lstrip(b"\0"):
                return offset - len(rest)
        return None


def find_file(path: Path, place: Place) -> Path | None:
    """The file in which `place` lies: the one at `path`, or a renamed or copied one beside it."""
    found: list[tuple[bool, bool, int, Path]] = []
    relatives = _relatives(path)
    for candidate in [path, *sorted(relatives, key=lambda each: (_is_packed(each), -relatives[each].st_mtime_ns))]:
        if found and _is_packed(candidate):  # each would have to be unpacked
            break
        with suppress(OSError, InputError), closing(LogFile(candidate)) as file:
            if file.holds(place):
                # Two files of a steady sensor can begin alike.
                found.append((file.inode == place.inode, candidate == path, file.status.st_mtime_ns, candidate))
    return max(found)[-1] if found else None


def next_file(path: Path, finished: os.stat_result) -> Path:
    """`path` or, after further rotations, the oldest later file that is named like the finished one."""
    relatives = _relatives(path)
    shapes = {_shape(each, path) for each, status in relatives.items() if os.path.samestat(status, finished)}
    later = [
        (status.st_mtime_ns, each)
        for each, status in relatives.items()
        if _shape(each, path) in shapes and status.st_mtime_ns > finished.st_mtime_ns
        if not os.path.samestat(status, finished)
    ]
    return min(later)[1] if later else path


def _relatives(path: Path) -> dict[Path, os.stat_result]:
    """Such as pump.csv.1 and pump-20240131.csv beside pump.csv, but not pump2.csv."""
    found, name = {}, re.compile(re.escape(path.stem) + r"[-._~]")
    with suppress(OSError):
        for each in path.parent.iterdir():
            with suppress(OSError):
                if name.match(each.name) and each != path and each.is_file():
                    found[each] = each.stat()
    # While both are there, the compressed one is still being written.
    return {each: status for each, status in found.items() if not (_is_packed(each) and each.with_suffix("") in found)}


def _is_packed(path: Path) -> bool:
    return _COMPRESSED.search(path.name) is not None


def _shape(relative: Path, path: Path) -> str:
    return re.sub(r"\d+", "0", _COMPRESSED.sub("", relative.name).removeprefix(path.stem))
