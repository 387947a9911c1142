"""A command whose own Python cannot load OpenFHE builds one that can."""

import json
import signal
import sys
import sysconfig
import venv
from pathlib import Path

import psutil
import pytest

from hushpoint.workers.find_python import find_python
from tests.support.data import stepping, write_column
from tests.support.site import MODULES, ROOT, Site
from tests.support.waiting import wait_for

DETECT = "hushpoint detect readings.csv --statistic mean --block-size 10"
BUILD = ["venv", "uv-install", "load"]
UNLOADABLE = "raise ImportError('built for another Python')\n"


class Host(Site):
    """Hushpoint in a Python with a broken OpenFHE, and with the uv of fake_tools.py."""

    def __init__(self, folder):
        super().__init__(folder, folder / "host" / "bin")
        venv.create(folder / "host", symlinks=True)
        [self.packages] = folder.glob("host/lib/python*/site-packages")
        self.tools, self.cache = folder / "tools", folder / "cache"
        self.tools.mkdir()
        fake = [sys.executable, str(Path(__file__).with_name("fake_tools.py")), str(self.tools), "uv"]
        (self.packages / "uv.py").write_text(f"import os, sys\nos.execv({fake[0]!r}, {fake!r} + sys.argv[1:])\n")
        (self.packages / "openfhe.py").write_text(UNLOADABLE)
        (self.packages / "rest.pth").write_text(f"{ROOT}\n{sysconfig.get_path('purelib')}\n")
        script = folder / "host" / "bin" / "hushpoint"
        script.write_text(f'#!/bin/sh\nexec "${{0%/*}}/python" -m {MODULES["hushpoint"]} "$@"\n')
        script.chmod(0o700)
        self.env |= {"HUSHPOINT_CACHE": str(self.cache), "HUSHPOINT_NO_SETUP": ""}
        write_column(folder / "readings.csv", stepping(160, 90))
        self.set_glibc("2.36")

    def set_glibc(self, version):
        (self.packages / "glibc.pth").write_text(
            f"import platform; platform.libc_ver = lambda: ('glibc', '{version}')\n"
        )

    def calls(self):
        path = self.tools / "steps"
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    def build_steps(self):
        return [name for name, *_ in self.calls() if name != "worker"]

    def detect(self, engine="openfhe"):
        """What it logged on its way to the right answer."""
        done = self.run(f"{DETECT} --json")
        report = json.loads(done.stdout)
        assert (report["results"]["mean"]["estimate"], report["cost"]["engine"]) == (90, engine)
        return done.stderr

    def start_until(self, step, name):
        """A `detect` that is held in this step."""
        (self.tools / f"{step}.waits").touch()
        process = self.start(f"{DETECT} --json", name)
        wait_for(lambda: step in self.build_steps(), step)
        return process


@pytest.fixture
def host(tmp_path):
    with Host(tmp_path / "site") as made:
        yield made
        for gate in made.tools.glob("*.waits"):
            gate.unlink()


def test_it_is_built_once_and_runs_the_workers(host):
    assert f"setting one up in {host.cache}" in host.detect()
    assert "setting one up" not in host.detect()
    assert host.build_steps() == BUILD
    made, installed, _, worker, *_ = host.calls()
    assert made[made.index("--python") + 1] == (find_python("3.10") or "3.10")
    for name in ("openfhe==", "numpy", "msgspec", "tenseal"):
        assert any(at.startswith(name) for at in installed)
    assert worker[0] == "worker"


@pytest.mark.parametrize("can_have_it", [True, False])
def test_a_newer_system_gets_3_12_and_only_failing_that_3_10(host, can_have_it):
    host.set_glibc("2.41")
    if not can_have_it:
        (host.tools / "3.12.is-missing").touch()
    host.detect()
    assert "setting one up" not in host.detect()
    [python] = host.cache.glob("*/bin/python")
    assert python.parts[-3].startswith("openfhe-3.12-" if can_have_it else "openfhe-3.10-")


def test_nothing_is_built_where_openfhe_loads_or_is_not_needed(host):
    assert host.json(f"{DETECT} --plain")["results"]["mean"]["estimate"] == 90
    (host.packages / "openfhe.py").unlink()
    host.detect()
    assert (host.calls(), host.cache.exists()) == ([], False)


def test_pip_installs_what_uv_cannot(host):
    (host.tools / "uv-install.fails").write_text("error: no index\n")
    host.detect()
    assert host.build_steps() == ["venv", "uv-install", "ensurepip", "pip", "load"]


