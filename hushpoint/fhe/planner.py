"""Derive a plan from a stream's settings. Pure, and needs no encryption library."""

import math

from msgspec.structs import replace

from hushpoint.errors import InputError
from hushpoint.fhe.circuits import live_sums, minimax
from hushpoint.fhe.circuits.argmax import argmax_levels
from hushpoint.fhe.circuits.assembly import ASSEMBLY_LEVELS
from hushpoint.fhe.circuits.sign import LEVELS_PER_STAGE
from hushpoint.fhe.circuits.summaries import SUMMARIES
from hushpoint.fhe.layout import Layout, log2_ceiling, next_power_of_two
from hushpoint.fhe.modulus_chain import MODULUS_LIMITS
from hushpoint.fhe.plan import Library, Parameters, Plan, Track
from hushpoint.stats.summaries import Statistic
from hushpoint.streams.settings import StreamSettings

# Bits of the scale and of the first prime, most precise first.
_SHALLOW_SCALES = ((50, 60), (50, 55))
_DEEP_SCALES = ((46, 55), (40, 50), (36, 45), (35, 43), (34, 41))

_MAX_DIGITS = 9  # beyond this, the next ring's keys are smaller
_MAX_SEAL_RING = 2**15  # its keys grow with the square of the depth: one for `index` takes a gigabyte
_MAX_PAGES = 32
_MAX_SHEETS, _SHEET_COLUMNS, _LONG_WINDOW = 4, 256, 2**17
_LANES, _MERGED_FROM_SLOTS = 8, 2**18  # fewer matrices do not repay the level that merging takes
_STEP_SIGN_ERROR = 0.01
_DEEP_CURVE_ROW_TOTAL = 2.0**22
_SHAPE_TRACK = Track(3, final_levels=2)  # fourth powers span some 60 bits


class NeedsOpenFheError(InputError):
    """A plan is too large for SEAL's keys."""


