"""HUSHPOINT_ROUND_TRIPS sets how many seeds each of the ten parts tries."""

import os
import random
from datetime import timedelta

import pytest

from hushpoint.errors import InputError
from tests.hushpoint.readings.writers import FORMATS, PACKERS, START, records

SEEDS = int(os.environ.get("HUSHPOINT_ROUND_TRIPS") or 30)


@pytest.mark.parametrize("part", range(10))
def test_any_combination_of_layouts_gives_back_the_values_and_times(read, part):
    for seed in range(part, 10 * SEEDS, 10):
        rng = random.Random(seed)
        values = [round(rng.gauss(21, 1), 2) for _ in range(rng.choice([14, 14, 40, 120, 120, 900]))]
        moments = [START + timedelta(minutes=10 * number) for number in range(len(values))]
        found, options = records(rng, values, moments)
        data = rng.choice(PACKERS)(rng.choice(FORMATS)(rng, found))
        readings = read(data, **options).readings
        assert readings.values.tolist() == values, seed
        assert readings.times is not None, seed
        assert readings.times.tolist() == [1710320400 + 600 * number for number in range(len(values))], seed
        if options.pop("where", None):
            with pytest.raises(InputError, match=r"several sensors.*--where"):
                read(data, **options)
