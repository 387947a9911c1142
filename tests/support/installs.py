"""Install a source tree as a user would. It needs a package index."""

import subprocess
import sys


def install_into(venv, *requirements, python=sys.executable):
    """Returns the folder of the new environment's commands."""
    subprocess.run([python, "-m", "venv", venv], check=True)
    install_for(venv / "bin" / "python", *requirements)
    return venv / "bin"


def install_for(python, *requirements):
    uv = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", python]
    # uv is faster, but only pip reads pip's settings, which may hold the way to a package index.
    if subprocess.run([*uv, *requirements]).returncode:
        pip = [sys.executable, "-m", "pip", "--python", python]
        subprocess.run([*pip, "install", "--quiet", *requirements], check=True)
