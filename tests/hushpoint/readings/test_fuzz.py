"""Any bytes give sound readings or an InputError. HUSHPOINT_FUZZ_SECONDS makes each test go on for that long."""

import io
import itertools
import json
import os
import random
import time
import zipfile
from contextlib import suppress
from datetime import timedelta
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from hushpoint.errors import InputError
from hushpoint.protocol.messages import EARLIEST_TIME, LATEST_TIME
from hushpoint.readings import Readings, TableOptions, TableStream, read_table
from hushpoint.readings.payloads.reader import PayloadReader
from hushpoint.readings.tables.rows.reader import RowReader
from tests.hushpoint.readings import writers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NUMBERS = ["1", "2.5", "-0", "1,234", "12,5", "1e308", "-1e308", "1e999", "nan", "9" * 30, "٣", "²", "(1)", "5 °C", ""]
TIMES = ["2024-01-31", "2024-01-31T10:00:00Z", "01/02/03", "13.02.2024 24:00", "0001-01-01 00:00+23:59", "10:00", "PM"]
TIMES += [
    "9999-12-31 23:59",
    "1700000000",
    "1700000000000",
    "45000.25",
    "2024013110",
    "31 Jan 2024",
    "2024-01-31 1:00 CET",
]
WORDS = ["time", "date", "value", "v", "id", "_value", "total", "#", '"', '"a\nb"', "\0", "é", "Time, GMT+25:00", "ON"]
TIMES += ["20240131:0910", "2024-01-31T10:00/PT1H", "9:0:5", "9:00 a", "240131101500", "2024", "12", "0910"]
WORDS += ["year", "month", "day", "hour", "room", "$RT_OFF$", "Max", "t (dd/mm/yy)"]
LABELS = ["n", "bn", "t", "bt", "v", "bv", "vb", "vs", "s", "bs", "x_", "", "v.v", "0"]

cells = st.sampled_from(NUMBERS + TIMES + WORDS) | st.text(max_size=4)
columns = st.sampled_from([NUMBERS, NUMBERS[:3], TIMES, TIMES[:2], WORDS]).map(st.sampled_from)
documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from([*NUMBERS, *LABELS, "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(LABELS), inner, max_size=5),
    max_leaves=10,
)
packs = st.lists(
    st.fixed_dictionaries({"n": st.just("v")}, optional=dict.fromkeys(LABELS[1:10], documents)), max_size=3
)
records = st.dictionaries(st.sampled_from(["id", "name", "time", "v", "value", "k"]), cells | documents, max_size=4)
named_lists = records | st.lists(records, max_size=12) | st.fixed_dictionaries({"v": st.lists(records, max_size=3)})
labelled = st.lists(st.sampled_from([*NUMBERS, *TIMES, *WORDS, *':= ,|"\t', "v: 1", "id=2 ", " °C", "->"]), max_size=9)
lines = st.lists(st.sampled_from([*NUMBERS, *' ,="\\\n#', "m v=", "m,s=a v=1", "v", "i", "t"]), max_size=12)
fields = (
    st.none()
    | st.just("v")
    | st.lists(st.sampled_from([*LABELS, *".[] ,\\", "[0]", "m", "[name=v]"]), max_size=4).map("".join)
)
options = st.fixed_dictionaries(
    {},
    optional={
        "column": st.sampled_from(["value", "v", 1, 2, 9]),
        "time_column": st.sampled_from(["time", "none", 1, 2]),
        "decimal": st.sampled_from(["point", "comma"]),
        "date_order": st.sampled_from(["dmy", "ymd"]),
        "timezone": st.sampled_from(["Europe/Berlin", "-12:00"]),
        "where": st.sampled_from(["id=1", "1=*"]),
        "counter": st.booleans(),
    },
)


@st.composite
def damaged(draw, texts):
    data = draw(texts)
    at = draw(st.integers(0, len(data)))
    return (
        data if draw(st.booleans()) else data[:at] + draw(st.binary(max_size=3)) + data[at + draw(st.integers(0, 3)) :]
    )


@st.composite
def tables(draw):
    kinds = draw(st.lists(columns, min_size=1, max_size=4))
    rows = draw(st.lists(st.lists(cells, max_size=4), max_size=2)) + draw(st.lists(st.tuples(*kinds), max_size=8))
    separator, end = draw(st.sampled_from(",;\t |")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "utf-16-be", "cp1252"]))
    return end.join(map(separator.join, rows)).encode(encoding, errors="replace")


