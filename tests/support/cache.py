"""Downloads that tests keep, under `hushpoint-tests` in the user's cache. It may be removed at any time."""

import hashlib
import os
import shutil
from pathlib import Path

from hushpoint.storage.files import exclusive


def cached(name, inputs, fill):
    """The folder that `fill` has made for these inputs."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hushpoint-tests").absolute()
    cache.mkdir(parents=True, exist_ok=True)
    folder = cache / f"{name}-{hashlib.sha256(' '.join(inputs).encode()).hexdigest()[:12]}"
    with exclusive(cache / "lock"):
        if not (folder / "finished").exists():
            shutil.rmtree(folder, ignore_errors=True)
            fill(folder)
            (folder / "finished").touch()
    return folder
