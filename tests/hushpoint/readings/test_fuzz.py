"""Any bytes give sound readings or an InputError. HUSHPOINT_FUZZ_SECONDS makes each test go on for that long."""

import itertools
import json
import os
import time
from contextlib import suppress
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
lines = st.lists(st.sampled_from([*NUMBERS, *' ,="\\\n#', "m v=", "m,s=a v=1", "v", "i", "t"]), max_size=12)
fields = (
    st.none() | st.just("v") | st.lists(st.sampled_from([*LABELS, *".[] ,\\", "[0]", "m"]), max_size=4).map("".join)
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
    def check(payload, field):
        with suppress(InputError):
            assert_sound(readings := PayloadReader(field).read(payload, 1.7e9))
            assert len(readings)

    texts = documents.map(json.dumps) | packs.map(json.dumps) | lines.map("".join)
    fuzz(check, damaged(texts.map(str.encode)), fields)


def test_tables(tmp_path):
    def check(data, keys, cut):
        (path := tmp_path / "table.csv").write_bytes(data)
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

    fuzz(check, damaged(tables()), options, st.integers(0, 200))