def fuzz(check, *strategies):
    deadline = time.monotonic() + float(os.environ.get("HUSHPOINT_FUZZ_SECONDS") or 0)
    limits = settings(max_examples=60, derandomize=False, suppress_health_check=list(HealthCheck))
    for number in itertools.count():
        seed(number)(limits(given(st.tuples(*strategies))(lambda case: check(*case))))()
        if time.monotonic() >= deadline:
            print(f"{number + 1} rounds of {limits.max_examples} examples")
            return


def assert_sound(readings):
    assert np.isfinite(readings.values).all()
    if readings.times is not None:
        assert len(readings.times) == len(readings.values)
        assert ((readings.times >= EARLIEST_TIME) & (readings.times <= LATEST_TIME)).all()


def test_payloads():
    def check(payloads, field, where):
        reader = PayloadReader(field, where)
        for payload in payloads * 3:
            with suppress(InputError):
                assert_sound(reader.read(payload, 1.7e9))

    texts = documents.map(json.dumps) | packs.map(json.dumps) | lines.map("".join) | named_lists.map(json.dumps)
    texts |= st.lists(st.sampled_from(["1710320400.5", "N", "U", *NUMBERS]), max_size=4).map(":".join)
    payloads = st.lists(damaged(texts.map(str.encode)), min_size=1, max_size=4)
    fuzz(check, payloads, fields, st.sampled_from([None, None, "id=1", "n=*", "[name=v].v=1"]))


def check_file(path, data, keys, cut):
    path.write_bytes(data)
    with suppress(InputError):
        table = read_table(path, TableOptions(**keys))
        assert_sound(table.readings)
        json.dumps(described := table.describe(), allow_nan=False)
        with mock.patch.object(RowReader, "_read_if_plain", return_value=None):
            assert read_table(path, TableOptions(**keys)).describe() == described
    with suppress(InputError):
        first = TableStream(TableOptions(**keys))
        parts = [first.feed(data[:cut]), first.settle()]
        second = TableStream(TableOptions(**keys), names=first.names)
        second.resume(data, first.consumed)
        assert_sound(Readings.join([*parts, second.feed(data[first.consumed :]), second.break_off()]))


@st.composite
def written(draw, write):
    """A sound file of this format."""
    rng = random.Random(draw(st.integers()))
    moments = [writers.START + timedelta(minutes=10 * row) for row in range(5)]
    return write(rng, writers.records(rng, [1.5, 2, 3, 4, 5], moments)[0])


@st.composite
def workbooks(draw):
    """Damaged inside, where no checksum shows it."""
    with zipfile.ZipFile(io.BytesIO(draw(written(writers.as_workbook)))) as sound:
        members = {name: sound.read(name) for name in sound.namelist()}
    name = draw(st.sampled_from([name for name in members if name.startswith("xl/")]))
    members[name] = draw(damaged(st.just(members[name])))
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def as_lines(lines):
    return st.lists(lines, max_size=6).map(lambda some: "\n".join(some * 2).encode(errors="replace"))


FILES = {
    "tables": tables() | written(writers.as_text),
    "labelled lines": as_lines(labelled.map("".join)) | written(writers.as_labelled_lines),
    "json lines": as_lines(records.map(json.dumps)),
    "json documents": (documents | named_lists).map(json.dumps).map(str.encode) | written(writers.as_json_document),
    "compressed": st.builds(lambda pack, data: pack(data), st.sampled_from(writers.PACKERS[2:]), tables()),
    "workbooks": workbooks(),
    "parquet": written(writers.as_parquet),
}


@pytest.mark.parametrize("kind", FILES)
def test_files(tmp_path, kind):
    chosen = options | st.just({}) | st.just({"column": "temp"})
    fuzz(partial(check_file, tmp_path / "table"), damaged(FILES[kind]), chosen, st.integers(0, 200))
