"""This tree, installed for Debian 12's aarch64 CPython 3.11, which qemu-user runs.

It needs no root and no binfmt handler: apt keeps a state of its own, and the environment's `python` is a script.
"""

import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pytest

from tests.support.cache import cached
from tests.support.installs import install_for
from tests.support.platforms import DEPENDENCIES
from tests.support.site import ROOT

_QEMU = shutil.which("qemu-aarch64") or shutil.which("qemu-aarch64-static")
_PACKAGES = ("python3.11", "libstdc++6")
_SITE_PACKAGES = "lib/python3.11/site-packages"
_APT_SETTINGS = """
APT::Architecture "arm64";
#clear APT::Architectures;
APT::Architectures {{ "arm64"; }};
Dir::State "{folder}";
Dir::State::status "{folder}/status";
Dir::Cache "{folder}";
Debug::NoLocking "true";
// The machine's hooks would work on the machine's own state.
#clear APT::Update;
#clear DPkg;
"""


@pytest.fixture(scope="session")
def arm_programs(tmp_path_factory):
    """The folder of the commands, `python` among them, for `Site(folder, programs=arm_programs)`."""
    if not _QEMU:
        pytest.skip("qemu-aarch64 is not installed; Debian's package is qemu-user")
    if not shutil.which("apt-get") or platform.freedesktop_os_release().get("VERSION_CODENAME") != "bookworm":
        pytest.skip("the aarch64 Python comes from this machine's apt sources, which must be Debian 12's")
    system = cached("arm64-system", _PACKAGES, _unpack_system)
    pins = (ROOT / "requirements.txt").read_text()
    dependencies = cached("arm64-dependencies", [system.name, pins, *DEPENDENCIES], partial(_install, system))

    folder = tmp_path_factory.mktemp("arm")
    python = _make_environment(system, folder / "venv")
    (folder / "venv" / _SITE_PACKAGES / "dependencies.pth").write_text(f"{dependencies / _SITE_PACKAGES}\n")
    # Built out here, since a build environment links to the aarch64 binary, which the kernel cannot run.
    subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, ROOT], check=True)
    install_for(python, "--no-deps", *folder.glob("*.whl"))
    return python.parent


def _unpack_system(folder):
    with tempfile.TemporaryDirectory() as name:
        state = Path(name)
        state.chmod(0o755)  # under root, apt downloads as a user of its own
        for part in ("lists", "archives"):
            (state / part / "partial").mkdir(parents=True)
        (state / "status").touch()
        (state / "apt.conf").write_text(_APT_SETTINGS.format(folder=state))
        apt = ["apt-get", "-qq", "--config-file", state / "apt.conf"]
        subprocess.run([*apt, "update"], check=True)
        subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *_PACKAGES], check=True)
        for package in state.glob("archives/*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, folder], check=True)
    # Nothing has run the packages' scripts, and emulated compiling at each start would be slow.
    library = folder / "usr/lib/python3.11"
    (library / "sitecustomize.py").unlink()  # a link to the machine's own /etc
    subprocess.run([_QEMU, "-L", folder, folder / "usr/bin/python3.11", "-m", "compileall", "-q", library], check=True)


def _install(system, venv):
    install_for(_make_environment(system, venv), "--constraint", ROOT / "requirements.txt", *DEPENDENCIES)


def _make_environment(system, venv):
    (venv / _SITE_PACKAGES).mkdir(parents=True)
    (venv / "bin").mkdir()
    (venv / "pyvenv.cfg").write_text(f"home = {system}/usr/bin\ninclude-system-site-packages = false\n")
    python = venv / "bin" / "python"
    # With -0, Python takes the script for `sys.executable`, so the children that it starts are emulated too.
    command = shlex.join(map(str, [_QEMU, "-L", system, "-0", python, system / "usr/bin/python3.11"]))
    python.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    python.chmod(0o755)
    return python
