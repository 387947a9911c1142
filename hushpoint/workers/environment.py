"""Which libraries this machine has. OpenFHE runs in this Python if it can, else in a private one that is built once."""

import functools
import hashlib
import importlib.metadata
import importlib.util
import logging
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from hushpoint.errors import HushpointError, InputError
from hushpoint.fhe.engines.choice import ENGINE
from hushpoint.fhe.plan import Library, Plan
from hushpoint.storage.files import exclusive
from hushpoint.workers.find_python import find_python, openfhe_versions

log = logging.getLogger(__name__)

NO_SETUP = "HUSHPOINT_NO_SETUP"
CACHE = "HUSHPOINT_CACHE"

_WORKER_NEEDS = ("openfhe", "numpy", "msgspec", "tenseal", "zstandard")


def require_seal() -> None:
    if not importlib.util.find_spec("tenseal"):
        cause = f"SEAL is not installed for {_system()} with Python {platform.python_version()}"
        hint = "it needs a 64-bit system and on ARM Python 3.11; an agent with the uplink `pad` works without it"
        raise HushpointError(cause, hint)


@functools.cache
def best_library(*, set_up: bool = True) -> Library:
    """OpenFHE where it can be had. Without `set_up`, a private Python that has yet to be built counts as had."""
    if _why_no_openfhe():
        return "seal"
    try:
        if set_up:
            openfhe_python()
    except (HushpointError, OSError) as error:
        log.warning("SEAL takes the place of OpenFHE, since %s", error)
        return "seal"
    return "openfhe"


def evaluating_python(plan: Plan) -> str | None:
    """The one with OpenFHE, or None if SEAL evaluates this plan here."""
    if plan.keys_by == "seal" and best_library() == "seal":
        require_seal()
        return None
    if why := _why_no_openfhe():
        hint = "have the owner enrol their streams again with `--replace --keys seal`"
        raise InputError(f"keys that OpenFHE made need OpenFHE at the curator, but {why}", hint)
    return openfhe_python()


@functools.cache
def openfhe_python() -> str:
    if why := _why_no_openfhe():
        raise InputError(f"OpenFHE is needed, but {why}")
    return sys.executable if _loads_here() else _private_python()


def _why_no_openfhe() -> str:
    if os.environ.get(ENGINE) == "seal":
        return f"{ENGINE} is set to seal"
    if _loads_here():
        return ""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return f"it is built for x86-64 Linux only, and this is {_system()}"
    if os.environ.get(NO_SETUP):
        return f"it does not load in Python {platform.python_version()}, and {NO_SETUP} is set"
    return ""


@functools.cache
def _loads_here() -> bool:
    return bool(importlib.util.find_spec("openfhe")) and not _load_failure(sys.executable)


def _system() -> str:
    return f"{platform.system()} on {platform.machine()}"


def _private_python() -> str:
    """In the newest CPython that can be had."""
    requirements = [line for line in importlib.metadata.requires("hushpoint") or [] if line.startswith(_WORKER_NEEDS)]
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hushpoint")
    cache = Path(os.environ.get(CACHE) or default).absolute()
    digest = hashlib.sha256(" ".join(requirements).encode()).hexdigest()[:12]
    folders = {version: cache / f"openfhe-{version}-{digest}" for version in openfhe_versions()}
    if python := _built_python(folders):
        return python
    cache.mkdir(parents=True, exist_ok=True)
    with exclusive(cache / "lock"):
        return _built_python(folders) or _build_newest(folders, requirements)


def _build_newest(folders: dict[str, Path], requirements: list[str]) -> str:
    failures = []
    for version, folder in folders.items():
        log.warning("OpenFHE needs CPython %s: setting one up in %s, this once", version, folder)
        try:
            _build(version, folder, requirements)
        except HushpointError as error:
            failures.append(error)
        else:
            (folder / "finished").touch()
            return str(folder / "bin" / "python")
    raise failures[0]


def _built_python(folders: dict[str, Path]) -> str | None:
    pythons = (folder / "bin" / "python" for folder in folders.values() if (folder / "finished").exists())
    return next((str(python) for python in pythons if python.exists()), None)


def _build(version: str, folder: Path, requirements: list[str]) -> None:
    python, uv = str(folder / "bin" / "python"), [sys.executable, "-m", "uv", "--no-config"]
    shutil.rmtree(folder, ignore_errors=True)
    if failure := _run([*uv, "venv", "--python", find_python(version) or version, str(folder)]):
        cause = f"no CPython {version} was found or could be downloaded ({failure})"
        raise HushpointError(cause, f"put python{version} on PATH")
    if _run([*uv, "pip", "install", "--python", python, *requirements]):
        # uv does not read pip's settings, so only pip may know the way to a package index.
        _run_as_worker([python, "-m", "ensurepip"])
        # Its advice to upgrade itself would be the last line, in place of the cause.
        if failure := _run_as_worker([python, "-m", "pip", "install", "--disable-pip-version-check", *requirements]):
            raise HushpointError(f"OpenFHE could not be installed ({failure})", "the first run needs a package index")
    if failure := _load_failure(python):
        hint = "it needs libgomp (on Debian, libgomp1) and glibc 2.34 or later"
        raise HushpointError(f"OpenFHE does not load ({failure})", hint)


def _load_failure(python: str) -> str:
    return _run_as_worker([python, "-c", "import openfhe; openfhe.GenCryptoContext"])


def _run_as_worker(command: list[str]) -> str:
    """Workers do not get PYTHONPATH, so what it holds must not pass for installed, nor hide what is."""
    return _run(command, {name: value for name, value in os.environ.items() if name != "PYTHONPATH"})


def _run(command: list[str], environment: dict[str, str] | None = None) -> str:
    """The last line that a failing command said, or nothing if it succeeded."""
    done = subprocess.run(command, capture_output=True, check=False, stdin=subprocess.DEVNULL, cwd="/", env=environment)
    said = done.stderr.decode(errors="replace").strip().splitlines()
    return (said or [f"status {done.returncode}"])[-1].strip() if done.returncode else ""
