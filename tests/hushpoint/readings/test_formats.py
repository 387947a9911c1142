import gzip
import io
import json
import subprocess
import sys
import zipfile
from datetime import date, datetime, time, timezone

import numpy as np
import pyarrow as pa
import pytest

from hushpoint.errors import InputError
from hushpoint.readings.payloads.reader import PayloadReader
from tests.hushpoint.readings.writers import parquet, workbook

T = 1_710_320_400
LOG = [["time", "temp"], *([datetime.fromisoformat(f"2024-03-13 09:{row:02}"), row / 2] for row in range(10))]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Temp:20.4,Hum:48\nTemp:20.6,Hum:47\n", "Temp"),
        ("TEMP:20.4,HUM:48\nTemp:20.6,Hum:47\n", "Temp"),
        ('{"air_temp":20.4}\n{"air_temp":20.6,}\n', "AirTemp"),
        ("Hum:48,Temp:20.4\nHum:47,Temp:20.6\n", 2),
        ("Humidity: 48 % Temperature: 20.4 *C\nHumidity: 47 % Temperature: 20.6 *C\n", "temperature"),
        ("Humidity: 48 % Temperature: 20.4 *C\nHumidity: 47 % Temperature: 20.6 *C\n", 5),
        ("H=48% T=20,4°C\nH=47% T=20,6°C\n", "T"),
        ("09:00:00.123 -> [INFO] DHT22: Temp (C): 20.4\n09:00:01.123 -> [INFO] DHT22: Temp (C): 20.6\n", "temp"),
        ("Baud: 9600\nPM2.5: 20.4 ug/m3\nPM2.5: 20.6 ug/m3\n", None),
        ("m,site=a t=20.4,h=4i 1710320400000\nm,site=a t=20.6,h=4i 1710320460000\n", "t"),
        ('tele/a {"s":{"t":20.4,"h":nan}}\ntele/a {"s":{"t":20.6,"h":-inf}}\n', "t"),
        ('{"v":[{"name":"t","x":20.4},{"name":"h","x":4}]}\n{"v":[{"name":"t","x":20.6}]}\n', "v[name=t].x"),
        ('{\n "t": 20.4\n}\n{\n "t": 20.6\n}\n', None),
        ("[[1710320400000, 20.4], [1710320460000, 20.6]]", None),
        ("[1710320400, 20.4]\n[1710320460, 20.6]\n", None),
        ('{"t": [20.4, 20.6], "note": ["\\u0000", ""]}', "t"),
        ("[\n 20.4,\n nan,\n 20.6\n]", None),
        ('[[{"entity_id":"a","state":"20.4"},{"state":"20.6"}]]', None),
    ],
)
def test_lines_and_documents_that_name_their_values(read, text, column):
    assert read(text, column=column).readings.values.tolist() == [20.4, 20.6]


def test_a_broken_json_line_is_counted(read):
    readings = read('{"t":1}\n{"t":2}\n{"t":3\n{"u":4}\n{"t":5}\n', column="t").readings
    assert (readings.values.tolist(), readings.skipped) == ([1, 2, 5], 2)


@pytest.mark.parametrize("text", ["state\non\nOFF\non\n", f"time,door\n{T},open\n{T + 1},closed\n{T + 2},True\n"])
def test_states_read_as_one_and_zero(read, text):
    assert read(text).readings.values.tolist() == [1, 0, 1]


def test_off_among_numbers_is_no_zero(read):
    assert read("setpoint\n21\noff\n22\n").readings.values.tolist() == [21, 22]


def test_a_sheet_is_chosen_by_name_by_number_or_by_its_column(read):
    data = workbook(Info=[["Serial", 5]], Cellar=LOG, Attic=[["time", "hum"], *([at, 50] for at, _ in LOG[1:])])
    with pytest.raises(InputError, match=r"several tables: 'Cellar' and 'Attic'.*--sheet"):
        read(data)
    for options in ({"sheet": "cellar"}, {"sheet": 2}, {"column": "temp"}):
        table = read(data, **options)
        assert (table.sheet, table.readings.values[-1], table.readings.times[-1]) == ("Cellar", 4.5, T + 540)
    with pytest.raises(InputError, match=r"no sheet 'Loft'.*'Info', 'Cellar' and 'Attic'"):
        read(data, sheet="Loft")


def test_a_workbooks_date_and_clock_are_joined(read):
    data = workbook(Log=[["Date", "Time", "v"], *([date(2024, 3, 13), time(9, row), row] for row in range(3))])
    assert read(data).readings.times.tolist() == [T, T + 60, T + 120]


def test_parquet_keeps_its_zone_and_counts_its_nulls(read):
    times = pa.array([datetime.fromtimestamp(T + row, timezone.utc) for row in range(3)], pa.timestamp("ns", "CET"))
    readings = read(parquet({"at": times, "v": [1.5, None, 2], "list": [[1]] * 3})).readings
    assert (readings.values.tolist(), readings.times.tolist(), readings.skipped) == ([1.5, 2], [T, T + 2], 1)


def test_parquet_without_pyarrow_names_the_extra(read, monkeypatch):
    data = parquet({"v": [1]})
    monkeypatch.delitem(sys.modules, "hushpoint.readings.formats.parquet", raising=False)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="extra `parquet`"):
        read(data)


def zip_bomb():
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 70_000_000)
    return data.getvalue()


BOMBS = {
    "gzip": lambda: gzip.compress(b"1\n" * 5_000_000) * 1000,
    "workbook": zip_bomb,
    "parquet": lambda: parquet({"v": np.zeros(40_000_000, np.int8)}),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("kind", BOMBS)
def test_too_great_an_unpacked_size_is_refused_under_a_cap_on_memory(tmp_path, kind):
    (path := tmp_path / "bomb").write_bytes(BOMBS[kind]())
    command = ["sh", "-c", 'ulimit -d 700000; exec "$@"', "sh", sys.executable, "-m", "device_agent", "preview", path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "unpacked, it is larger than" in done.stderr


@pytest.mark.parametrize(
    ("payload", "field", "value", "at"),
    [
        (b"1710320400.985:20.4\0", None, 20.4, T + 0.985),
        (b"1710320400.985:0.5:U:0.7\0", "3", 0.7, T + 0.985),
        (b'{"lux":51.5,"t":nan,"h":-inf,"note":"nan, inf"}', "lux", 51.5, 9),
    ],
)
def test_payloads_of_collectd_and_with_bare_words(payload, field, value, at):
    readings = PayloadReader(field).read(payload, 9)
    assert (readings.values.tolist(), readings.times.tolist()) == ([value], [at])


def test_a_large_file_of_json_lines_names_its_columns_for_a_mistyped_one(read):
    with pytest.raises(InputError, match=r"'tmp' holds no numbers.*'temp'"):
        read((json.dumps({"temp": 1}) + "\n") * 9000, column="tmp")
