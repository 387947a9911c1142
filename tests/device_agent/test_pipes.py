"""Standard input, commands and a serial port."""

import os
import pty
import sys
import threading
from contextlib import suppress

import psutil
import pytest

from tests.support.waiting import wait_for


@pytest.fixture
def stdin():
    """The writing end of a pipe that is this process's standard input."""
    (reader, writer), saved = os.pipe(), os.dup(0)
    os.dup2(reader, 0)
    with os.fdopen(writer, "wb", buffering=0) as file:
        yield file
    os.dup2(saved, 0)
    os.close(saved)
    os.close(reader)


def python(code):
    return [sys.executable, "-uISc", code]


def is_alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("first", [b"21.5\n", b"temp\n21.5\n", b"2024-01-31T10:00:00Z,21.5\r\n"])
def test_the_first_line_of_a_trickle_comes_through_alone(stdin, tap, first):
    reading = tap("stdin")
    stdin.write(first)
    assert reading.until_count(1).values == [21.5]


def test_lines_without_a_reading_are_a_problem_until_one_comes(stdin, tap):
    reading = tap("stdin")
    stdin.write(b"no sensor\n" * 5)
    assert "standard input: no readings found so far" in reading.until(lambda: reading.problem).problem
    stdin.write(b"21.5\n21.6\n21.4\n")
    assert (reading.until_count(3).values, reading.problem) == ([21.5, 21.6, 21.4], "")


@pytest.mark.parametrize(("data", "count"), [(b"1.5\n" * 5000, 5000), (b"temp,1.5\n", 1)], ids=["many", "undecided"])
def test_a_stop_keeps_what_is_in_the_pipe_but_for_a_cut_line(stdin, source_of, data, count):
    stdin.write(data + data[:2])
    (stopping := threading.Event()).set()
    parts = [batch.readings for batch in source_of("stdin").batches(None, stopping)]
    assert (sum(map(len, parts)), sum(part.skipped for part in parts)) == (count, 1)


@pytest.mark.parametrize(
    ("data", "values", "problem"),
    [(b"1\n2", [1, 2], ""), (b"", [], "empty"), (b"2024-01-31,3\n2024-01-30,2\n2024-01-29,1\n", [], "newest")],
)
def test_the_end_of_standard_input(stdin, tap, data, values, problem):
    stdin.write(data)
    stdin.close()
    reading = tap("stdin").until_end()
    assert (reading.values, reading.reader.ended) == (values, not problem)
    assert problem in reading.problem


@pytest.mark.parametrize(
    ("output", "keys"),
    [
        ("21.5", {}),
        ("21.5 °C\n", {}),
        ("0.1 21.5 0.3\n", {"column": 2}),
        ("rh,temp\n40,21.5\n", {"column": "temp"}),
        ('{"cpu": {"temp1": 21.5}}', {"field": "cpu.temp1"}),
    ],
)
def test_a_polled_command_gives_one_reading_each_time(tap, output, keys):
    reading = tap("command", command=["printf", "%s", output], every=0.02, **keys)
    assert set(reading.until_count(2).values) == {21.5}


def test_arguments_pass_through_no_shell_and_paths_start_at_the_config(tap, tmp_path):
    (tmp_path / "a b; $HOME").write_text("4\n")
    assert tap("command", command=["cat", "a b; $HOME"], every=60).until_count(1).values == [4]


@pytest.mark.parametrize(
    ("code", "problem"),
    [
        ("print(5); raise SystemExit('no sensor')", "status 1 (no sensor)"),
        ("print('nan')", "printed no reading"),
        ("while True: print(5)", "printed more than"),
    ],
)
def test_a_failed_poll_is_a_gap(tap, code, problem):
    reading = tap("command", command=python(code), every=60)
    reading.until(lambda: reading.gaps)
    assert (reading.values, reading.gaps) == ([], 1)
    assert problem in reading.problem


def test_a_poll_that_hangs_is_a_gap(tap):
    reading = tap("command", command=["sleep", "600"], every=60, timeout=0.05)
    assert "did not end within" in reading.until(lambda: reading.gaps).problem
    assert not [child for child in psutil.Process().children() if child.name() == "sleep"]


def test_a_command_that_ends_is_started_again_and_its_cut_line_is_a_gap(tap):
    reading = tap("command", command=python("print('1.5\\n2', end=''); raise SystemExit(3)"))
    reading.until(lambda: reading.gaps >= 2 and "status 3" in reading.problem)
    assert set(reading.values) == {1.5}


def test_a_command_is_polled_without_waitid_as_on_macos(tap, monkeypatch):
    monkeypatch.delattr(os, "waitid", raising=False)
    assert set(tap("command", command=["echo", "4"], every=0.02).until_count(2).values) == {4}


def test_a_stop_ends_a_stubborn_command_and_its_children(tap):
    reading = tap("command", command=["sh", "-c", "trap '' TERM; sleep 600 & echo $$; echo $!; wait"])
    pids = reading.until_count(2).values
    assert all(map(is_alive, pids))
    reading.stop()
    wait_for(lambda: not any(map(is_alive, pids)), "the children to end", 10)


class Board:
    """A pseudo-terminal behind a name that outlasts unplugging, as in /dev/serial/by-id."""

    def __init__(self, port):
        self.port = port
        self.plug_in()

    def plug_in(self):
        self.master, self.slave = pty.openpty()
        self.port.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.port.unlink()
        os.close(self.master)
        os.close(self.slave)

    def send(self, data):
        os.write(self.master, data)


@pytest.fixture
def board(tmp_path):
    yield (made := Board(tmp_path / "board"))
    made.unplug()


@pytest.fixture
def opened(monkeypatch):
    """Calls that are made, one at each opening of the port, before its first byte is read."""
    from device_agent.sources.serial import SerialPort

    calls, real = [], SerialPort._open

    def open_and_call(source):
        port = real(source)
        calls.pop(0)()
        return port

    monkeypatch.setattr(SerialPort, "_open", open_and_call)
    return calls


def test_a_port_is_opened_again_and_keeps_its_header(tap, board, opened):
    opened.append(lambda: board.send(b"rh,temp1\r\n40,21.5\r\n41,2"))
    opened.append(lambda: board.send(b"2,3.5\r\n43,24.5\r\n44,\xff\xfe\r\n45,25.5\r\n"))
    reading = tap("serial", port=board.port, baud=115200, column="temp1").until_count(1)
    board.unplug()
    reading.until(lambda: reading.problem)
    board.plug_in()
    assert (reading.until_count(3).values, reading.gaps, reading.problem) == ([21.5, 24.5, 25.5], 3, "")


def test_a_port_that_sends_only_words_says_so(tap, board, opened):
    opened.append(lambda: board.send(b"no sensor\r\n" * 6))
    reading = tap("serial", port=board.port)
    assert "no readings found so far" in reading.until(lambda: reading.problem).problem


def test_a_port_has_one_reader(tap, board, opened):
    opened.append(lambda: board.send(b"\n1\n"))
    tap("serial", port=board.port).until_count(1)
    second = tap("serial", port=board.port)
    assert "another program" in second.until(lambda: second.problem).problem
