"""From alerts to notifications, one step at a time, under a clock that the test moves."""

import itertools
import json
import time
from contextlib import closing, nullcontext, suppress
from types import SimpleNamespace

import pytest

from hushpoint.protocol.messages import Health, StreamHealth
from hushpoint.runtime.config import Duration
from owner.alerts import liveness, problems
from owner.alerts.liveness import Liveness
from owner.alerts.problems import Problem, ProblemLog
from owner.attention import actions
from owner.sinks.base import grouping
from owner.sinks.base.delivery import Deliverer
from owner.sinks.base.grouping import Grouper
from owner.sinks.base.sink import Context, Outlet, Sink
from owner.store import mutes, sinks
from owner.store.history import History
from tests.owner.alerts import START, add_change, an_alert, delivered, enrolled
from tests.support.waiting import wait_for


@pytest.fixture
def home(tmp_path):
    return enrolled(tmp_path, pump="abc", fan="abc")


@pytest.fixture
def clock(monkeypatch):
    made = SimpleNamespace(now=time.time())
    for module in (grouping, mutes, sinks, actions, liveness, problems):
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: made.now, monotonic=lambda: made.now))
    return made


@pytest.fixture
def hear(history, home, clock):
    """Call it with seconds to let pass. It returns the titles of what was sent, and keeps all in `hear.sent`."""
    history.sinks.add("test")
    grouper = Grouper(history, "test", Sink(group=True, max_per_hour=5), Context("test", history).streams_of)

    def passing(seconds=11):
        before = len(passing.sent)
        for step in (0, seconds):
            clock.now += step
            grouper.step()
            while queued := history.sinks.next_notification("test"):
                history.sinks.mark_sent("test", queued[0])
                passing.sent.append(queued[1])
        return [each.title for each in passing.sent[before:]]

    passing.sent = []
    return passing


def test_an_incident_is_one_message_after_a_wait_and_one_all_clear(history, hear):
    incident = add_change(history, "pump/a")
    assert hear(8) == []
    add_change(history, "pump/b", 10)
    assert (hear(8), hear(3)) == ([], ["pump: a and b changed"])
    assert hear.sent[0].text.splitlines()[:2] == [f"{name}: level rose from 4 to 5 bar" for name in "ab"]
    add_change(history, "pump/c", 20)
    for name in "ab":
        history.incidents.leave(f"pump/{name}", START + 600, "back")
    assert hear() == []
    history.incidents.leave("pump/c", START + 600, "back")
    assert (hear(), hear()) == (["pump: a, b and c are back to normal"], [])
    assert [(at.kind, at.incident) for at in hear.sent] == [("change", incident), ("resolved", incident)]
    assert "after 10 minutes" in hear.sent[1].text


def test_an_incident_that_keeps_growing_is_told_within_a_minute(history, hear):
    told = [(add_change(history, "pump/a", 10 * at), hear(9))[1] for at in range(9)]
    assert told.index(["pump: a changed"]) == 6


@pytest.mark.parametrize("ending", ["lasted", "normal", "retired"])
def test_only_a_way_back_is_an_all_clear(history, hear, ending):
    add_change(history, "pump/a")
    add_change(history, "pump/b")
    assert len(hear()) == 1
    history.incidents.leave("pump/a", START + 600, "back")
    history.incidents.leave("pump/b", START + 600, ending)
    assert hear() == []


@pytest.mark.parametrize(("is_acknowledged", "more"), [(False, ["pump: a passed a limit"]), (True, [])])
def test_a_limit_that_is_passed_later_is_told_once_unless_acknowledged(history, hear, is_acknowledged, more):
    incident = add_change(history, "pump/a")
    hear()
    if is_acknowledged:
        history.incidents.mark(incident)
    add_change(history, "pump/a", 100, limit=4.5)
    assert hear() == more
    add_change(history, "pump/b", 200, limit=4.5)
    history.incidents.leave("pump/a", START + 600, "back")
    history.incidents.leave("pump/b", START + 600, "back")
    assert hear() + hear() == ["pump: a and b are back to normal"]


def test_a_person_hears_of_no_missing_row_or_failed_window(history, hear):
    history.add_alerts([an_alert(0, "pump/a", "missing-rows"), an_alert(1, "pump/a", "inconclusive")])
    assert hear() == []


def test_a_mute_holds_back_its_device_alone_and_marks_its_alerts(history, hear):
    actions.mute(history, "fan", 3600)
    for device, name in itertools.product(("pump", "fan"), "abc"):
        add_change(history, f"{device}/{name}")
    assert hear() == ["pump: a, b and c changed"]
    assert [alert.muted for alert in history.alerts()] == [False] * 3 + [True] * 3
    for name in "abc":
        history.incidents.leave(f"fan/{name}", START + 600, "back")
    assert hear() + hear(4000) == []


def test_what_outlasts_its_mute_is_told_then(history, hear):
    actions.mute(history, "pump/a", 3600)
    add_change(history, "pump/a")
    assert (hear(3000), hear(700)) == ([], ["pump: a changed"])


def test_a_sensor_that_is_retired_during_the_wait_is_not_named(history, hear):
    add_change(history, "pump/a")
    add_change(history, "pump/b")
    history.mutes.retire("pump/a")
    assert hear() == ["pump: b changed"]


def test_a_mute_holds_back_an_all_clear_too(history, hear):
    add_change(history, "pump/a")
    hear()
    actions.mute(history, "pump", 3600)
    history.incidents.leave("pump/a", START + 600, "back")
    assert hear() + hear(4000) == []


