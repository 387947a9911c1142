"""Home Assistant itself, from its package. It runs in a network namespace, so it can call and discover nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.installs import install_for
from tests.support.site import ROOT

VERSION, PYTHON = "2026.12.2", "3.14"
INSIDE = Path(__file__).with_name("inside.py")


def output_of(*command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT, **options).stdout


@pytest.mark.long
def test_the_entities_appear_and_come_back_and_its_schemas_accept_them(tmp_path):
    output_of(sys.executable, "-m", "uv", "venv", "--quiet", "--python", PYTHON, tmp_path / "venv")
    install_for(python := tmp_path / "venv/bin/python", f"homeassistant=={VERSION}")
    [pins] = (tmp_path / "venv").glob("lib/*/site-packages/homeassistant/package_constraints.txt")
    install_for(python, "--constraint", pins, *output_of(python, "-P", INSIDE, "requirements").split())
    alone = ["unshare", "--net", *["--map-root-user"] * bool(os.getuid()), "sh", "-c", 'ip link set lo up && exec "$@"']
    output_of(*alone, "sh", sys.executable, "-m", "tests.integration.home_assistant.scenario", python, tmp_path)
    checked = output_of(python, "-P", INSIDE, "schemas", input=(tmp_path / "configs.json").read_text())
    assert sorted(checked.split()) == ["binary_sensor", "event", *["sensor"] * 4]
