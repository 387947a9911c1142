"""Roles on aarch64, under emulation and without OpenFHE."""

import pytest

from tests.support.data import append_timed, stepping
from tests.support.site import SMALL, Site
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long

DESCRIBE = """
import importlib.util, platform
import amqtt.broker, apscheduler, cronsim, flask, matplotlib.figure, tenseal.sealapi, waitress, zstandard
print(platform.machine(), *platform.python_version_tuple()[:2], importlib.util.find_spec("openfhe"))
"""


def test_a_child_process_is_on_aarch64_too_with_all_but_openfhe(tmp_path, arm_programs):
    with Site(tmp_path, arm_programs) as arm:
        (tmp_path / "describe.py").write_text(DESCRIBE)
        parent = "import subprocess, sys; subprocess.run([sys.executable, 'describe.py'], check=True)"
        assert arm.run(f'python -c "{parent}"').stdout == "aarch64 3 11 None\n"


def check_alert(site, agents):
    site.configure("owner", page={"enabled": False})
    site.configure("pi", streams={"level": {"source": "file", "path": "log.csv"}})
    append_timed(site.out / "log.csv", stepping(160, 90), 0, 160)
    site.start_owner()
    site.start_curator()
    agents.run("hushpoint-agent run out/pi.toml", timeout=300)  # it ends once every row has its receipt
    [alert] = wait_for(site.printed_alerts, "the alert", 300)
    assert (alert["stream"], alert["kind"], alert["change"]["index"]) == ("pi/level", "change", 90)
    levels = alert["change"]["before"], alert["change"]["after"]
    assert levels == pytest.approx((0, 4), abs=0.2)


@pytest.mark.parametrize("uplink", ["ckks", "pad"])
def test_an_agent_gets_its_alert_through_an_x86_curator_and_owner(site, broker, arm_programs, uplink):
    site.set_up(broker, f"pi level {SMALL} --statistic variance --uplink {uplink}")
    with Site(site.folder, arm_programs) as arm:
        check_alert(site, arm)


def test_the_live_demo_raises_its_incident_on_arm_alone(tmp_path, broker, arm_programs):
    with Site(tmp_path, arm_programs) as arm:
        [incident] = arm.json(f"hushpoint demo --rate 300 --broker {broker}")["incidents"]
    assert len(incident["streams"]) == 3


@pytest.mark.parametrize("uplink", ["ckks", "pad"])
def test_all_three_roles_raise_the_alert_on_arm_alone(tmp_path, broker, arm_programs, uplink):
    with Site(tmp_path, arm_programs) as arm:
        arm.set_up(broker, f"pi level {SMALL} --statistic variance --uplink {uplink}")
        check_alert(arm, arm)
        assert "x86-64 Linux" in arm.refusal("hushpoint plan --result index")