def health(home, clock, **quiet):
    """Each stream was last heard so many seconds ago, by `DEVICE_NAME`."""
    heard = [
        StreamHealth(at.id, 1, clock.now - quiet.get(f"{at.device}_{at.name}", 0), 1, 1, 0, 0, 0, False, False)
        for at in home.site().streams
    ]
    return Health(1, clock.now, 0, 60, 0, [], heard, [])


def test_a_silent_device_is_one_message_even_if_one_sensor_is_slow(history, home, clock, hear):
    watch = Liveness(history)
    watch.heard(home.site(), health(home, clock, pump_a=1300, pump_b=1300, pump_c=5000, fan_a=1300))
    assert sorted(hear()) == ["fan: a is silent", "pump is silent"]
    clock.now += 86400
    watch.heard(home.site(), health(home, clock, fan_a=87700, fan_b=1300, fan_c=1300))
    assert sorted(hear()) == ["fan: b and c are silent", "pump is heard again"]


def test_a_retired_sensor_raises_nothing_and_its_silence_has_no_all_clear(history, home, clock, hear):
    watch = Liveness(history)
    watch.heard(home.site(), health(home, clock, pump_a=1300))
    hear()
    actions.stop_watching(history, ["pump/a", "fan/a"], retire=True)
    watch.heard(home.site(), health(home, clock, pump_a=1400, fan_a=1300))
    history.add_alerts([an_alert(0, "fan/a", "missing-rows")])
    assert (hear(), len(history.alerts()), history.silent_streams()) == ([], 1, {})


def test_a_problem_is_told_again_each_day_until_it_is_acknowledged(history, hear, clock):
    log, told = ProblemLog(history), []
    for day in range(4):
        if day == 2:
            history.incidents.mark(history.alerts()[0].incident)
        log.update("curator", {"disk": Problem("curator", "its disk is full")})
        told += hear(11) + hear(86400)
    assert told == ["The curator has a problem"] * 2
    for _ in range(2):
        log.update("curator", {})
        told = hear()
    assert told == ["The curator works again"]


def test_a_flood_is_capped_and_summed_up(history, hear):
    for number in range(4):
        add_change(history, f"d{number}/a")
    assert len(hear()) == 4
    for number in range(4, 100):
        add_change(history, f"d{number}/a")
    assert hear() == ["Hushpoint: 96 new incidents"]
    assert "and 76 more" in hear.sent[-1].text
    add_change(history, "pump/a")
    history.incidents.leave("d0/a", START + 600, "back")
    assert (hear(500), hear(101), hear(11)) == ([], ["pump: a changed"], [])
    assert hear(600) == ["d0: a is back to normal"]
    add_change(history, "fan/a")
    assert (hear(3600), len(history.sinks.held("test"))) == (["fan: a changed"], 0)


def test_a_sink_of_the_release_gets_every_alert_unless_it_asks_for_grouping(history, home, start, load_sink, tmp_path):
    start(load_sink('sink = "file"\npath = "all"'), "all")
    start(load_sink('sink = "file"\npath = "grouped"\ngroup = true\nwait = 0.3'), "grouped")
    actions.mute(history, "fan", 3600)
    with closing(History(tmp_path)) as other:
        for device, name in itertools.product(("fan", "pump"), "abc"):
            add_change(other, f"{device}/{name}")
    wait_for(lambda: delivered(history, "all") == 6 and history.sinks.sent_in_last_hour("grouped", time.time()), "both")
    assert len((tmp_path / "all").read_text().splitlines()) == 6
    [line] = map(json.loads, (tmp_path / "grouped").read_text().splitlines())
    assert (line["stream"], line["kind"], line["streams"][0]) == ("pump", "change", "pump/a")


def test_what_a_sink_held_back_is_delivered_when_it_groups_no_more(history, hear, start, load_sink, tmp_path):
    add_change(history, "pump/a")
    hear(0)
    start(load_sink('sink = "file"\npath = "all"'))
    wait_for(lambda: not history.sinks.held("test"), "the delivery")
    assert json.loads((tmp_path / "all").read_text())["stream"] == "pump/a"


class KilledError(BaseException):
    pass


def test_no_notification_is_lost_whichever_statement_is_the_last(tmp_path):
    """Each run dies one statement later, and a second one finishes the work."""

    class Keeping(Sink, frozen=True):
        def opened(self, context):
            return nullcontext(Outlet(lambda notification: got.append(notification.title)))

    def work(last):
        with closing(History(folder)) as own, suppress(KilledError):
            count = itertools.count()

            def dying(method):
                def run(statement, *values):
                    if statement != "ROLLBACK" and next(count) == last:
                        raise KilledError
                    return method(statement, *values)

                return run

            own.run, own.run_many = dying(own.run), dying(own.run_many)
            deliverer = Deliverer.__new__(Deliverer)
            deliverer._name, deliverer._sink = "test", Keeping(group=True, wait=Duration(0))
            grouper = Grouper(own, "test", deliverer._sink, lambda device: ())
            with deliverer._sink.opened(None) as channel:
                for _ in range(3):
                    deliverer._catch_up(own, channel, grouper)
            return True

    for last in itertools.count():
        (folder := tmp_path / str(last)).mkdir()
        with closing(History(folder, create=True)) as history:
            history.sinks.add("test")
            for name in "ab":
                add_change(history, f"pump/{name}")
                history.incidents.leave(f"pump/{name}", START + 600, "back")
        got = []
        is_done = work(last)
        work(None)
        assert list(dict.fromkeys(got)) == ["pump: a and b changed", "pump: a and b are back to normal"]
        assert len(got) <= 3
        if is_done:
            break
    assert last > 30
