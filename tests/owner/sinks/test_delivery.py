"""Delivery itself, and the sinks that stay on this machine."""

import json
import sys
from contextlib import nullcontext

import psutil
import pytest

from hushpoint.errors import HushpointError, InputError
from owner.sinks.base.delivery import forget_removed_sinks
from owner.sinks.base.sink import Outlet, Sink
from tests.owner.alerts import AWKWARD, an_alert, delivered, opened, problem
from tests.support.waiting import wait_for

FILE = 'sink = "file"\npath = "alerts.jsonl"'


def lines(folder):
    return [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]


def deliver(sink, *alerts):
    with opened(sink) as send:
        for alert in alerts:
            send(alert)


def python(code, more=""):
    return f'sink = "command"\ncommand = {json.dumps([sys.executable, "-Sc", code, "$HOME; *"])}\n{more}'


def test_a_broken_sink_keeps_its_alerts_and_holds_up_no_other(history, start, load_sink, tmp_path, caplog):
    got, mended = [], []

    class Buggy(Sink, frozen=True):
        def opened(self, context):
            return nullcontext(Outlet(got.append if mended else lambda alert: {}["a secret"]))

    start(Buggy())
    start(load_sink(FILE), "file")
    history.add_alerts(sent := [an_alert(0), an_alert(1)])
    wait_for(lambda: delivered(history, "file") == 2 and problem(history), "one sink to fail and one to work")
    assert lines(tmp_path) == [alert.to_dict() for alert in sent]
    assert (problem(history), delivered(history)) == ("an unexpected KeyError", 0)
    assert "a secret" not in caplog.text
    mended.append(True)
    wait_for(lambda: delivered(history) == 2, "the mended sink")
    assert (got, problem(history)) == (sent, None)


def test_a_problem_ends_when_the_sink_opens_again_or_is_removed(history, start):
    faults = [HushpointError("it is down")]

    class Shaky(Sink, frozen=True):
        def opened(self, context):
            if faults:
                raise faults[0]
            return nullcontext(Outlet(print))

    history.run("INSERT INTO sinks VALUES ('removed', 0, 'it was down', NULL)")
    start(Shaky())
    wait_for(lambda: problem(history), "the failure")
    forget_removed_sinks(history, ["test"])
    assert (problem(history), problem(history, "removed")) == ("it is down", None)
    faults.clear()
    wait_for(lambda: not problem(history), "the recovery")


def test_a_sink_gets_only_its_kinds_in_a_private_file(history, start, load_sink, tmp_path):
    start(load_sink(FILE + '\nkinds = ["problem"]'))
    history.add_alerts([an_alert(0), wanted := an_alert(1, AWKWARD, "problem"), an_alert(2)])
    wait_for(lambda: delivered(history) == 3, "the alerts")
    assert lines(tmp_path) == [wanted.to_dict()]
    assert (tmp_path / "alerts.jsonl").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("lost_bytes", [0, 1, 40, 150])
def test_the_file_has_each_alert_once_wherever_a_crash_came(load_sink, tmp_path, lost_bytes):
    deliver(load_sink(FILE), an_alert(0), an_alert(1))
    written = (path := tmp_path / "alerts.jsonl").read_bytes()
    path.write_bytes(written[: len(written) - lost_bytes])
    deliver(load_sink(FILE), an_alert(1), an_alert(2))
    assert lines(tmp_path) == [an_alert(number).to_dict() for number in range(3)]


def test_a_command_gets_the_alert_and_its_arguments_as_they_are(load_sink, tmp_path, capfd):
    code = "import sys; print('noise'); open('got', 'w').write(sys.argv[1] + sys.stdin.read())"
    deliver(load_sink(python(code)), alert := an_alert(0, AWKWARD))
    assert (tmp_path / "got").read_text() == f"$HOME; *{json.dumps(alert.to_dict())}\n"
    assert not (tmp_path / "ran").exists()
    assert not capfd.readouterr().out


def test_a_failed_command_is_quoted(load_sink):
    with pytest.raises(HushpointError, match=r"ended with status 1 \(no paper\)"):
        deliver(load_sink(python("raise SystemExit('no paper')")), an_alert())


def test_a_command_that_hangs_is_ended(load_sink):
    before = set(psutil.Process().children())
    with pytest.raises(HushpointError, match=r"did not end within 0\.2 s"):
        deliver(load_sink(python("import time; time.sleep(600)", 'timeout = "200ms"')), an_alert())
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('sink = "mail"', "choose from command, file, home_assistant, notify, terminal, webhook"),
        ('sink = "file"\npath = "absent/alerts.jsonl"', "there is no folder .*absent"),
        ('sink = "file"\npath = "."', "not a plain file"),
        ('sink = "file"\npath = "owner.toml"', "something other than alerts"),
        ('sink = "command"\ncommand = "echo hello"', "command: expected `array`"),
        ('sink = "command"\ncommand = ["echo hello"]', "no shell is used"),
        ('sink = "command"\ncommand = ["true"]\ntimeot = 1', "did you mean `timeout`"),
        ('sink = "command"\ncommand = []', "not a program"),
        ('sink = "command"\ncommand = ["./owner.toml"]', "command: there is no program"),
        ('sink = "command"\ncommand = ["true"]\ntimeout = 0', "timeout must be above zero"),
    ],
)
def test_a_bad_table_is_refused_by_name(load_sink, keys, cause):
    with pytest.raises(InputError, match=rf"owner\.toml: sinks\.test.*{cause}"):
        load_sink(keys)
