"""On macOS, only F_FULLFSYNC gets data past the drive's cache."""

import errno
import fcntl
import os
import stat
from contextlib import closing

from hushpoint.storage.database import Database
from hushpoint.storage.files import write_file
from owner.store.schema import SCHEMA


def test_a_file_and_its_folder_get_a_full_sync_which_may_be_refused(tmp_path, monkeypatch):
    asked = []

    def refuse(descriptor, command):
        asked.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), command))
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    write_file(tmp_path / "key", b"secret")
    assert asked == [(False, 51), (True, 51)]
    assert (tmp_path / "key").read_bytes() == b"secret"


def test_a_database_asks_for_a_full_sync(tmp_path):
    with closing(Database(tmp_path / "alerts.db", SCHEMA)) as database:
        assert database.value("PRAGMA fullfsync") == 1