@pytest.mark.parametrize(
    ("steps", "cause", "hint"),
    [
        (["venv"], "no CPython 3.10 was found or could be downloaded", "put python3.10 on PATH"),
        (["uv-install", "pip"], "OpenFHE could not be installed", "the first run needs a package index"),
        (["load"], "OpenFHE does not load", "it needs libgomp"),
    ],
    ids=["no Python", "no index", "no libgomp"],
)
def test_after_a_failure_seal_takes_over_with_one_line_and_the_next_run_tries_again(host, steps, cause, hint):
    for step in steps:
        (host.tools / f"{step}.fails").write_bytes(
            f"a caf\xe9 in Latin-1\n  the last word of {step}\n\n".encode("latin-1")
        )
    assert f"since {cause} (the last word of {steps[-1]}); {hint}" in host.detect("seal")
    for step in steps:
        (host.tools / f"{step}.fails").unlink()
    host.detect()
    assert host.build_steps().count("venv") == 2


def test_it_can_be_forbidden(host):
    host.env["HUSHPOINT_NO_SETUP"] = "1"
    host.detect("seal")
    assert (host.calls(), host.cache.exists()) == ([], False)


def test_another_processor_uses_seal_and_is_told_what_needs_openfhe(host):
    (host.packages / "arm.pth").write_text("import platform; platform.machine = lambda: 'aarch64'\n")
    host.detect("seal")
    assert "`index` needs a ring above 2^15, and so OpenFHE on x86-64 Linux" in host.refusal(f"{DETECT} --result index")
    assert (host.calls(), host.cache.exists()) == ([], False)


def test_a_cache_that_cannot_be_made_is_named(host):
    host.cache.write_text("a file")
    assert f"File exists: '{host.cache}'" in host.detect("seal")


@pytest.mark.parametrize(
    ("variables", "place"),
    [
        ({"HUSHPOINT_CACHE": "relative"}, "relative"),
        ({"XDG_CACHE_HOME": "{}/xdg"}, "xdg/hushpoint"),
        ({"HOME": "{}/user"}, "user/.cache/hushpoint"),
    ],
    ids=["relative", "XDG", "home"],
)
def test_where_it_goes(host, variables, place):
    host.env |= {"HUSHPOINT_CACHE": "", "XDG_CACHE_HOME": ""}
    host.env |= {name: value.format(host.folder) for name, value in variables.items()}
    host.detect()
    assert len(list((host.folder / place).glob("*/bin/python"))) == 1


def test_it_is_tried_as_a_worker_would_run_it(host):
    """Workers do not get PYTHONPATH, which may name packages of another Python."""
    (other := host.folder / "other").mkdir()
    (other / "openfhe.py").write_text(UNLOADABLE)
    host.env["PYTHONPATH"] = str(other)
    host.detect()
    assert host.build_steps() == BUILD


def test_one_whose_interpreter_was_removed_is_built_again(host):
    host.detect()
    [python] = host.cache.glob("*/bin/python")
    python.unlink()
    python.symlink_to(host.folder / "uninstalled")
    host.detect()
    assert host.build_steps() == BUILD * 2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "power cut"])
def test_an_interrupted_build_is_begun_again(host, number):
    process = host.start_until("uv-install", "first")
    [installer] = psutil.Process(process.pid).children()
    process.send_signal(number)
    assert process.wait(60) == (1 if number == signal.SIGTERM else -number)
    if number == signal.SIGKILL:
        installer.kill()
    else:
        assert not installer.is_running()
    (host.tools / "uv-install.waits").unlink()
    host.detect()
    assert host.build_steps() == ["venv", "uv-install", *BUILD]


def test_two_processes_at_once_share_one_build(host):
    processes = {"first": host.start_until("uv-install", "first"), "second": host.start(f"{DETECT} --json", "second")}

    def has_reached_the_cache():
        files = psutil.Process(processes["second"].pid).open_files()
        return any(host.cache in Path(file.path).parents for file in files) or len(host.calls()) > 2

    wait_for(has_reached_the_cache, "the second process")
    (host.tools / "uv-install.waits").unlink()
    for name, process in processes.items():
        assert process.wait(120) == 0
        assert json.loads((host.folder / f"{name}.out").read_text())["results"]["mean"]["estimate"] == 90
    assert host.build_steps() == BUILD
