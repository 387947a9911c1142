"""The folder of ciphertext files that the database lists."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from curator.store.schema import SCHEMA
from hushpoint.storage.blobs import Blob, write_blob
from hushpoint.storage.database import Database
from hushpoint.storage.files import disk_fault, private_folder, sync_files

FILE = "store.db"


class FileDatabase(Database):
    """A file is synced before the transaction that lists it commits, and removed after the one that drops it."""

    def __init__(self, folder: Path, *, create: bool) -> None:
        super().__init__(folder / FILE, SCHEMA, create=create)
        self._folder = folder.absolute() / "files"
        self._written: list[Blob] = []
        self._file_bytes: int = self.value("SELECT coalesce(sum(size), 0) FROM files WHERE nonce IS NULL")
        if self.set_aside and self._folder.exists():
            self._folder.rename(f"{self.set_aside}.files")
        if create:
            listed = set(self.column("SELECT name FROM files"))
            for path in private_folder(self._folder).iterdir():
                if path.name not in listed:
                    path.unlink()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        is_inner, before, first = self._connection.in_transaction, self._file_bytes, len(self._written)
        try:
            with super().transaction():
                yield
                if self._written and not is_inner:
                    sync_files([Path(blob.path) for blob in self._written])
        except Exception:
            self._file_bytes, written, self._written = before, self._written[first:], self._written[:first]
            _remove([blob for blob in written if not self.files_where("name = ?", Path(blob.path).name)])
            raise
        finally:
            if not is_inner:
                self._written = []

    def add_file(self, data: bytes, stream: str, kind: str, matrix: int | None, nonce: bytes | None = None) -> str:
        name = secrets.token_hex(12)
        self._written.append(blob := write_blob(self._folder / name, data, durable=False))
        self._file_bytes += 0 if nonce else blob.size
        self.insert("files", name, stream, matrix, kind, nonce, blob.size, blob.digest)
        return name

    def files(self, stream: str, matrix: int, kind: str, nonce: bytes | None = None) -> list[Blob]:
        return self.files_where("stream = ? AND matrix = ? AND kind = ? AND nonce IS ?", stream, matrix, kind, nonce)

    def files_where(self, condition: str, *values: Any) -> list[Blob]:
        found = self.run(f"SELECT name, size, digest FROM files WHERE {condition}", *values)
        return [Blob(str(self._folder / name), size, digest) for name, size, digest in found]

    def drop_files(self, blobs: list[Blob]) -> None:
        for name in (Path(blob.path).name for blob in blobs):
            self._file_bytes -= self.value("SELECT size FROM files WHERE name = ? AND nonce IS NULL", name) or 0
            self.run("DELETE FROM files WHERE name = ?", name)
        self.on_commit(lambda: _remove(blobs))

    def size(self) -> int:
        """Without pads. They have a cap of their own, and must not crowd out the rows that would use them."""
        pages = self.value("PRAGMA page_count") - self.value("PRAGMA freelist_count")
        return int(self._file_bytes + pages * self.value("PRAGMA page_size"))

    def pad_size(self) -> int:
        return int(self.value("SELECT coalesce(sum(size), 0) FROM files WHERE nonce NOT NULL"))

    def free_space(self) -> int:
        return shutil.disk_usage(self.path.parent).free

    def check_writable(self) -> None:
        """Raises what storing a row would."""
        if fault := disk_fault(self._folder):
            raise OSError(fault)
        with self.transaction():
            self.drop_files(self.files_where("name = ?", self.add_file(b"", "", "trial", None)))


def _remove(blobs: list[Blob]) -> None:
    for blob in blobs:
        Path(blob.path).unlink(missing_ok=True)
