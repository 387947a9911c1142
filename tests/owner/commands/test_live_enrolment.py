"""`plan` and `enrol` with `--check-every`."""

import re

import pytest

from hushpoint.analysis.report import Change
from owner.alerts.alert import in_words
from owner.site.home import Home
from tests.owner.commands.running import Running
from tests.support.data import noise, stepping, write_column


@pytest.fixture
def fresh(site):
    site.run("hushpoint init --broker mqtt://broker.invalid")
    return site


def test_plan_gives_the_delay_the_time_to_learn_and_the_bytes_a_day(site):
    plan = site.json("hushpoint plan --check-every 5m")
    assert (plan["ring_dimension"], plan["depth"], plan["block_size"]) == (8192, 2, 100)
    assert (plan["delay_seconds"], plan["learning_seconds"]) == (500, 4900)
    assert plan["device_bytes_per_day"] == pytest.approx(288 * plan["message_bytes"], rel=0.01)
    assert "time to learn" in site.run("hushpoint plan --check-every 1h --reading-every 1m --uplink pad").stdout


def test_each_sensor_may_have_its_own_bounds_unit_and_limits_and_all_share_their_keys(fresh):
    own = "--bounds-of b -5 5 --unit-of b mm/s --above-of b 4 --below 1"
    fresh.run(f"hushpoint enrol pump a b --bounds 0 10 --unit bar --check-every 5m {own}")
    a, b = Home(fresh.home).site().streams
    found = [(at.settings.bounds.low, at.unit, at.settings.live.above, at.settings.live.below) for at in (a, b)]
    assert (found, a.key_set) == ([(0, "bar", None, 1), (-5, "mm/s", 4, 1)], b.key_set)
    fresh.run("hushpoint export out")
    assert (fresh.out / "curator.bundle").stat().st_size < 25e6
    again = "hushpoint enrol pump a --bounds 0 10 --replace --check-every"
    assert ["bundle" in fresh.run(f"{again} {rest}").stdout for rest in ("5m --sensitivity low", "10m")] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--check-every 5m --result index", "which the result `index` hides"),
        ("--check-every 0s", "between checks"),
        ("--check-every 5m --reading-every 0", "between readings"),
        ("--check-every 5m --above 11", "not between the bounds"),
        ("--check-every 5m --above nan", "not between the bounds"),
        ("--check-every 5m --above 2 --below 3", "every level is above 2 or below 3"),
        ("--check-every 5m --step-rows 3", "--step-rows is for windows"),
        ("--check-every 5m --block-size 5000", "block size must be from 3 to 2048"),
        ("--check-every 5m --unit-of c bar", "'c', which is not being enrolled"),
        ("--check-every 5m --rate 10 --reading-every 1s", "say different things"),
        ("--above 3", "add --check-every"),
        ("--learn-from x.csv", "only a live stream learns"),
        ("--check-every 5m --learn-from x.csv", "under two blocks"),
    ],
)
def test_bad_settings_get_one_line_and_enrol_nothing(fresh, arguments, cause):
    write_column(fresh.folder / "x.csv", noise(50))
    assert cause in fresh.refusal(f"hushpoint enrol pump a --bounds 0 10 {arguments}")
    assert not Home(fresh.home).site().streams


@pytest.mark.parametrize(
    ("arguments", "note"),
    [
        ("--check-every 1m --reading-every 1m", "too short for a block of 3 readings, so checks come every 3 minutes"),
        ("--check-every 5m --reading-every 10ms", "so each check takes 8 of them"),
    ],
)
def test_an_awkward_pace_works_with_a_note(site, arguments, note):
    assert note in site.run(f"hushpoint plan {arguments}").stderr


def test_a_recording_teaches_at_once(site, broker):
    values = stepping(1000, 800)
    write_column(site.folder / "normal.csv", values[:700])
    running = Running(site, broker, {"pi": "--bounds -10 10 --check-every 1s --block-size 10 --learn-from normal.csv"})
    assert not site.json("hushpoint status")["streams"]["pi/level"]["live"]["learning"]
    running.read(values[700:], 200)
    assert running.indexes("pi", 1) == [100]


def test_a_recording_of_several_sensors_is_read_by_their_names_and_must_have_their_pace(fresh):
    lines = (f"{1_700_000_000 + 60 * at},{a},{b}\n" for at, (a, b) in enumerate(noise(1000).reshape(-1, 2)))
    (fresh.folder / "x.csv").write_text("time,a,b\n" + "".join(lines))
    enrol = "hushpoint enrol pump a b --bounds -9 9 --check-every 10m --learn-from x.csv --block-size 10"
    assert "has a reading every 60 s, and the sensor one every 1 s" in fresh.refusal(enrol)
    with (fresh.folder / "x.csv").open("a") as file:
        file.write("1700030000,n/a,0\n")
    done = fresh.run(f"{enrol} --reading-every 1m")
    assert ("It has learnt enough to begin" in done.stdout, "x.csv: " in done.stderr) == (True, True)


def test_a_retired_stream_gets_no_place_in_a_new_config_and_status_has_no_empty_columns(fresh):
    fresh.run("hushpoint enrol pi old new --bounds 0 1 --check-every 5m")
    fresh.run("hushpoint retire pi/old")
    fresh.run("hushpoint export out")
    assert re.findall(r"\[streams.(\w+)\]", (fresh.out / "pi.toml").read_text()) == ["new"]
    assert "pad hours" not in fresh.run("hushpoint status").stdout


@pytest.mark.parametrize(("after", "is_explained"), [(4.0, True), (9.0, False)])
def test_an_alert_within_the_usual_range_says_why(after, is_explained):
    places = dict.fromkeys(["index", "earliest_index", "latest_index"], 0)
    change = Change(statistic="mean", moved=("mean",), before=2, after=after, usual_low=1, usual_high=5, **places)
    assert ("usually 1 to 5, but not for this long" in in_words(change)) == is_explained
