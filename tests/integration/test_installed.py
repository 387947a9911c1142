"""Hushpoint as a user installs it: outside the checkout, and in a Python that cannot load OpenFHE itself."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hushpoint.workers.find_python import find_python
from tests.support.data import stepping, write_column
from tests.support.installs import clone_into, install_into
from tests.support.platforms import dependencies_on
from tests.support.site import Site

NEWEST = "3.14"


def test_no_python_after_the_newest_can_have_seal():
    later = f"3.{int(NEWEST.partition('.')[2]) + 1}"
    assert ["tenseal" in dependencies_on("linux", "x86_64", python) for python in (NEWEST, later)] == [True, False]


@pytest.mark.parametrize("origin", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_all_three_roles_run_on_the_newest_python(tmp_path, broker, origin):
    if not (python := find_python(NEWEST)):
        (pytest.fail if os.environ.get("HUSHPOINT_TEST_PYTHON") else pytest.skip)(f"there is no python{NEWEST} on PATH")
    wanted = f"git+file://{(clone := clone_into(tmp_path / 'clone'))}"
    if origin == "wheel":
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, clone], check=True
        )
        [wanted] = tmp_path.glob("*.whl")
    with Site(tmp_path / "site", install_into(tmp_path / "venv", wanted, python=python)) as site:
        # The tests' own Python loads OpenFHE, so none need be downloaded.
        path = os.pathsep.join([str(Path(sys.executable).resolve().parent), os.environ["PATH"]])
        site.env |= {"HUSHPOINT_CACHE": str(tmp_path / "cache"), "PATH": path, "UV_PYTHON_DOWNLOADS": "never"}
        write_column(site.folder / "readings.csv", stepping(160, 90))
        detected = site.run("hushpoint detect readings.csv --statistic mean --block-size 10 --json")
        report = json.loads(detected.stdout)
        assert "setting one up" in detected.stderr
        assert (report["results"]["mean"]["estimate"], report["cost"]["engine"]) == (90, "openfhe")
        [incident] = site.json(f"hushpoint demo --broker {broker}")["incidents"]
    assert len(incident["streams"]) == 3
