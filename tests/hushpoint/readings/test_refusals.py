"""Bad or ambiguous input gives one line with the cause and the option that settles it."""

import gzip
import io
import json

import click
import msgspec
import pytest
from click.testing import CliRunner

from hushpoint.errors import InputError
from hushpoint.readings import TableOptions, read_table
from hushpoint.readings.tables.flags import table_options

T = "2024-01-31 10:00:00"

REFUSED = {
    "empty": ("", {}, "empty"),
    "only a mark": ("\ufeff\n", {}, "empty"),
    "binary": (bytes(range(256)) * 8, {}, "binary"),
    "zeroes": (bytes(100), {}, "binary"),
    "workbook": (b"PK\x03\x04abc", {}, "workbook.*CSV"),
    "compressed": (gzip.compress(b"1\n2\n")[:-9], {}, "compressed, but damaged or cut short"),
    "json": ('{"a": [1, 2, 3, 4}', {}, "not valid JSON at line 1"),
    "prose": ("dear reader\nhello\n", {}, "no numbers"),
    "header only": ("time,temp\n", {}, "no numbers"),
    "all missing": (f"time,a,b\n{T},NAN,1\n", {"column": "a"}, "'a' holds no numbers"),
    "unknown column": ("a,b\n1,2\n", {"column": "c"}, "no column 'c'.*--column.*'a', 'b'"),
    "column past the end": ("a,b\n1,2\n", {"column": 3}, "no column '3'"),
    "twin columns": ("a,a\n1,2\n", {"column": "a"}, "columns 1 and 2"),
    "several columns": ("t,h\n21,40\n20,41\n", {}, "several columns.*'t', 'h'.*--column"),
    "pair or decimal comma": ("12,5\n13,1\n", {}, "--decimal"),
    "comma in doubt": ('a\n"1,234"\n"2,345"\n', {}, "'1,234'.*--decimal"),
    "point in doubt": ("a;b\nx;1.204\nx;987\n", {}, "'1.204'.*--decimal"),
    "garbled names": ("温度,b\n1,2\n".encode("gbk"), {"column": "a"}, "--encoding"),
    "late comma in doubt": ("a;b\n" + "x;1\n" * 20_000 + "x;1,234\n", {}, "'1,234'.*--decimal"),
    "bare decimal comma": (f"time,a\n{T},12,5\n{T},13,5\n", {}, "more cells than the header"),
    "scaled units": (f"time,a\n{T},900 W\n{T},1.2 kW\n", {}, "units W and kW"),
    "stacked": (f"entity_id,state,time\na,1,{T}\nb,2,{T}\n", {}, "several sensors.*--where.*entity_id=a"),
    "stacked late": ("entity_id,state\n" + "a,1\n" * 20_000 + "b,2\n", {}, "several sensors"),
    "stacked by any name": (
        "time,room,v\n" + "".join(f"{T[:-1]}{i},a,1\n{T[:-1]}{i},b,2\n" for i in range(3)),
        {},
        "room=a",
    ),
    "no such sensor": ("sensor,v\na,1\nb,2\n", {"where": "sensor=c"}, "no row has.*'a', 'b'"),
    "moved column": ("a,b\n1,2\n3,4\nb,a\n5,6\n", {"column": "a"}, "later header"),
    "not a time": ("a,b\nx,1\n", {"time_column": "a"}, "--time-column"),
    "wrong date order": ("d,v\n31/01/2024,1\n", {"date_order": "mdy"}, "31/01/2024.*--date-order"),
    "endless line": ("x" * 100_000, {}, "longer than 64 KiB"),
    "two long rows": (("1.5," * 20_000 + "1\n") * 2, {}, "second row"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_file_and_the_cause(read, name):
    content, options, message = REFUSED[name]
    with pytest.raises(InputError, match=f"log.csv: .*{message}") as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [("12,5\n13,1\n", "comma", [12.5, 13.1]), ('a\n"1,234"\n', ".", [1234]), ('a\n"1,234"\n', ",", [1.234])],
)
def test_decimal_option_settles_the_doubt(read, text, decimal, values):
    assert read(text, decimal=decimal).readings.values.tolist() == values


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("column", 0),
        ("encoding", "klingon"),
        ("encoding", "base64"),
        ("encoding", "idna"),
        ("separator", "ab"),
        ("separator", '"'),
        ("decimal", ";"),
        ("date_order", "dym"),
        ("timezone", "Mars/Base"),
        ("timezone", "../x"),
        ("where", "sensor"),
    ],
)
def test_bad_option_is_named_as_flag_and_as_key(key, value):
    message = f"--{key.replace('_', '-')} .{key} in a config"
    with pytest.raises(InputError, match=message):
        TableOptions(**{key: value})
    with pytest.raises(msgspec.ValidationError, match=message):
        msgspec.convert({key: value}, TableOptions)


def test_flags_arrive_as_one_keyword():
    @click.command()
    @click.option("--before")
    @table_options
    @click.option("--after")
    def command(before, table, after):
        return before, table, after

    words = ["--before=1", "--after=2", "--date-order=dmy", "--missing", "-9999", "--missing=85"]
    result = CliRunner().invoke(command, words, standalone_mode=False)
    assert result.return_value == ("1", TableOptions(date_order="dmy", missing=("-9999", "85")), "2")


def test_standard_input_and_its_description(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(f"time;v\n{T};1,5\n{T};\n{T};2\n".encode())))
    found = json.loads(json.dumps(read_table("-").describe()))
    expected = {"count": 2, "sum": 3.5, "skipped": 1, "column": "v", "separator": ";", "decimal": ",", "max": 2}
    assert {key: found[key] for key in expected} == expected
