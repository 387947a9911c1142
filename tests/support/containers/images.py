"""Images that are made here from Debian's packages, and stand in for those of a registry."""

import re
import shutil
import ssl
import subprocess
import tempfile
from pathlib import Path

import pytest

from hushpoint.workers.find_python import find_python
from owner.demo.brokers import find_mosquitto
from tests.support.cache import cached

OPENFHE_PYTHON = {"bookworm": "3.10", "trixie": "3.12"}

_PACKAGES = ("systemd", "systemd-sysv", "dbus", "sudo", "openssh-server", "git", "python3", "ca-certificates")
_TRUSTED = "/usr/local/share/trusted.pem"


def mosquitto_image(podman):
    """This machine's Mosquitto with its libraries, started as the public image starts it."""
    program = find_mosquitto()
    libraries = re.findall(r"/\S+", subprocess.check_output(["ldd", program], text=True))
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        root.chmod(0o755)
        for path in (program, *libraries):
            subprocess.run(["install", "-D", path, f"{root}{path}"], check=True)
        (root / "etc").mkdir()
        (root / "etc/passwd").write_text("root:x:0:0::/:/\nmosquitto:x:1883:1883::/:/\n")
        (root / "etc/group").write_text("root:x:0:\nmosquitto:x:1883:\n")
        command = f'CMD ["{program}", "-c", "/mosquitto/config/mosquitto.conf"]'
        return podman.import_image("localhost/debian-mosquitto", root, command)


def debian_image(podman, release):
    """A small system with systemd and ssh, and with the CPython for OpenFHE that uv would otherwise download."""
    version = OPENFHE_PYTHON[release]
    if not (python := find_python(version)):
        pytest.skip(f"there is no CPython {version} to copy into the image")
    prefix = subprocess.check_output([python, "-c", "import sys; print(sys.base_prefix)"], text=True).strip()
    if prefix in ("/usr", "/usr/local"):
        pytest.skip(f"CPython {version} must have a folder of its own, as with pyenv or uv, to be copied")
    system = cached(f"debian-{release}", _PACKAGES, lambda folder: _bootstrap(release, folder / "root"))
    podman.import_image(f"localhost/debian-{release}", system / "root")
    with tempfile.TemporaryDirectory() as name:
        unwanted = shutil.ignore_patterns("site-packages", "test", "*.a", "*.opt-?.pyc")
        shutil.copytree(prefix, Path(name, "python"), symlinks=True, ignore=unwanted)
        # A package index may be reachable only through an authority that this machine trusts.
        shutil.copy(ssl.get_default_verify_paths().cafile, Path(name, "trusted.pem"))
        return build(
            podman,
            f"localhost/{release}",
            f"""FROM localhost/debian-{release}
            COPY python /opt/python
            COPY trusted.pem {_TRUSTED}
            RUN ln -s /opt/python/bin/python{version} /usr/local/bin/ \\
                && echo /opt/python/lib >/etc/ld.so.conf.d/python.conf && ldconfig \\
                && printf '[global]\\ncert = {_TRUSTED}\\n' >/etc/pip.conf""",
            name,
        )


def build(podman, name, steps, context=None):
    with tempfile.TemporaryDirectory() as empty:
        podman.run("build", "--pull-never", "--tag", name, "--file", "-", context or empty, input=steps.encode())
    return name


def _bootstrap(release, root):
    root.mkdir(parents=True)
    command = ["debootstrap", "--variant=minbase", f"--include={','.join(_PACKAGES)}", release, root]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    for package in root.glob("var/cache/apt/archives/*.deb"):
        package.unlink()
