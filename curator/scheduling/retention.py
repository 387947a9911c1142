"""Keep the curator's disk bounded, without losing a row that a window still needs."""

from collections.abc import Collection, Mapping

from curator.registry import ServedStream
from curator.store.store import Store, StoreLimits
from hushpoint import stream_lifecycle as lifecycle
from hushpoint.protocol.messages import PadWish

_PRUNE_FROM = 0.9  # of `max_size`, so that rows are refused only when nothing is left to prune
_KEPT_ID_RANGES = 20_000  # of each stream's pruned rows. Only agents of version 1 take one for every row
_MIN_PADS = 2  # whatever the cap: the one in use, and one from before a restart


def prune(store: Store, limits: StoreLimits, busy: Collection[str], now: float) -> None:
    """Delete matrices that are older than `keep`, and younger ones, oldest first, while the disk is short."""
    pruned = True
    while pruned:
        pruned = False
        for matrix in store.rows.spent_matrices():
            is_short = store.size() > _PRUNE_FROM * limits.max_size or store.free_space() < limits.min_free
            is_due = matrix.stream not in busy and (now - matrix.arrived > limits.keep or is_short)
            if is_due and (state := store.stream(matrix.stream)):
                with store.transaction():
                    store.save(lifecycle.after_pruning(state, matrix.end_row))
                    store.seen.forget(state.name or "", matrix.arrived, _KEPT_ID_RANGES)
                    store.rows.delete(matrix)
                pruned = True
    store.give_back_space()


def review_pads(store: Store, streams: Mapping[str, ServedStream], busy: Collection[str], cap: int) -> list[PadWish]:
    """The stock is a cache. Give up the pads beyond the cap, and return the wishes that fit, the most urgent first."""
    total, wanted, spare = 0, list[PadWish](), list[PadWish]()
    for place, (pad, size) in enumerate(each for each in store.pads.by_worth() if each[0].stream in streams):
        total += size or streams[pad.stream].cost.pad_bytes
        if (total <= cap or place < _MIN_PADS) != bool(size):
            (spare if size else wanted).append(pad)
    if unused := [pad for pad in spare if pad.stream not in busy]:
        with store.transaction():
            for pad in unused:
                store.pads.unstock(pad)
    # One that a job is reading stays for now, and keeps another out.
    return wanted[: max(0, len(wanted) - len(spare) + len(unused))]