def make_plan(settings: StreamSettings, keys_by: Library = "openfhe") -> Plan:
    if settings.live:
        return _live_plan(settings.block_size, removes_pad=settings.uplink == "pad")
    rows, names, lanes = settings.window_rows, settings.statistics, 1
    turning = "frequency" in names
    step_sign = minimax.shortest(settings.resolution, _STEP_SIGN_ERROR) if turning else ()
    if settings.result == "index":
        columns = next_power_of_two(max(settings.block_size, rows))
        packs_pages, sheets = False, 1
        lanes = _LANES if rows * columns > _MERGED_FROM_SLOTS else 1
        tracks = {name: _index_track(name, rows, is_merged=lanes > 1) for name in names}
        # Attenuated, so that the totals of long rows do not magnify the error in the CUSUM's weights.
        gain = 1.0 if names == ("mean",) else min(1.0, 4 / math.sqrt(settings.block_size))
    else:
        whole_row = next_power_of_two(settings.block_size)
        # Sheets make a message of one row larger, so they are for long windows, and only where folds are the cost.
        is_worth_cutting = not turning and rows * settings.block_size >= _LONG_WINDOW
        sheets = min(_MAX_SHEETS, max(1, whole_row // _SHEET_COLUMNS)) if is_worth_cutting else 1
        columns = max(whole_row // sheets, next_power_of_two(math.ceil(rows / _MAX_PAGES)))
        sheets = math.ceil(settings.block_size / columns)
        packs_pages = rows > 2 * max(columns, whole_row)
        # Beside a sign the scale is short, so mean and variance are amplified and keep a level to hold the result.
        spare = {name: int(turning and name != "frequency") for name in names}
        tracks = {name: Track(1 + packs_pages + spare[name], spare[name]) for name in names}
        gain = min(2.0**15, _DEEP_CURVE_ROW_TOTAL / columns) if turning else 1.0
    spent = {name: SUMMARIES[name].levels * (lanes == 1 or bool(SUMMARIES[name].unfolded)) for name in names}
    signs = {"frequency": LEVELS_PER_STAGE * len(step_sign)}
    depth = ASSEMBLY_LEVELS + max(tracks[name].levels + spent[name] + signs.get(name, 0) for name in names)
    parameters = _parameters(
        depth, columns, _scales(settings), keys_by, slack=1 if settings.result == "index" else 1.05
    )
    if keys_by == "seal" and parameters.ring > _MAX_SEAL_RING:
        raise _needs_openfhe(settings, columns)
    rotations = _rotations(parameters, Layout(columns, parameters.ring // 2 // columns), rows)
    window = settings.block_size, rows, settings.result
    plan = Plan(*window, parameters, columns, rotations, tracks, step_sign, gain, packs_pages, sheets, keys_by)
    return replace(plan, shape=_SHAPE_TRACK if settings.sees_shape else None, lanes=lanes)


def serves(earlier: Plan, plan: Plan) -> bool:
    """Whether a plan that an earlier planner made is for the same settings, so that its keys may stay in use."""
    same = ("block_size", "window_rows", "result", "statistics", "step_sign", "keys_by", "is_live")
    return all(getattr(earlier, name) == getattr(plan, name) for name in same)


def _live_plan(block_size: int, *, removes_pad: bool) -> Plan:
    """Always with SEAL's keys, which are the smaller ones at this depth and serve both engines."""
    columns = max(live_sums.TERMS, next_power_of_two(block_size))
    parameters = _parameters(live_sums.LEVELS + removes_pad * ASSEMBLY_LEVELS, columns, [_SHALLOW_SCALES[-1]], "seal")
    layout = Layout(columns, parameters.ring // 2 // columns)
    rotations = (
        layout.rows,
        *(step for step in _rotations(parameters, layout, 1) if step >= live_sums.TERMS * layout.rows),
    )
    without_windows = Plan(block_size, 1, "curve", parameters, columns, rotations, {}, (), 1.0, False, 1, "seal")
    return replace(without_windows, is_live=True, removes_pad=removes_pad)


def _needs_openfhe(settings: StreamSettings, columns: int) -> NeedsOpenFheError:
    if settings.result == "index":
        what, hint = "the result `index`", "use the result `curve`"
    elif 4 * columns > _MAX_SEAL_RING:
        what, hint = f"a block size of {settings.block_size}", f"use at most {_MAX_SEAL_RING // 4}"
    else:
        what, hint = f"a resolution of {settings.resolution:.3g}", "choose a coarser one, or leave it out"
    return NeedsOpenFheError(f"{what} needs a ring above 2^15, and so OpenFHE on x86-64 Linux", hint)


def _index_track(statistic: Statistic, rows: int, *, is_merged: bool) -> Track:
    """Neighbouring heights close up as rows are added, and variances use little of their range."""
    bits_needed = math.log2(rows) + (4 if statistic == "variance" else 2)
    # A stage resolves 2.5 bits more with a ripple of 2e-4, which the product over all rivals can bear.
    stages = max(5, math.ceil(bits_needed / 2.5) + 1)
    resolution = 2 ** (-2.5 * (stages - 1))
    chain, _ = minimax.design(resolution, stages)
    merging = SUMMARIES[statistic].merged_levels * is_merged
    return Track(merging + 1 + argmax_levels(rows, stages), peak_sign=chain, peak_resolution=resolution)


def _scales(settings: StreamSettings) -> list[tuple[int, int]]:
    if "frequency" in settings.statistics:
        # The sign magnifies noise on a tie by about 1 / resolution, and a curve shows that noise to the owner.
        least = (25 if settings.result == "curve" else 23) - math.log2(settings.resolution)
        return [bits for bits in _DEEP_SCALES if bits[0] >= least]
    return list(_DEEP_SCALES if settings.result == "index" else _SHALLOW_SCALES)


def _parameters(
    depth: int, columns: int, scales: list[tuple[int, int]], keys_by: Library, slack: float = 1
) -> Parameters:
    """The smallest secure ring; in it, the most precise scale that costs at most `slack` times the least."""
    # SEAL switches keys with one prime to a digit, and has one special prime.
    digits = [depth + 1] if keys_by == "seal" else range(2, min(_MAX_DIGITS, depth + 1) + 1)
    for ring, limit in MODULUS_LIMITS.items():
        options = [Parameters(ring, depth, scale, first, count) for scale, first in scales for count in digits]
        options = [option for option in options if keys_by != "seal" or option.extra_primes == 1]
        fitting = [
            option
            for option in options
            if option.modulus_bits <= limit and option.primes_per_digit * (option.digits - 1) <= depth
        ]
        if fitting and ring // 2 >= 2 * columns:
            fastest = min(map(_key_switch_cost, fitting))
            nearly = [option for option in fitting if _key_switch_cost(option) <= slack * fastest]
            return min(nearly, key=lambda option: (-option.scale_bits, _key_switch_cost(option)))
    raise InputError(f"no secure ring holds a circuit of depth {depth}", "use fewer rows, or the result `curve`")


def _key_switch_cost(parameters: Parameters) -> int:
    """Number-theoretic transforms in one key switch at every level."""
    return sum(
        (math.ceil(primes / parameters.primes_per_digit) + 2) * (primes + parameters.extra_primes)
        for primes in range(1, parameters.depth + 2)
    )


def _rotations(parameters: Parameters, layout: Layout, window_rows: int) -> tuple[int, ...]:
    """More keys make folds faster, as long as they are small. Any other rotation is composed from these."""

    def steps(multiples: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(
            step
            for start, stop in ((1, layout.rows), (layout.rows, layout.slots))
            for power in range(log2_ceiling(stop))
            for times in multiples
            if (step := start * 4**power * times) < stop and (times == 1 or not seldom[0] <= step < seldom[1])
        )

    is_deep = parameters.ring >= 2**16
    # Steps beyond a window's own length are taken once at most, and large keys are not worth that.
    seldom = (2 * next_power_of_two(window_rows), layout.rows) if is_deep else (0, 0)
    for multiples, budget in (((1, 2, 3), 2e9 if is_deep else 2e8), ((1, 2), 6.5e9 if is_deep else 5e8)):
        if len(steps(multiples)) * parameters.key_memory <= budget:
            return steps(multiples)
    return steps((1,))
