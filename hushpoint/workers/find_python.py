"""Find a CPython that loads OpenFHE, each of whose wheels holds a binary for one version.

Uses the standard library alone, because `./run` calls it as a script before anything is installed.
"""

import os
import platform
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_GLIBC_FOR_3_12 = [2, 38]  # every system with it also has the C++ library that this wheel needs


def openfhe_versions() -> list[str]:
    """The versions of CPython whose wheel loads on this system, the newest first."""
    glibc = [int(part) for part in platform.libc_ver()[1].split(".") if part.isdigit()]
    return ["3.12", "3.10"] if glibc >= _GLIBC_FOR_3_12 else ["3.10"]


def find_python(version: str) -> str:
    """Its path, or an empty string. Each candidate is run, since an inactive pyenv shim is on PATH but fails."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    on_path = [shutil.which(f"python{version}", path=folder) for folder in os.get_exec_path()]
    beside_shims = [Path(folder).parent for folder in os.get_exec_path() if Path(folder).name == "shims"]
    pattern = f"versions/{version}*/bin/python3"
    installed = [path for root in [pyenv, *beside_shims] for path in sorted(root.glob(pattern))]
    is_right = (
        f"import sys; sys.exit((sys.implementation.name, '%d.%d' % sys.version_info[:2]) != {'cpython', version})"
    )
    for candidate in filter(None, [*on_path, *installed]):
        with suppress(OSError):  # it is for another processor, or a script whose interpreter is gone
            if subprocess.run([candidate, "-I", "-c", is_right], capture_output=True, check=False).returncode == 0:
                return str(Path(candidate).resolve())  # an environment looks for the library beside this path
    return ""


if __name__ == "__main__":
    print(find_python(sys.argv[1]) if sys.argv[1:] else " ".join(openfhe_versions()))
