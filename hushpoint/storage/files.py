"""Private files that appear whole or not at all."""

import errno
import fcntl
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from hushpoint.errors import InputError

PARTIAL_SUFFIX = ".partial"

_TRIAL_BYTES = 65536
_GLANCE_SECONDS = 0.3  # `is_locked` holds a lock for a moment, and a process that was just killed may too


def private_folder(path: Path) -> Path:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


@contextmanager
def new_file(path: Path, *, replace: bool = False, durable: bool = True) -> Iterator[IO[bytes]]:
    """Write a file with mode 0600 beside `path`, then move it into place. Only `replace` lets it overwrite one."""
    if not replace and path.exists():
        raise InputError(f"{path} exists already", "it is never overwritten; move it away or choose another place")
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=PARTIAL_SUFFIX)
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            if durable:
                sync_to_disk(descriptor)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
    if durable:
        _sync(path.parent)


def write_file(path: Path, data: bytes, *, replace: bool = False, durable: bool = True) -> None:
    with new_file(path, replace=replace, durable=durable) as file:
        file.write(data)


def sync_to_disk(descriptor: int) -> None:
    os.fsync(descriptor)
    if hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync leaves the data in the drive's cache
        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_files(paths: Sequence[Path]) -> None:
    """Those that were written to one folder without `durable`. The folder is synced once for all."""
    for path in (*paths, paths[0].parent):
        _sync(path)


def disk_fault(folder: Path) -> str:
    """Why the disk takes nothing, if a real write shows that. A user who may not write there learns nothing."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(_TRIAL_BYTES))
            file.write(b"\0")  # a short write raises nothing
            os.fsync(file.fileno())
    except OSError as error:
        return "" if error.errno == errno.EACCES else str(error.strerror)
    return ""


@contextmanager
def exclusive(lock: Path, busy: str | None = None) -> Iterator[None]:
    """Hold a lock that dies with the process. If another holds it: wait, or with `busy`, refuse with that cause."""
    with lock.open("a") as file:
        if not busy:
            fcntl.flock(file, fcntl.LOCK_EX)
        elif not _try_lock(file, fcntl.LOCK_EX):
            time.sleep(_GLANCE_SECONDS)
            if not _try_lock(file, fcntl.LOCK_EX):
                raise InputError(busy, "stop it first")
        yield


def stamp_of(path: Path) -> tuple[int, ...]:
    """Differs once the file has been changed, replaced or removed."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def is_locked(lock: Path) -> bool:
    if not lock.exists():
        return False
    with lock.open() as file:
        return not _try_lock(file, fcntl.LOCK_SH)


def _try_lock(file: IO[str], mode: int) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_to_disk(descriptor)
    finally:
        os.close(descriptor)
