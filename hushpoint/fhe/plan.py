"""A plan: every number that keys and circuits depend on. Bundles store it, so a later planner cannot orphan a key."""

import math
from collections.abc import Iterator
from typing import Literal, get_args

import msgspec

from hushpoint.fhe.circuits.minimax import Stage
from hushpoint.fhe.layout import Layout
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import Measure, Statistic
from hushpoint.streams.settings import ResultForm

Library = Literal["openfhe", "seal"]
LIBRARIES: tuple[Library, ...] = get_args(Library)

KEY_SWITCH_PRIME_BITS = 60
_KEY_SWITCH_MARGIN_BITS = 5  # as OpenFHE 1.6.1 counts


class Parameters(msgspec.Struct, frozen=True):
    """CKKS parameters. No engine uses any that fall short of 128-bit security."""

    ring: int
    depth: int
    scale_bits: int
    first_bits: int
    digits: int

    @property
    def primes_per_digit(self) -> int:
        return math.ceil((self.depth + 1) / self.digits)

    @property
    def extra_primes(self) -> int:
        """Key switching works modulo further primes, which together must exceed the largest digit."""
        digit_bits = self.first_bits + (self.primes_per_digit - 1) * self.scale_bits
        return math.ceil((digit_bits + _KEY_SWITCH_MARGIN_BITS) / KEY_SWITCH_PRIME_BITS)

    @property
    def modulus_bits(self) -> int:
        return self.first_bits + self.depth * self.scale_bits + self.extra_primes * KEY_SWITCH_PRIME_BITS + 1

    @property
    def noise(self) -> float:
        """The typical error that one rescale adds to a slot."""
        return self.ring / 8 / 2.0**self.scale_bits

    @property
    def encoding_noise(self) -> float:
        """The typical error in a slot of a plain multiplier."""
        return math.sqrt(self.ring / 12) / 2.0**self.scale_bits

    def headroom(self, levels: int) -> float:
        """Larger values wrap round, without an error, in a ciphertext that has this many levels left."""
        return 2.0 ** (self.first_bits - 1 + (levels - 1) * self.scale_bits)

    def ciphertext_memory(self, levels: int) -> int:
        return 2 * 8 * self.ring * (levels + 1)

    @property
    def key_memory(self) -> int:
        """Of one rotation or multiplication key."""
        return self.digits * self.ciphertext_memory(self.depth + self.extra_primes)


class Track(msgspec.Struct, frozen=True):
    """How one statistic goes from its row totals to the result."""

    levels: int  # left in the row totals
    final_levels: int = 0  # left in the result, as room for amplified values
    peak_sign: tuple[Stage, ...] = ()  # compares CUSUM heights, for `index`
    peak_resolution: float = 0.0


class Plan(msgspec.Struct, frozen=True):
    block_size: int
    window_rows: int
    result: ResultForm
    parameters: Parameters
    columns: int
    rotations: tuple[int, ...]
    tracks: dict[Statistic, Track]
    step_sign: tuple[Stage, ...]  # compares neighbouring readings, for the turning rate
    gain: float  # of the readings, on the way into mean and variance
    packs_pages: bool
    sheets: int
    keys_by: Library = "openfhe"  # both engines evaluate with SEAL's keys, and only OpenFHE with its own
    is_live: bool = False  # it has checks, and neither windows nor tracks
    removes_pad: bool = False  # a live plan has a level for that only if it must
    shape: Track | None = None
    lanes: int = 1  # above one, a matrix's totals are kept unfolded, and a window merges so many before it folds them

    @property
    def layout(self) -> Layout:
        return Layout(self.columns, self.parameters.ring // 2 // self.columns, self.sheets)

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return tuple(self.tracks)

    @property
    def all_tracks(self) -> dict[Measure, Track]:
        tracks: list[tuple[Measure, Track | None]] = [*self.tracks.items(), (SHAPE, self.shape)]
        return {name: track for name, track in tracks if track}

    def compose_rotation(self, steps: int) -> Iterator[int]:
        """Rotations that have a key, and add up to this one."""
        while steps:
            yield (step := max(step for step in self.rotations if step <= steps))
            steps -= step
