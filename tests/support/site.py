"""Run the three commands as a user would: as processes, in one folder."""

import json
import os
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import msgspec

from tests.support.forked import run_forked
from tests.support.waiting import wait_for

MODULES = {"hushpoint": "owner", "hushpoint-agent": "device_agent", "hushpoint-curator": "curator"}
ROOT = Path(__file__).resolve().parents[2]

# The cheapest stream that can show a change: 160 readings a window.
SMALL = "--bounds -10 10 --statistic mean --block-size 10 --window-rows 16"


class Site:
    def __init__(self, folder, programs=None):
        """`programs` is the `bin` of another installation, whose commands then run instead of this tree's."""
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.home, self.out = folder, folder / "home", folder / "out"
        self.env = {**os.environ, "HUSHPOINT_HOME": str(self.home), "PYTHONPATH": str(ROOT)}
        self._programs, self._processes, self._usual_env = programs, [], dict(self.env)
        if programs:
            del self.env["PYTHONPATH"]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self._processes:
            process.kill()
            process.wait()
        for log in sorted(self.folder.glob("*.log")):
            print(f"--- {log.name}\n{log.read_text()[-3000:]}")

    def run(self, line, status=0, timeout=600, **options):
        name, *arguments = shlex.split(line)
        usual = {"cwd": self.folder, "env": self.env, "timeout": timeout}
        if name in MODULES and self.env == self._usual_env and not options:
            done = run_forked(MODULES[name], arguments, **usual)
        else:
            done = subprocess.run(self._command(line), capture_output=True, text=True, **usual, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    def json(self, line, **options):
        return json.loads(self.run(f"{line} --json", **options).stdout)

    def refusal(self, line):
        """The one line in which bad input is refused."""
        done = self.run(line, status=2)
        assert not done.stdout
        [said] = done.stderr.splitlines()
        return said

    def start(self, line, name, **options):
        """Its standard output goes to NAME.out and its log to NAME.log."""
        with (self.folder / f"{name}.out").open("a") as out, (self.folder / f"{name}.log").open("a") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": log, **options}
            self._processes.append(subprocess.Popen(self._command(line), cwd=self.folder, env=self.env, **options))
        return self._processes[-1]

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def set_up(self, url, *enrolments):
        """Up to the exported bundles. An enrolment is what follows `hushpoint enrol`."""
        self.run(f"hushpoint init --broker {url}")
        for enrolment in enrolments:
            self.run(f"hushpoint enrol {enrolment}")
        self.run("hushpoint export out")

    def configure(self, party, **tables):
        """Replace tables or keys of a party's config."""
        path = self.home / "owner.toml" if party == "owner" else self.out / f"{party}.toml"
        path.write_bytes(msgspec.toml.encode({**msgspec.toml.decode(path.read_bytes()), **tables}))

    def start_curator(self):
        return self.start("hushpoint-curator run out/curator.toml", "curator")

    def start_owner(self):
        return self.start("hushpoint watch --json", "owner")

    def start_agent(self, device, **options):
        return self.start(f"hushpoint-agent run out/{device}.toml", device, **options)

    def stop(self, *processes):
        for process in processes:
            process.terminate()
        assert [process.wait(60) for process in processes] == [0] * len(processes)

    def printed_alerts(self):
        return [json.loads(line) for line in (self.folder / "owner.out").read_text().splitlines()]

    def query(self, database, statement, *values):
        """Rows from a role's database, or none before it exists."""
        try:
            with closing(sqlite3.connect(f"file:{self.folder / database}?mode=rw", uri=True, timeout=30)) as connection:
                return connection.execute(statement, values).fetchall()
        except sqlite3.OperationalError as error:
            if "unable to open" in str(error) or "no such table" in str(error):
                return []
            raise

    def windows(self):
        return [json.loads(body) for [body] in self.query("home/alerts.db", "SELECT body FROM windows ORDER BY serial")]

    def wait_for_windows(self, count, seconds=120):
        wait_for(lambda: len(self.windows()) >= count, f"{count} windows", seconds)
        return self.windows()

    def summaries(self, stream, statistic):
        """What the owner has decrypted, in the order of the rows."""
        statement = f"SELECT {statistic} FROM blocks WHERE stream = ? ORDER BY number"
        return [value for [value] in self.query("home/alerts.db", statement, stream)]

    def _command(self, line):
        name, *arguments = shlex.split(line)
        if self._programs:
            return [self._programs / name, *arguments]
        return [sys.executable, *(() if name == "python" else ("-m", MODULES[name])), *arguments]
