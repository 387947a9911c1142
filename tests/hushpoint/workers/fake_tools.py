"""Stands in for uv and for the Python that it sets up. Run as `fake_tools.py FOLDER uv|python ARGUMENTS`.

Each step adds a line to FOLDER/steps. It fails if there is a FOLDER/STEP.fails, and waits while there is a STEP.waits.
A Python cannot be had if there is a FOLDER/VERSION.is-missing.
"""

import json
import os
import shlex
import sys
import time
from pathlib import Path


def step(folder, name, arguments):
    with (folder / "steps").open("a") as steps:
        steps.write(json.dumps([name, *arguments]) + "\n")
    while (folder / f"{name}.waits").exists():
        time.sleep(0.02)
    if (failure := folder / f"{name}.fails").exists():
        sys.stderr.buffer.write(failure.read_bytes())
        if name == "pip" and "--disable-pip-version-check" not in arguments:
            sys.exit("[notice] To update, run: python -m pip install --upgrade pip")  # as the real one ends
        sys.exit(1)


def uv(folder, arguments):
    if "venv" in arguments:
        step(folder, "venv", arguments)
        venv = Path(arguments[-1]).absolute()
        if (folder / f"{venv.name.split('-')[1]}.is-missing").exists():
            sys.exit("error: no such interpreter")
        if folder.parent not in venv.parents or venv.exists():
            sys.exit(f"{venv} is there already, or lies outside the test's folder")
        (venv / "bin").mkdir(parents=True)
        command = shlex.join([sys.executable, __file__, str(folder), "python"])
        (venv / "bin" / "python").write_text(f'#!/bin/sh\nexec {command} "$0" "$@"\n')
        (venv / "bin" / "python").chmod(0o700)
    else:
        step(folder, "uv-install", arguments)
        Path(arguments[arguments.index("--python") + 1]).with_name("installed").touch()


def python(folder, arguments):
    installed, arguments = Path(arguments[0]).with_name("installed"), arguments[1:]
    if arguments[0] == "-m":
        step(folder, arguments[1], arguments)
        if arguments[1] == "pip":
            installed.touch()
        return
    step(folder, "worker" if "serve()" in arguments[1] else "load", arguments)
    if not installed.exists():
        sys.exit("ModuleNotFoundError: No module named 'openfhe'")
    os.execv(sys.executable, [sys.executable, *arguments])  # the tests' own Python, which does load OpenFHE


if __name__ == "__main__":
    {"uv": uv, "python": python}[sys.argv[2]](Path(sys.argv[1]), sys.argv[3:])
