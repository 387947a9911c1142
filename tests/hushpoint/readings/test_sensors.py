"""Several sensors in one input are refused until one is picked; states and comments are no reason to refuse."""

import json
import random

import pytest

from hushpoint.errors import InputError
from hushpoint.readings import Readings, TableOptions, TableStream
from hushpoint.readings.payloads.reader import PayloadReader
from hushpoint.readings.sensors.guard import SeveralSensorsError

T = 1_710_320_400
rng = random.Random(1)
NOISE = [round(rng.gauss(0, 0.1), 2) for _ in range(9000)]


def table(name, rows):
    lines = (
        f"{T + time},{label},{value + noise:.2f}\n" for (time, label, value), noise in zip(rows, NOISE, strict=False)
    )
    return f"time,{name},v\n" + "".join(lines)


def at_random(labels, levels):
    picks = rng.choices(range(len(labels)), k=60)
    return [(60 * row + rng.randrange(50), labels[pick], levels[pick]) for row, pick in enumerate(picks)]


def in_turn(labels, levels, late=30):
    return [(60 * row + late * at, label, levels[at]) for row in range(20) for at, label in enumerate(labels)]


def stacked(labels, count, later=0):
    return [(60 * row + later * at, label, 20) for at, label in enumerate(labels) for row in range(count)]


