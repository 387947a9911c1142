"""What a plan costs in bytes and memory, before any key is made."""

import math
import os
from pathlib import Path

import msgspec

from hushpoint.errors import InputError
from hushpoint.fhe.ciphertext import packed_size
from hushpoint.fhe.circuits.summaries.shape import matrices_in_a_page
from hushpoint.fhe.engines.plaintext_cache import cache_bytes
from hushpoint.fhe.modulus_chain import modulus_chain
from hushpoint.fhe.plan import Plan
from hushpoint.text import in_bytes

RELEASED_GROWTH = 2  # a ciphertext of version 1 is larger than a packed one, by less than this factor

_IDLE_WORKER_BYTES = 90e6
_WORKING_CIPHERTEXTS = {"curve": 22, "index": 26}
_ENCRYPTING_CIPHERTEXTS = 26  # as much memory as these take, most of it for SEAL's tables
_LIST_BYTES = 6  # around each ciphertext of a message


class Cost(msgspec.Struct, frozen=True):
    ciphertext_bytes: int  # one upload of the uplink `ckks`
    pad_bytes: int  # for one matrix
    totals_bytes: int  # what the curator keeps of one matrix
    evaluation_key_bytes: int
    alert_bytes: int
    curator_memory: int  # of one worker
    encrypting_memory: int  # of a worker that holds no evaluation key


def cost_of(plan: Plan) -> Cost:
    parameters, layout, chain = plan.parameters, plan.layout, modulus_chain(plan.parameters)

    def packed(levels: int) -> int:
        return packed_size(chain.ring, chain.primes[: levels + 1])

    upload = layout.sheets * (packed(parameters.depth) + _LIST_BYTES)
    pages = math.ceil(plan.window_rows / plan.columns)
    per_statistic = math.ceil(pages / layout.rows) if plan.packs_pages else pages
    result = per_statistic * sum(packed(track.final_levels) for track in plan.tracks.values())
    if plan.result == "index" and "frequency" in plan.tracks:
        result += packed(0)  # the average turning rate
    if plan.shape:  # a window need not begin with a matrix
        matrices = math.ceil((plan.window_rows - 1) / layout.rows) + 1
        result += math.ceil(matrices / matrices_in_a_page(plan)) * packed(plan.shape.final_levels)
    if plan.is_live:
        result = packed(0)
    keys, ciphertext = 1 + len(plan.rotations), parameters.ciphertext_memory(parameters.depth)
    # A key is in memory twice while it is being loaded.
    working = max(2 * parameters.key_memory, _WORKING_CIPHERTEXTS[plan.result] * layout.sheets * ciphertext)
    key_bytes = parameters.key_memory
    if plan.keys_by == "seal":  # half of each key is drawn from a seed, and each level has tables of its own
        key_bytes = parameters.digits * packed_size(chain.ring, chain.primes + chain.special, polynomials=1)
        working += 2 * (parameters.depth + 2) * ciphertext
    return Cost(
        ciphertext_bytes=upload,
        pad_bytes=2 * upload,
        totals_bytes=sum(packed(track.levels) for track in plan.all_tracks.values()),
        evaluation_key_bytes=keys * key_bytes,
        alert_bytes=result,
        curator_memory=int(_IDLE_WORKER_BYTES + cache_bytes(plan) + keys * parameters.key_memory + working),
        encrypting_memory=int(_IDLE_WORKER_BYTES + (_ENCRYPTING_CIPHERTEXTS + 4 * layout.sheets) * ciphertext),
    )


def machine_memory() -> int:
    """Physical memory, or less where a container or a systemd unit sets a limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    root, membership = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    lines = membership.read_text().splitlines() if membership.exists() else []
    for group in (Path(line.removeprefix("0::")) for line in lines if line.startswith("0::")):
        files = (root / str(folder).lstrip("/") / "memory.max" for folder in (group, *group.parents))
        limits += [int(text) for file in files if file.exists() and (text := file.read_text().strip()).isdigit()]
    return min(limits)


def check_memory(plan: Plan, available: int) -> None:
    needed = cost_of(plan).curator_memory
    if needed > available:
        cause = f"this plan needs about {in_bytes(needed)} of memory and {in_bytes(available)} can be used"
        raise InputError(cause, "the result `curve`, or leaving out frequency, needs far less")
