"""What an earlier release stored must open whole, and what a later one stored is refused by name."""

import io
import json
import re
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pytest

from hushpoint.bundle import CuratorGrant, DeviceGrant, read_bundle
from hushpoint.crypto.ed25519 import Signer
from hushpoint.errors import HushpointError, InputError
from hushpoint.fhe.engines import openfhe_format
from hushpoint.protocol.envelope import RejectedError, verify_frame
from hushpoint.protocol.frames import Chunk
from hushpoint.protocol.messages import KINDS, RowHeader, Rows, RowsAnswer
from hushpoint.protocol.topics import Topic
from hushpoint.storage.backup import restore_backup
from hushpoint.storage.database import Database, Schema
from hushpoint.storage.files import exclusive
from hushpoint.text import iso_time
from owner.attention import actions
from owner.store.history import History
from owner.store.schema import SCHEMA
from tests.formats.make_fixtures import READINGS
from tests.owner.alerts import an_alert
from tests.support.data import block_means
from tests.support.world import clear_ciphertext
from tests.system.test_access import speak_as


def unpacked_in_the_clear(data, chain):
    """Before version 3, these fixtures hold an array where a real site has OpenFHE's form. tests/release has that."""
    *values, levels = np.load(io.BytesIO(data))
    return clear_ciphertext(np.array(values), int(levels), chain)


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.tar.xz")), ids=lambda path: path.name)
def stored(request, world, monkeypatch):
    monkeypatch.setattr(openfhe_format, "read_ciphertext", unpacked_in_the_clear)
    shutil.rmtree(world.home.folder)
    with tarfile.open(request.param) as archive:
        archive.extractall(world.folder, filter="data")
    return world


def start_all(world):
    world.start_owner()
    world.start_curator()
    world.start_agent({"level": world.stream_file(READINGS[405:], start=1.7e9 + 405, follow=True)})


@pytest.mark.parametrize("from_backups", [False, True])
def test_all_three_roles_go_on_where_they_stopped(stored, from_backups):
    for role, folder in {"owner": "home", "curator": "curator.state"}.items() if from_backups else ():
        shutil.rmtree(stored.folder / folder)
        restore_backup(stored.folder / f"{role}.zip", role, stored.folder / folder)
    start_all(stored)
    assert [window.status for window in stored.windows(3)] == ["change"] * 3
    assert stored.means() == block_means(READINGS)
    assert [alert.change.index for alert in stored.history.alerts("pi/level") if alert.change] == [
        90,
        160,
        250,
        320,
        410,
    ]
    if "live" in stored.home.site().devices:
        stored.rest()
        assert [at.time for at in stored.history.alerts("live/level") if at.change] == [iso_time(1.7e9 + 650)]


def test_stored_alerts_have_incidents_that_can_be_acted_on(stored):
    history = stored.start_owner().history
    [incident] = actions.find_incidents(history, stored.home.site(), "pi")
    assert (incident.id, incident.streams) == (history.alerts()[0].id, ["pi/level"])


def test_a_silence_of_an_older_history_is_still_known(tmp_path):
    with closing(Database(tmp_path / "alerts.db", Schema("test", SCHEMA.versions[:1]))) as old:
        for at in (an_alert(0, "pi/a"), an_alert(1, "pi/b"), an_alert(2, "pi/a", "resumed")):
            body = json.dumps({key: at.to_dict()[key] for key in ("id", "kind", "stream", "time", "text")})
            old.insert("notices", None, at.id, at.stream, at.kind, 0, None, None, None, body)
    with closing(History(tmp_path)) as history:
        assert history.silent_streams() == {"pi/b": an_alert(1, "pi/b")}
        assert history.incidents.open_ids() == {an_alert(1, "pi/b").id}


def test_rows_that_were_stored_just_before_a_lost_receipt_count_once(stored):
    query = "SELECT stream, number, id, first_time, last_time FROM rows WHERE number = 32"
    stored.start_curator()
    stream, number, name, first, last = stored.store.run(query).fetchone()
    header = RowHeader(number, name, 10, first, last)
    again = Rows(stream, stored.home.site().streams[0].key_set, bytes(8), number, [header], bytes(40), bytes(16))
    assert msgspec.msgpack.decode(speak_as(stored, "pi", again).answer, type=RowsAnswer) == RowsAnswer(stored=[name])


def test_a_command_does_not_upgrade_a_database_under_an_older_release(tmp_path):
    Database(tmp_path / "db", Schema("test", ["CREATE TABLE t (a)"])).close()
    newer = Schema("test", ["", "ALTER TABLE t ADD b"])
    with exclusive(tmp_path / "lock"), pytest.raises(InputError, match="an older release is using"):
        Database(tmp_path / "db", newer, create=False)
    Database(tmp_path / "db", newer, create=False).close()


def test_envelopes_open_and_a_newer_one_is_refused(stored):
    site, kinds = stored.home.site(), set()
    secrets = {"owner": site.owner_secret, "curator": site.curator_secret, **site.devices}
    for text, payload in msgspec.msgpack.decode((stored.folder / "envelopes.msgpack").read_bytes()):
        key = Signer(secrets[(topic := Topic.parse(text)).sender]).public_key
        frame = verify_frame(payload, topic, key)
        whole = isinstance(frame, Chunk) and frame.size == len(frame.data)
        kinds.add(type(msgspec.msgpack.decode(frame.data, type=KINDS[frame.kind]) if whole else frame).__name__)
        with pytest.raises(RejectedError, match="envelope version 99"):
            verify_frame(b"HP\x63" + payload[3:], topic, key)
    assert kinds >= {"Rows", "Health", "Receipt", "Presence"}


@pytest.mark.parametrize(
    ("file", "said"),
    [
        ("pi.bundle", "bundle version 99"),
        ("curator.bundle", "bundle version 99"),
        ("home/site.json", "site version 99"),
        ("home/alerts.db", "alert history version 99"),
        ("curator.state/store.db", "curator store version 99"),
        ("pi.state/outbox.db", "outbox version 99"),
    ],
)
def test_a_newer_file_is_refused_by_name_and_left_alone(stored, file, said):
    path = stored.folder / file
    if path.suffix == ".db":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA user_version = 99")
    else:
        path.write_bytes(re.sub(rb'(bundle |"version": )\d', rb"\g<1>99", path.read_bytes(), count=1))
    before = path.read_bytes()
    with pytest.raises(InputError, match=said):
        start_all(stored)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("file", "kind"), [("pi.bundle", DeviceGrant), ("curator.bundle", CuratorGrant)])
def test_no_flipped_byte_of_a_bundle_goes_unnoticed(stored, file, kind):
    def read_whole():
        return [blob.read() for key_set in read_bundle(path, kind)[1].values() for blob in key_set.files.values()]

    whole = (path := stored.folder / file).read_bytes()
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        with pytest.raises(HushpointError):
            read_whole()


def test_a_database_is_upgraded_one_whole_version_at_a_time(tmp_path):
    first, second = "CREATE TABLE t (a); INSERT INTO t VALUES (1)", "ALTER TABLE t ADD b DEFAULT 2"
    Database(tmp_path / "db", Schema("test", [first])).close()
    with pytest.raises(sqlite3.OperationalError):
        Database(tmp_path / "db", Schema("test", [first, f"{second}; nonsense"]))
    with closing(Database(tmp_path / "db", Schema("test", [first, second]))) as database:
        assert [tuple(row) for row in database.run("SELECT * FROM t")] == [(1, 2)]
