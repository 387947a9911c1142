from types import SimpleNamespace

import pytest

from hushpoint.runtime import recent


@pytest.mark.parametrize(("cost", "calls"), [(0.001, 100), (1, 5)])
def test_dear_work_takes_a_twentieth_of_the_time_and_cheap_work_is_always_fresh(monkeypatch, cost, calls):
    clock, made = [0], []
    monkeypatch.setattr(
        recent, "time", SimpleNamespace(monotonic=lambda: clock[0], thread_time=lambda: cost * len(made))
    )
    value = recent.Recent(lambda: (made.append(1), len(made))[1])
    for _ in range(100):
        last, clock[0] = value(), clock[0] + 1
    assert last == calls
