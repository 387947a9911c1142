import csv
import io
import time
from contextlib import closing

import pytest
from click.testing import CliRunner

from hushpoint.errors import InputError
from hushpoint.protocol.messages import Health
from hushpoint.runtime.config import Duration
from hushpoint.streams.rows import RowSpan
from hushpoint.text import iso_time
from owner.cli import owner
from owner.config import load_owner_config
from owner.page.chart import chart_of
from owner.upkeep import retention
from owner.upkeep.retention import HistorySettings, Retention, prune
from tests.owner.alerts import START, add_change, an_alert, enrolled, stepping
from tests.support.waiting import wait_for

DAY = 86400
YEAR = HistorySettings(keep=Duration(365 * DAY))
MIDNIGHT = START - START % DAY


@pytest.fixture
def home(tmp_path):
    return enrolled(tmp_path, pump=["=a", "b"])


def add_days(history, home, days):
    """A block every ten minutes, with one spike on each day."""
    stream = home.site().streams[0]
    with history.transaction():
        for number in (144 * day + at for day in days for at in range(144)):
            row = RowSpan(number, 10, MIDNIGHT + 600 * number, MIDNIGHT + 600 * number + 599)
            history.blocks.add(stream.id, stream.full_name, row, {"mean": 6 * (number % 144 == 7)}, scheduled=True)


def as_if_stored_then(history):
    for table, column in (("blocks", "last_time"), ("notices", "time"), ("windows", "time")):
        history.run(f"UPDATE {table} SET stored = {column}")


def pruned(history, home, now, settings=YEAR, sinks=()):
    list(prune(history, home.site(), settings, sinks, now))
    return [history.value(f"SELECT count(*) FROM {table}") for table in ("hours", "blocks", "notices")]


def test_old_summaries_are_thinned_with_their_spikes_and_older_ones_go(history, home):
    add_days(history, home, [0, 100, 399])
    as_if_stored_then(history)
    assert pruned(history, home, MIDNIGHT + 400 * DAY) == pruned(history, home, MIDNIGHT + 400 * DAY) == [24, 144, 0]
    chart = chart_of(history, home.site().streams[:1], None, MIDNIGHT + 101 * DAY - 1, 1)
    assert (chart["extent"][0], chart["blocks"]) == (MIDNIGHT + 100 * DAY, 144)
    assert chart["summaries"]["mean"] == {"least": [0], "average": [pytest.approx(6 / 144)], "greatest": [6]}
    exported = CliRunner().invoke(owner, ["history", "--summaries", "--home", home.folder], catch_exceptions=False)
    rows = list(csv.DictReader(io.StringIO(exported.stdout)))
    assert [rows[1][key] for key in ("stream", "blocks", "readings", "mean", "greatest_mean", "unit")] == [
        *("pump/=a", "6", "60", "1.0", "6.0", "bar")
    ]
    assert (len(rows), rows[-1]["blocks"]) == (24 + 144, "1")
    assert pruned(history, home, MIDNIGHT + 900 * DAY) == [0, 1, 0]


def test_an_old_recording_that_has_just_come_is_not_old(history, home):
    add_days(history, home, [0])
    history.add_alerts([an_alert(0, "curator", "problem")])
    assert pruned(history, home, time.time()) == [0, 144, 1]


def test_an_alert_stays_while_it_is_open_or_a_sink_waits_for_it(history, home):
    over, _ = add_change(history, "pump/b"), add_change(history, "fan/a")
    history.incidents.leave("pump/b", START + 50, "back")
    history.incidents.mark(over)
    history.sinks.add("down")
    history.add_alerts([an_alert(0, "curator", "problem")])
    as_if_stored_then(history)
    assert pruned(history, home, time.time(), sinks=["down"])[2] == 2
    assert (history.incidents.get(over), history.incidents.count_marks()) == (None, [])
    assert pruned(history, home, time.time())[2] == 1


def test_a_windowed_stream_goes_on_after_its_history_has_expired(world):
    world.enrol()
    world.export()
    world.start_owner()
    world.start_curator()
    world.send(stepping(800, 80))
    world.windows(5)
    as_if_stored_then(world.history)
    assert pruned(world.history, world.home, time.time())[2] == 0
    assert (len(world.means()) in (32, 33), len(list(world.history.windows())) in (2, 3)) == (True, True)
    world.send(stepping(160, 0) + 4, start=START + 800)
    world.rest()
    assert [(alert.kind, alert.time) for alert in world.history.alerts()] == [("change", iso_time(START + 800))]


@pytest.mark.parametrize(
    ("settings", "curators_time", "left"),
    [(YEAR, None, 1), (YEAR, START, 144), (HistorySettings(), None, 144)],
    ids=["set", "our clock is ahead", "not set"],
)
def test_it_runs_only_if_it_is_set_and_both_clocks_agree(history, home, monkeypatch, settings, curators_time, left):
    add_days(history, home, [0])
    as_if_stored_then(history)
    history.health = Health(1, curators_time or time.time(), 0, 60, 0, [], [], [])
    passes = []
    monkeypatch.setattr(retention, "prune", lambda *given: passes.append(list(prune(*given))) or ())
    with closing(Retention(home, settings, [])) as running:
        wait_for(lambda: passes or not running._thread.is_alive(), "a pass")
    assert history.value("SELECT count(*) FROM blocks") == left


def test_a_new_site_keeps_a_year_and_a_short_span_is_refused(tmp_path):
    CliRunner().invoke(owner, ["init", "--broker", "mqtt://b.invalid", "--home", tmp_path], catch_exceptions=False)
    path = tmp_path / "owner.toml"
    assert load_owner_config(path)[0].history == YEAR
    path.write_text(path.read_text().replace('"1y"', "365"))
    with pytest.raises(InputError, match="history: keep must be at least a day"):
        load_owner_config(path)
