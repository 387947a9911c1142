"""Install a source tree as a user would. It needs a package index."""

import shutil
import subprocess
import sys

from tests.support.site import ROOT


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


def clone_into(folder):
    """A repository whose one commit is the working tree."""
    listed = subprocess.check_output(["git", "ls-files", "-coz", "--exclude-standard"], cwd=ROOT, text=True)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "init.defaultBranch=main"]
    for step in (["init", "--quiet"], ["add", "--all"], ["commit", "--quiet", "--message", "The working tree"]):
        subprocess.run([*git, *step], cwd=folder, check=True)
    return folder
