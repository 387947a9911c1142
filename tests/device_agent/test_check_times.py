from types import SimpleNamespace

import numpy as np

from device_agent.uplink import checks


def test_devices_that_start_together_spread_over_the_interval():
    counts, _ = np.histogram([checks.first_check(f"pump{at}", 300) for at in range(1250)], bins=10, range=(0, 300))
    assert (counts.sum(), counts.max() < 160) == (1250, True)


def test_a_device_returns_to_its_own_moment_after_an_outage(monkeypatch):
    now, sent = [0.0], []
    monkeypatch.setattr(checks, "time", SimpleNamespace(monotonic=lambda: now[0]))
    stream = SimpleNamespace(waiting=range(1), needed_until=0, has_ended=False, flush=lambda: sent.append(now[0]))
    clock, own = checks.CheckClock("pump", [stream], 300), np.ceil(checks.first_check("pump", 300))
    for now[0] in (*range(301), *range(1200, 1801)):
        clock.step()
    assert sent == [own, 1200, 1200 + own, 1500 + own]
