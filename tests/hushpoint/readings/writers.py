"""One series, written in any combination of the layouts and formats that the manual lists."""

import bz2
import csv
import gzip
import io
import json
import lzma
from datetime import datetime, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet

START = datetime.fromisoformat("2024-03-13 09:00")


def _one(pattern, name="time"):
    return lambda at: {name: at.strftime(pattern)}


TIMES = {
    "iso": lambda at: {"time": at.isoformat()},
    "offset": lambda at: {"time": (at + timedelta(hours=2)).isoformat() + "+02:00"},
    "epoch": lambda at: {"ts": int((at - datetime.fromisoformat("1970-01-01")).total_seconds())},
    "split": lambda at: {"year": at.year, "month": at.month, "day": at.day, "hour": at.hour, "minute": at.minute},
    "buoy": lambda at: dict(zip(("YY", "MM", "DD", "hh", "mm"), at.strftime("%Y %m %d %H %M").split(), strict=True)),
    "day of year": lambda at: {"Year": at.year, "DOY": int(f"{at:%j}"), "HHMM": at.hour * 100 + at.minute},
    "date and hour": lambda at: {"Date": f"{at:%Y-%m-%d}", "Hour": at.hour, "Minute": at.minute},
    "unpadded": lambda at: {"Date": f"{at.year}/{at.month}/{at.day}", "Time": f"{at.hour}:{at.minute}:{at.second}"},
    "a and p": lambda at: {"Date": f"{at.month}/{at.day}/24", "Time": f"{at:%-I:%M} {'ap'[at.hour // 12]}"},
    "dotted clock": lambda at: {"Date": f"{at:%d.%m.%Y}", "Time": f"{at:%H.%M.%S}"},
    "date at midnight": lambda at: {"Date": f"{at:%Y-%m-%d} 00:00:00", "Time": f"{at:%H:%M:%S}"},
    "interval": lambda at: {"Period": f"{at.isoformat()}/{(at + timedelta(minutes=10)).isoformat()}"},
    "duration": lambda at: {"Period": f"{at.isoformat()}Z/PT10M"},
    "order in heading": _one("%m/%d/%Y %H:%M", "Time (mm/dd/yyyy)"),
    "colon between": _one("%Y%m%d:%H%M"),
    "nothing between": _one("%Y%m%d%H:%M"),
    "digits": _one("%Y%m%d%H%M%S"),
    "short digits": _one("%y%m%d%H%M%S"),
    "dashes": _one("%Y-%m-%d-%H-%M-%S"),
    "web log": _one("%d/%b/%Y:%H:%M:%S +0000"),
}
SENSORS = {"room": ("kitchen", "garage"), "id": (17, 203), "channel": (1, 2), "wo": ("oben", "unten"), "k": (4, 7)}
STATES = {"status": ("ok", "low"), "pump": ("on", "off"), "comment": ("", "door left open"), "fan": (0, 1)}
ABOVE = [
    [],
    [["Cellar logger"], []],
    [*([f"Setting {name}", number] for number, name in enumerate("abcdefghijklmnopqrstuvwxyz")), ["*** End ***"]],
    [["Summary"], ["Kind", "Begin", "Length"], ["rest", "21:00", 600], ["rest", "22:00", 601], []],
]
BELOW = [
    lambda width: [],
    lambda width: [[], *([name, *[""] * (width - 2), 21.5] for name in ("Maximum", "MKT", "Spread"))],
    lambda width: [[], ["Min", "Max", "Mean"], [20.4, 22.4, 21.5]],
]
PACKERS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress]


def records(rng, values, moments):
    """With the options that read them back."""
    write_time, options = rng.choice(list(TIMES.values())), {"column": "temp"}
    state, key = rng.choice([None, *STATES]), rng.choice([None, None, *SENSORS])
    found, others = [], []
    for value, at in zip(values, moments, strict=True):
        extra = {state: rng.choice(STATES[state])} if state else {}
        found.append(write_time(at) | ({key: SENSORS[key][0]} if key else {}) | extra | {"temp": value})
        later = at + timedelta(minutes=rng.choice([2, 3]))
        others.append(write_time(later) | {key: key and SENSORS[key][1]} | extra | {"temp": round(value / 2 - 9, 2)})
    if key:
        options["where"] = f"{key}={SENSORS[key][0]}"
        found = (
            found + others
            if rng.random() < 0.3
            else [each for pair in zip(found, others, strict=True) for each in pair]
        )
    return found[:: rng.choice([1, -1])], options


def rows_of(rng, found):
    rows = [list(found[0]), *(list(each.values()) for each in found)]
    return rng.choice(ABOVE) + rows + rng.choice(BELOW)(len(rows[0]))


def as_text(rng, found):
    separator, rows = rng.choice(",;\t|"), rows_of(rng, found)
    if separator == ";":
        rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
    quoting, end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def as_json_lines(rng, found):
    return "".join(json.dumps(each) + "\n" for each in found).encode()


def as_json_document(rng, found):
    columns = {name: [each[name] for each in found] for name in found[0]}
    rows = {"columns": list(columns), "values": [list(each.values()) for each in found]}
    document = rng.choice([found, {"channel": {"id": 9}, "feeds": found}, {"hourly": columns}, {"series": [rows]}])
    return json.dumps(document, indent=rng.choice([None, 1])).encode()


def as_labelled_lines(rng, found):
    mark, between = rng.choice([(":", ","), (": ", ", "), ("=", " "), (" = ", "\t"), (": ", " | ")])

    def cell(name, value):
        is_text = isinstance(value, str) and not value.isalpha()
        return f'"{value}"' if is_text else f"{value} °C" if name == "temp" and mark != "=" else value

    lines = [between.join(f"{name}{mark}{cell(name, value)}" for name, value in each.items()) for each in found]
    return "\n".join(["Starting", *lines]).encode()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def as_workbook(rng, found):
    return workbook(
        **({"Info": [["Serial", 12], ["Interval", 600]]} if rng.random() < 0.5 else {}), Log=rows_of(rng, found)
    )


def parquet(columns):
    pyarrow.parquet.write_table(pa.table(columns), data := io.BytesIO())
    return data.getvalue()


def as_parquet(rng, found):
    return parquet({name: [each[name] for each in found] for name in found[0]})


FORMATS = [as_text, as_text, as_text, as_json_lines, as_json_document, as_labelled_lines, as_workbook, as_parquet]
