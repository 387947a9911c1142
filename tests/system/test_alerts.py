"""What the owner is told."""

import csv
import io
import json

import numpy as np
import pytest
from click.testing import CliRunner

from curator.scheduling import look_backs
from hushpoint.text import iso_time
from owner import curator_requests
from owner.alerts import liveness
from owner.cli import owner
from owner.site.enrolment import Extras
from tests.support.data import noise, write_column

START = 1.7e9


def steps(size, *places, seed=0):
    return noise(size, seed) + sum(3 * (-1) ** turn * (np.arange(size) >= at) for turn, at in enumerate(places))


def changes(world):
    return [alert.change.index for alert in world.history.alerts() if alert.kind == "change"]


def say(world, *arguments):
    done = CliRunner().invoke(owner, [*arguments, "--home", str(world.home.folder)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("step_rows", [4, 10, 40])
def test_each_change_is_announced_once_however_windows_overlap(world, begin, step_rows, seed):
    begin(window_rows=40, step_rows=step_rows, statistics=("mean", "variance"), alpha=0.001)
    world.send(steps(1600, 535, 700, 1300, seed=seed))
    world.windows(120 // step_rows + 1)
    assert changes(world) == pytest.approx([535, 700, 1300], abs=10)


@pytest.mark.parametrize("at", [390, 400, 410])
def test_a_change_where_two_windows_meet_is_not_missed(world, begin, at):
    begin(window_rows=40, statistics=("mean", "variance"))
    world.send(steps(800, at))
    world.windows(2)
    [alert] = world.history.alerts()
    assert (alert.change.index, alert.time) == (at, iso_time(START + at))


def test_index_announces_a_change_once_and_a_quiet_window_not_at_all(world, begin):
    begin(result="index", step_rows=4)
    world.send(steps(480, 300))
    assert {window.status for window in world.windows(9)} == {"change", "no-change"}
    assert changes(world) == [300]


@pytest.mark.parametrize(("period", "is_quiet"), [(None, False), (800.0, True)])
def test_a_cycle_longer_than_a_window_is_learnt_from_history(world, begin, period, is_quiet):
    begin(window_rows=40, statistics=("mean", "variance"), period=period)
    world.send(noise(4800) + 3 * ((np.arange(4800) + 200) % 800 >= 400))
    world.windows(12)
    assert (not [index for index in changes(world) if index >= 2400]) == is_quiet


def test_a_period_on_readings_that_share_one_time_still_finds_the_change(world, begin):
    begin(window_rows=40, period=86400.0)
    world.start_agent({"level": {"source": "file", "path": str(write_column(world.folder / "x.csv", steps(400, 200)))}})
    world.windows(1)
    assert changes(world) == [200]


def test_a_stream_that_never_sends_is_an_alert(world, begin):
    begin(extras=Extras(silent_after=0.2), curator={"heartbeat": 0.05})
    world.run_until(lambda: world.history.alerts())
    world.send(noise(160))
    world.run_until(lambda: len(world.history.alerts()) >= 2)
    silent, resumed = world.history.alerts()[:2]
    assert (silent.stream, silent.kind, resumed.kind) == ("pi/level", "silent", "resumed")
    assert "newest bundle" in silent.text


def test_silence_and_its_end_are_each_one_alert(world, begin):
    begin(extras=Extras(silent_after=0.5), curator={"heartbeat": 0.05})
    world.send(noise(160))
    world.run_until(lambda: world.history.alerts())
    world.stop("owner")
    world.start_owner()
    world.step(100)
    world.send(noise(160, 1), start=1.71e9)
    world.run_until(lambda: len(world.history.alerts()) >= 2)
    assert [(alert.stream, alert.kind) for alert in world.history.alerts()[:2]] == [
        ("pi/level", "silent"),
        ("pi/level", "resumed"),
    ]


def test_a_silent_curator_is_an_alert(world, begin, monkeypatch):
    monkeypatch.setattr(liveness, "MIN_SILENCE", 0.3)
    begin(curator={"heartbeat": 0.05})
    world.stop("curator")
    world.run_until(lambda: world.history.alerts())
    assert [(alert.stream, alert.kind) for alert in world.history.alerts()] == [("curator", "silent")]


def test_a_look_back_analyses_the_range_again_and_raises_no_new_alert(world, begin, uplink, monkeypatch):
    begin(uplink=uplink)
    world.send(steps(960, 400))
    world.windows(6)
    monkeypatch.setattr(curator_requests.time, "sleep", lambda seconds: world.step())
    span = ["--since", iso_time(START + 300), "--until", iso_time(START + 599)]
    found = json.loads(say(world, "look-back", "level", *span, "--json"))
    assert (found["windows"][0]["first_row"], found["windows"][-1]["end_row"]) == (30, 60)
    assert [alert["change"]["index"] for alert in found["alerts"]] == [400]
    assert [alert.change.index for alert in world.history.alerts() if not alert.look_back] == [400]
    with pytest.raises(ValueError, match="holds no rows"):
        say(world, "look-back", "level", "--since", "1h")


def test_a_look_back_over_too_many_windows_is_refused_and_schedules_none(world, begin, monkeypatch):
    begin()
    world.send(noise(320))
    world.windows(2)
    far = look_backs.MAX_LOOK_BACK_WINDOWS * 16 + 1
    world.store.run("UPDATE rows SET number = ? WHERE number = 31", far)
    monkeypatch.setattr(curator_requests.time, "sleep", lambda seconds: world.step())
    with pytest.raises(ValueError, match="may span at most 5000 windows"):
        say(world, "look-back", "level")
    assert not world.store.value("SELECT count(*) FROM windows WHERE look_back NOT NULL")


def test_history_exports_text_as_text(world, begin):
    name = '=1+1;@SUM(A1),"<b>" \'; DROP TABLE notices; --/#'
    begin(names=[name], extras=Extras(unit="-cm\x1b[2J"))
    world.start_agent({name: world.stream_file(steps(160, 80))})
    world.windows(1)
    [alert] = json.loads(say(world, "history", name, "--json"))["alerts"]
    assert (alert["stream"], alert["change"]["index"]) == (f"pi/{name}", 80)
    [row] = csv.DictReader(io.StringIO(say(world, "history", "--csv")))
    assert (row["stream"], row["unit"]) == (f"pi/{name}", "'-cm\\x1b[2J")
    assert float(row["after"]) == alert["change"]["after"]
    assert "\x1b" not in say(world, "history") + say(world, "status") + say(world, "history", "--windows")
    assert say(world, "history", "--since", "1d") == "No alerts.\n"
