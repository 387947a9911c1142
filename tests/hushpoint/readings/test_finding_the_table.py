"""Settings, small tables, markers and statistics are no readings, and times are never dropped unsaid."""

import re

import pytest

from hushpoint.errors import InputError

VALUES = [20.4, 20.6, 20.5, 20.9, 21.3, 21.1]
CLOCKED = "No,Time,Temp\n" + "".join(f"{row + 1},09:{row}0:00,{value}\n" for row, value in enumerate(VALUES))
DATED = "Line,Time,Temp\n" + "".join(f"{row + 1},2024-03-13 09:{row}0,{value}\n" for row, value in enumerate(VALUES))
SETTINGS = "Writer\t2\nSeparator\tTab\nDate\t2024/03/13\n***End***\t\n\nChannels\t2\t\t\nSamples\t6\t6\t\n"
SETTINGS += "Unit\tbar\tVolts\t\nX0\t0.0\t0.0\t\nDelta_X\t0.5\t0.5\t\n***End***\t\t\t\nX_Value\tSupply\tTemp\tComment\n"
SEGMENTS = ["".join(f"\t48\t{value}\n" for value in part) for part in (VALUES[:3], VALUES[3:])]
TAGGED = DATED.replace("Line", "VarName")
for number in range(1, 7):
    TAGGED = TAGGED.replace(f"\n{number},", "\nTank,")

CASES = {
    "a settings block": SETTINGS + "".join(SEGMENTS),
    "numbers in a setting's text": SETTINGS.replace("Volts", "0 to 5 V") + "".join(SEGMENTS),
    "a block for each segment": SETTINGS + SEGMENTS[0] + "\n" + SETTINGS.replace("6\t6", "3\t3") + SEGMENTS[1],
    "statistics below": CLOCKED + "\nMaximum,,22.4\nMKT,,21.5\nSpread,,0.6\n",
    "statistics right below": CLOCKED + "Highest,09:40:00,21.3\n",
    "statistics without a label": CLOCKED + "\n,,20.8\n",
    "more statistics than readings": CLOCKED + "".join(f"Figure {name},,1\n" for name in "abcdefghijk"),
    "a table of statistics": CLOCKED + "\nMin,Max,Mean\n20.4,21.3,20.8\n",
    "a table above": "Kind,Start,Temp\nrest,21:00,7\nrest,22:00,8\n\n" + DATED,
    "a like table above": "Line,Time,Marker\n1,2024-03-14 08:00,1\n\n" + DATED,
    "a like table below": DATED + "\nLine,Time,Marker\n1,2024-03-14 08:00,1\n",
    "markers": TAGGED.replace("20.5\n", "20.5\n$RT_OFF$,2024-03-13 09:21,0\n") + "$RT_COUNT$,7,\n",
    "a banner in between": DATED.replace("\n4,", "\n\nLogger,restarted,now\n4,"),
    "a column more from some row on": DATED.replace("\n4,", "\nLine,Time,Temp,Note\n4,"),
}


@pytest.mark.parametrize("column", ["Temp", 3])
@pytest.mark.parametrize("case", CASES)
def test_only_the_table_is_read_by_name_or_number(read, case, column):
    table = read(CASES[case], column=column)
    assert (table.column, table.readings.values.tolist(), table.readings.skipped) == ("Temp", VALUES, 0)


def test_of_two_like_tables_a_name_picks_one_and_a_number_cannot(read):
    text = DATED + "\n" + DATED.replace("Temp", "Hum").replace(",2", ",5").replace(",5024", ",2024")
    assert (read(text, column="Temp").readings.values[-1], read(text, column="Hum").readings.values[0]) == (21.1, 50.4)
    with pytest.raises(InputError, match=r"several tables.*--column"):
        read(text, column=3)


def test_a_header_of_channel_numbers_is_no_reading(read):
    text = "94255 1000 2010\n" + "".join(f"1 {row % 7} {row % 5}\n" for row in range(30))
    assert read(text, column=2).readings.values.max() == 6


def test_the_lines_that_were_taken_and_left_are_listed(read):
    runs = read(CASES["markers"], column=3).describe()["lines"]
    assert [(run["first"], run["last"], run["why"]) for run in runs] == [
        (1, 1, "heading"), (2, 4, "taken"), (5, 5, "marker"), (6, 8, "taken"), (9, 9, "marker"),
    ]  # fmt: skip
    assert runs[2]["text"].startswith("$RT_OFF$")
    long = read("v\n" + "1\nx\n" * 50_000).lines
    assert (len(long), long[-1].last) == (24, 100_001)


@pytest.mark.parametrize(
    "text",
    [
        "Time,v\n10:02,3\n10:01,2\n10:00,1\n",
        "time,v\n120,3\n60,2\n0,1\n",
        "2024 3 13 10 2 3\n2024 3 13 10 1 2\n2024 3 13 10 0 1\n",
        "2024 73 3 13 10 2 3\n2024 73 3 13 10 1 2\n2024 73 3 13 10 0 1\n",
        "20240313 1002 3\n20240313 1001 2\n20240313 1000 1\n",
        "Year,Month,v\n2024,Mar,3\n2024,Feb,2\n2024,Jan,1\n",
    ],
)
def test_newest_first_is_turned_round(read, text):
    column = 7 if " 73 " in text else None
    assert read(re.sub(r"(?<=\d)\n", ".5\n", text), column=column).readings.values.tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("when,v\nD13 9:00,1\nD13 9:10,2\n", "'when' holds no readable dates"),
        ("millis_time,v\n5,1\n9,2\n", "'millis_time' holds no readable dates"),
        ("Date,Time,v\n2024-03-13,nine,1\n2024-03-13,ten,2\n", "no clock, and 'Time' cannot be read"),
        ("time,v\n2024-03-13 09:00 CST,1\n", "'CST'"),
    ],
)
def test_times_that_are_lost_get_a_note(read, text, note):
    assert note in read(text, column="v").notes[0]


@pytest.mark.parametrize(("heading", "month"), [("Time (dd/mm/yyyy)", 3), ("Zeit [TT.MM.JJJJ]", 3), ("m/d/y", 4)])
def test_a_heading_settles_the_order_of_day_and_month(read, heading, month):
    assert read(f"{heading},v\n04/03/2024 09:00,1\n").describe()["first_time"].startswith(f"2024-0{month}")


def test_a_measurement_is_not_taken_for_a_part_of_the_time(read):
    table = read("date,hours,min,max\n2024-03-13,7,2,9\n2024-03-14,5,3,8\n", column="max")
    assert table.describe()["last_time"] == "2024-03-14T00:00:00Z"
