"""Make a new key set."""

import secrets
from pathlib import Path

from hushpoint.fhe import jobs
from hushpoint.fhe.keys import KeySet
from hushpoint.fhe.plan import Plan
from hushpoint.storage.files import private_folder
from hushpoint.workers.environment import openfhe_python, require_seal
from hushpoint.workers.pool import cores, time_limit
from hushpoint.workers.worker import Worker


def make_key_set(plan: Plan, parent: Path, *, durable: bool = True) -> KeySet:
    """Its files go into a folder under `parent`, named by its id. Unless it is durable, its secret has none."""
    key_set = secrets.token_hex(8)
    require_seal()
    worker = Worker(cores(), openfhe_python() if plan.keys_by == "openfhe" else None)
    try:
        folder = str(private_folder(parent / key_set).absolute())
        return worker.call(jobs.make_keys, key_set, plan, folder, durable, timeout=time_limit(plan))
    finally:
        worker.stop()
