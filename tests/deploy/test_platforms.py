"""What each kind of machine installs, and the Python that ./run chooses there."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.platforms import dependencies_on
from tests.support.site import ROOT

PAD_AGENT = {"click", "cryptography", "msgspec", "numpy", "paho-mqtt", "prometheus-client", "pyserial", "tqdm"}
PAD_AGENT |= {"openpyxl"}
ROLES = PAD_AGENT | {"amqtt", "apprise", "apscheduler", "cronsim", "flask", "matplotlib", "tenseal", "waitress"}
ROLES |= {"zstandard"}
WITH_OPENFHE = ROLES | {"openfhe", "uv"}
PINS = [line for line in (ROOT / "requirements.txt").read_text().splitlines() if not line.startswith("#")]


@pytest.mark.parametrize(
    ("system", "machine", "python", "names", "tenseal"),
    [
        ("linux", "armv6l", "3.11", PAD_AGENT, None),
        ("linux", "armv7l", "3.11", PAD_AGENT, None),
        ("linux", "armv8l", "3.13", PAD_AGENT, None),
        ("linux", "aarch64", "3.10", PAD_AGENT, None),
        ("linux", "aarch64", "3.11", ROLES, "0.3.18"),
        ("linux", "aarch64", "3.14", ROLES, "0.3.18"),
        ("linux", "aarch64", "3.15", ROLES - {"tenseal"}, None),
        ("darwin", "arm64", "3.10", ROLES, "0.3.16"),
        ("darwin", "arm64", "3.11", ROLES, "0.3.18"),
        ("darwin", "x86_64", "3.13", ROLES, "0.3.16"),
        ("darwin", "x86_64", "3.14", ROLES - {"tenseal"}, None),
        ("linux", "x86_64", "3.10", WITH_OPENFHE, "0.3.16"),
        ("linux", "x86_64", "3.11", ROLES | {"uv"}, "0.3.18"),
        ("linux", "x86_64", "3.12", WITH_OPENFHE, "0.3.18"),
        ("linux", "x86_64", "3.15", ROLES - {"tenseal"} | {"uv"}, None),
    ],
)
def test_a_machine_is_asked_for_what_has_a_wheel_there(system, machine, python, names, tenseal):
    wanted = dependencies_on(system, machine, python)
    assert set(wanted) == names
    pins = {name: str(pin).removeprefix("==") for name, pin in dependencies_on(system, machine, python, PINS).items()}
    assert [name for name, allowed in wanted.items() if pins[name] not in allowed] == []
    assert pins.get("tenseal") == tenseal
    assert ("openfhe" in pins) == ("openfhe" in names)


@pytest.mark.long
@pytest.mark.parametrize("file", ["pyproject.toml", "requirements.txt"])
@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize("target", ["aarch64-manylinux_2_36", "aarch64-apple-darwin"])
def test_every_dependency_resolves_to_a_wheel(target, python, file):
    command = [sys.executable, "-m", "uv", "pip", "compile", file, "--only-binary", ":all:"]
    command += ["--python-platform", target, "--python-version", python, "--no-header", "--no-annotate"]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}  # the oldest that SEAL's wheel serves
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert {line.partition("==")[0] for line in done.stdout.splitlines()} >= ROLES


@pytest.mark.long
def test_the_source_calls_nothing_that_macos_lacks(tmp_path):
    command = [sys.executable, "-m", "mypy", "--platform", "darwin", "--cache-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def run_demo(folder, uname, pythons, bits=64, openfhe="3.10"):
    """With stand-ins for every Python. In its place, the demo says which of them made the environment."""
    tools = folder / "tools"
    tools.mkdir()
    for name in ("cat", "cksum", "dirname", "ln", "mkdir", "rm"):
        (tools / name).symlink_to(shutil.which(name))
    scripts = {"uname": f"echo {uname}", "getconf": f"echo {bits}"}
    for name, minor in pythons.items():
        scripts[name] = f"""case ${{0##*/}}:$1:$2 in
            hushpoint:*) echo made by 3.{minor} ;;
            uv:venv:*) echo "uv was asked for $5" >&2; exit 1 ;;
            *:-c:*) exec {sys.executable} -c "import sys; sys.version_info = (3, {minor}, 2); $2" ;;
            *find_python.py:) echo {openfhe} ;;
            *find_python.py:*) command -v "python$2" ;;
            *:-m:venv) mkdir -p "$3/bin"; for each in python uv hushpoint; do ln -sf "$0" "$3/bin/$each"; done ;;
            esac"""
    for name, script in scripts.items():
        (tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (tools / name).chmod(0o755)
    for name in ("run", "pyproject.toml", "requirements.txt"):
        shutil.copy(ROOT / name, folder)
    done = subprocess.run([folder / "run", "demo"], env={"PATH": tools}, capture_output=True, text=True, check=False)
    return done.stderr + done.stdout


@pytest.mark.parametrize(
    ("uname", "pythons", "said"),
    [
        ("Linux x86_64", {"python3": 11, "python3.10": 10, "python3.12": 12}, "made by 3.10"),
        ("Linux aarch64", {"python3": 11, "python3.10": 10}, "made by 3.11"),
        ("Darwin arm64", {"python3": 9, "python3.12": 12}, "made by 3.12"),
        ("Darwin arm64", {"python3": 15, "python3.14": 14}, "made by 3.14"),
        ("Linux aarch64", {"python3": 10, "python3.10": 10}, "uv was asked for 3.14"),
    ],
)
def test_run_chooses_a_python_that_loads_the_machines_engine(tmp_path, uname, pythons, said):
    assert said in run_demo(tmp_path, uname, pythons)


@pytest.mark.parametrize(
    ("pythons", "said"),
    [
        ({"python3": 13, "python3.10": 10, "python3.12": 12}, "made by 3.12\n"),
        ({"python3": 13, "python3.10": 10}, "uv was asked for 3.12\nmade by 3.10\n"),
        ({"python3": 13}, "put python3.12 on PATH\n"),
    ],
)
def test_on_a_newer_linux_run_takes_3_10_only_if_it_cannot_have_3_12(tmp_path, pythons, said):
    assert run_demo(tmp_path, "Linux x86_64", pythons, openfhe="3.12 3.10").endswith(said)


def test_run_refuses_a_32_bit_system(tmp_path):
    assert "needs a 64-bit system" in run_demo(tmp_path, "Linux aarch64", {"python3": 11}, bits=32)
    assert not (tmp_path / ".venv").exists()