SEVERAL = {
    "a room, one after the other": ("room", stacked("ab", 10, later=9000)),
    "an id, at random": ("id", at_random([17, 203, 5], [20, 20, 20])),
    "a device's id, once": ("deviceId", [(0, 1, 20), (60, 1, 20), (120, 2, 20)]),
    "a channel, in turn": ("Channel", in_turn([1, 2], [20, 20])),
    "a channel, at random": ("ch", at_random([1, 2], [20, 4])),
    "a numbered sensor, one after the other": ("sensor", stacked([1, 2], 10, later=9000)),
    "any label, at random": ("wo", at_random("ab", [20, 4])),
    "any label, with like values": ("wo", in_turn("ab", [20, 20], late=2)),
    "any label, stacked past the head": ("wo", stacked("ab", 4000)),
    "any label, rarely": ("wo", sorted(stacked("a", 500) + [(6000 * row + 7, "b", 4) for row in range(1, 4)])),
    "any number, in turn": ("depth", in_turn([0.5, 1.5], [20, 12])),
    "any number, stacked": ("k", stacked([4, 7], 10)),
    "a state's name, at the same times": ("mode", in_turn("ab", [20, 20], late=0)),
}
ONE = {
    "a status that follows the value": ("status", in_turn(["fine", "hot"], [20, 30])),
    "a switch that sets the value": ("pump", at_random(["on", "off"], [1500, 0])),
    "a flag that sets the value": ("relay", at_random([1, 0], [1500, 0])),
    "phases of a run": ("step", [(60 * row, "ab"[row // 20 % 2], 20 + 9 * (row // 20 % 2)) for row in range(200)]),
    "a word for the value": ("band", [(60 * row, "ab"[NOISE[row] > 0], 20) for row in range(14)]),
    "the wind's quarter": ("wind", at_random("NESW", [20] * 4)),
    "comments": ("x", [(60 * row, "" if row % 9 else f"note {row}", 20) for row in range(60)]),
    "row numbers": ("id", [(60 * row, 3 * row, 20) for row in range(60)]),
    "a second measurement": ("sensor", at_random([511, 512, 513], [20] * 3)),
    "a hopping radio": ("channel", at_random(range(8), [20] * 8)),
    "a month of another year": ("k", stacked([4], 10) + [(60 * row - 10**8, 7, 20) for row in range(10)]),
}


@pytest.mark.parametrize("case", SEVERAL)
def test_several_sensors_are_listed_and_can_be_picked_or_kept(read, case):
    name, rows = SEVERAL[case]
    first, second = list(dict.fromkeys(label for _, label, _ in rows))[:2]
    with pytest.raises(SeveralSensorsError, match=f"'{name}' names several sensors: '{first}'.*'{second}'.*--where"):
        read(table(name, rows), column="v")
    picked = read(table(name, rows), column="v", where=f"{name}={second}")
    assert len(picked.readings) == sum(label == second for _, label, _ in rows)
    assert len(read(table(name, rows), column="v", where=f"{name}=*").readings) == len(rows)


@pytest.mark.parametrize("case", ONE)
def test_one_sensor_is_read_whole(read, case):
    name, rows = ONE[case]
    assert len(read(table(name, rows), column="v").readings) == len(rows)


def test_labels_that_may_be_either_get_a_note(read):
    assert "'a' and 'b'" in read(table("wo", stacked("ab", 10, later=9000))).notes[0]
    assert read(table("status", stacked("ab", 10, later=9000))).notes == []


def test_keeping_all_of_one_column_covers_another_that_says_the_same(read):
    text = "id,channel,v\n" + "17,1,20\n203,2,4\n" * 9
    assert len(read(text, column="v", where="id=*").readings) == 18


def trickle(lines, **options):
    """The readings that came out, the stream's offset, and its error."""
    stream, parts = TableStream(TableOptions(**options)), []
    try:
        for line in lines:
            parts += [stream.feed(f"{line}\n".encode()), stream.settle()]
    except InputError as error:
        return Readings.join(parts).values.tolist(), stream.consumed, error
    return Readings.join(parts).values.tolist(), stream.consumed, None


def test_a_live_table_holds_readings_until_its_id_is_understood():
    values, _, error = trickle(["id,v", "1,20", "2,4", "3,9", "1,21"], column="v")
    assert (values, type(error)) == ([20], SeveralSensorsError)
    lines = ["id,v", *(f"{row},{row}" for row in range(1, 10))]
    assert trickle(lines[:4], column="v") == ([1], len("id,v\n1,1\n"), None)
    assert trickle(lines, column="v")[0] == list(range(1, 10))


def test_one_quantity_a_line_is_refused_before_any_reading_and_can_be_picked():
    lines = ["Baud: 9600", *["Air temperature = 20.4 *C", "Approx. Altitude = 12 m", ""] * 3]
    values, _, error = trickle(lines)
    assert (values, type(error)) == ([], SeveralSensorsError)
    for options in ({"where": "1=Air temperature"}, {"column": "air temperature"}):
        assert trickle(lines, **options)[0] == [20.4] * 3


def heard(messages, *options):
    reader = PayloadReader(*options)
    parts = [reader.read(json.dumps(each).encode(), T + 60 * number) for number, each in enumerate(messages)]
    return Readings.join(parts).values.tolist(), reader.problem


@pytest.mark.parametrize(
    ("label", "where"),
    [(lambda at: {"id": at}, "id=17"), (lambda at: {"ids": {"device_id": f"n{at}"}}, "device_id=N17")],
)
def test_messages_of_several_devices_are_refused_until_one_is_picked(label, where):
    messages = [{**label(at), "t": value} for at, value in [(17, 20.4), (203, 4.1), (17, 20.6), (203, 4.2)]]
    with pytest.raises(SeveralSensorsError, match=r"17'.*203'.*--where"):
        heard(messages, "t")
    assert heard(messages, "t", where) == ([20.4, 20.6], None)
    assert "no message has had" in str(heard(messages * 2, "t", where + "9")[1])


def test_a_message_number_is_no_sensor_and_costs_no_reading():
    messages = [{"id": number, "t": number} for number in range(9)]
    assert (heard(messages[:3], "t")[0], heard(messages, "t")[0]) == ([0], list(range(9)))


def test_a_list_is_picked_from_by_name_and_a_position_follows_its_item():
    air, battery = {"type": "Air Temperature", "v": 20.4}, {"type": "Battery", "v": 87}
    messages = [{"list": [air, battery]}, {"list": [battery, air]}]
    assert heard(messages, "list[type=air temperature].v") == ([20.4, 20.4], None)
    values, warning = heard(messages, "list[0].v")
    assert (values, warning.hint) == ([20.4, 20.4], "write field = 'list[type=Air Temperature].v'")
    with pytest.raises(InputError, match=r"list\[type=Battery\].v"):
        heard([*messages, {"list": [battery]}], "list[0].v")


def test_where_picks_among_influx_series():
    assert PayloadReader("v", "site=b").read(b"m,site=a v=1\nm,site=b v=2", T).values.tolist() == [2]
