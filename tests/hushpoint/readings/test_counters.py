import numpy as np
import pytest

from hushpoint.errors import InputError
from hushpoint.readings import Readings
from hushpoint.readings.counters import CounterOptions, Rates


def rates(totals, times=None, **options):
    readings = Readings(np.array(totals, float), None if times is None else np.array(times, float))
    return Rates(CounterOptions(counter=True, **options)).of(readings).values.tolist()


@pytest.mark.parametrize(
    ("totals", "expected"),
    [
        ([100, 110, 130, 130], [10, 20, 0]),
        ([5000, 5010, 3, 23], [10, 10, 20]),  # a reset
        ([5000, 5010, 70, 90], [10, 10, 20]),  # another meter
        ([65515, 65525, 4, 24], [10, 15, 20]),
        ([2**32 - 21, 2**32 - 11, 4], [10, 15]),
        ([99980, 99990, 5], [10, 15]),
        ([32747, 32757, -32764, -32744], [10, 15, 20]),
        ([5000, 5010, 0, 5030, 5050], [10, 10, 10, 20]),  # one read gave 0
    ],
)
def test_each_total_after_the_first_gives_a_rate(totals, expected):
    assert rates(totals) == expected


def test_a_stated_wrap_and_span():
    assert rates([340, 350, 5], [0, 1800, 3600], counter_wrap=360, counter_per="1h") == [20, 30]


def test_a_clock_that_stands_or_steps_back_makes_no_spike_and_no_gap():
    assert rates([0, 10, 15, 20, 30, 40], [0, 10, 10, 20, -900, -890]) == [1] * 5


@pytest.mark.parametrize("keys", [{"counter_wrap": 9}, {"counter": True, "counter_wrap": 0}, {"counter_per": "1h"}])
def test_bad_options_are_named(keys):
    with pytest.raises(InputError, match="--counter-"):
        CounterOptions(**keys)


def test_a_column_that_only_rises_gets_the_suggestion_and_a_step_does_not(read):
    totals = "kWh\n" + "".join(f"{row * 3 % 100}\n" for row in range(50))
    assert "--counter" in read(totals).notes[0]
    assert read(totals, counter=True).readings.values.tolist() == [3] * 49
    assert read("v\n" + "1\n" * 20 + "2\n" * 20).notes == []
