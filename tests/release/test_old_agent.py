"""Devices are upgraded last, so a release's agent must work with today's curator and owner."""

import pytest

from tests.support.data import append_timed, stepping
from tests.support.site import SMALL, Site
from tests.support.waiting import wait_for


@pytest.mark.long
@pytest.mark.parametrize("uplink", ["ckks", "pad"])
def test_its_agent_and_today_s_feed_one_curator_under_a_release_s_keys(site, broker, released_programs, uplink):
    with Site(site.folder, released_programs) as released:
        released.set_up(broker, *(f"{device} level {SMALL} --uplink {uplink}" for device in ("old", "new")))
        site.configure("owner", page={"enabled": False})
        for device in ("old", "new"):
            site.configure(device, streams={"level": {"source": "file", "path": "log.csv"}})
        append_timed(site.out / "log.csv", stepping(160, 90), 0, 160)
        site.start_owner()
        site.start_curator()
        released.run("hushpoint-agent probe out/old.toml --timeout 60s")
        # Each ends once every row has its receipt.
        assert [agent.wait(120) for agent in [released.start_agent("old"), site.start_agent("new")]] == [0, 0]
    wait_for(lambda: len(site.printed_alerts()) == 2, "the alerts")
    for device, alert in zip(("new", "old"), sorted(site.printed_alerts(), key=lambda at: at["stream"]), strict=True):
        assert (alert["stream"], alert["kind"], alert["change"]["index"]) == (f"{device}/level", "change", 90)
        levels = alert["change"]["before"], alert["change"]["after"]
        assert levels == pytest.approx((0, 4), abs=0.2)
