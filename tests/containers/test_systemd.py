"""The three units under systemd on Debian 12, installed from a release and then upgraded to this tree."""

import json
import re
import shutil
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.support.containers.hosts import Host
from tests.support.data import append_timed, noise, stepping
from tests.support.installs import clone_into
from tests.support.site import SMALL, Site
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long

ROLES = ("agent", "curator", "owner")
OWNER = "runuser -u hushpoint-owner -- env HUSHPOINT_HOME=/var/lib/hushpoint-owner hushpoint"


class Deployment:
    """The curator has a machine to itself, and the owner shares one with the agent. Both see `folder` as /mnt."""

    def __init__(self, folder, server, home):
        self.folder, self.server, self.home = folder, server, home
        self.hosts = {"agent": home, "curator": server, "owner": home}
        self._written = 0

    def install(self, source, role, file=""):
        self.hosts.get(role, self.server).shell(f"/mnt/{source}/deploy/install.sh {role} {file}")

    def write(self, values):
        self._written += len(values)
        padded = [0.0] * (self._written - len(values)) + list(values)
        append_timed(self.folder / "level.csv", padded, self._written - len(values), self._written)

    def changes(self, count):
        def told():
            lines = self.home.shell("cat /var/lib/hushpoint-owner/alerts.jsonl", status=None).splitlines()
            found = [json.loads(line) for line in lines if line.startswith("{")]
            return found if len(found) >= count else None

        return wait_for(told, f"{count} changes", 300)

    def wait_until_working(self, role):
        wait_for(lambda: self.hosts[role].unit(role, "StatusText") == "working", f"the {role} to work", 200)

    def override(self, role, *lines):
        """As `systemctl edit` does. Without lines, the unit is as shipped again."""
        folder, text = f"/etc/systemd/system/hushpoint-{role}.service.d", "\n".join(["[Service]", *lines])
        self.hosts[role].shell(f"mkdir -p {folder}; echo '{text}' >{folder}/override.conf; systemctl daemon-reload")
        self.hosts[role].shell(f"systemctl restart hushpoint-{role}")
        self.wait_until_working(role)


@pytest.fixture(scope="module")
def upgraded(podman, debian_12, released_programs):
    """It has told of one change under the release, and was upgraded in the middle of the next window."""
    with ExitStack() as stack:
        (folder := Path(stack.enter_context(tempfile.TemporaryDirectory()))).chmod(0o755)
        shutil.copytree(released_programs.parents[1] / "source", folder / "release")
        clone_into(folder / "today")
        with Site(folder, released_programs) as site:
            site.run("hushpoint init --broker mqtts://server.example:8883 --own-broker")
            site.run(f"hushpoint enrol pi level {SMALL} --uplink pad")
            site.run("hushpoint export out")
            site.configure("pi", streams={"level": {"source": "file", "path": "/mnt/level.csv", "follow": True}})
            site.configure("owner", sinks={"log": {"sink": "file", "path": "alerts.jsonl", "kinds": ["change"]}})
            site.run("hushpoint backup owner.zip")
        hosts = (Host(podman, debian_12, name, f"{folder}:/mnt") for name in ("server.example", "home.example"))
        made = Deployment(folder, *(stack.enter_context(closing(host)) for host in hosts))
        made.write(stepping(160, 90))
        made.install("release", "server", "/mnt/out/curator.toml")
        made.install("release", "owner", "/mnt/owner.zip")
        made.install("release", "agent", "/mnt/out/pi.toml")
        made.told_before = made.changes(1)
        made.write(4 + noise(85))
        status = "hushpoint-agent status --json /etc/hushpoint-agent/agent.toml"
        wait_for(lambda: json.loads(made.home.shell(status))["streams"]["level"]["readings"] == 245, "the readings")
        made.agent_before = made.home.unit("agent", "MainPID")
        made.install("today", "owner")
        made.agent_after = made.home.unit("agent", "MainPID")
        made.install("today", "curator")
        made.install("today", "agent")
        made.install("today", "broker", "/mnt/out/broker")
        yield made


def test_a_change_is_told_before_the_upgrade_and_one_across_it(upgraded):
    [before] = upgraded.told_before
    assert (before["change"]["index"], before["change"]["after"]) == (90, pytest.approx(4, abs=0.3))
    upgraded.write([*(4 + noise(15, 1)), *noise(60, 2)])
    _, after, *_ = upgraded.changes(2)
    assert (after["change"]["index"], after["change"]["before"]) == (260, pytest.approx(4, abs=0.3))
    history = json.loads(upgraded.home.shell(f"{OWNER} history level --json"))["alerts"]
    assert {alert["id"] for alert in history if alert["kind"] == "change"} == {before["id"], after["id"]}


def test_an_upgrade_restarts_the_other_roles_that_run_the_same_program(upgraded):
    assert upgraded.agent_after not in ("0", upgraded.agent_before)


def test_a_live_stream_that_is_added_later_is_encrypted_inside_the_sandbox(upgraded):
    append_timed(upgraded.folder / "flow.csv", stepping(900, 800), 0, 900)
    table = '[streams.flow]\nsource = "file"\npath = "/mnt/flow.csv"\nfollow = true'
    upgraded.home.shell(
        f"""{OWNER} enrol pi flow --bounds -10 10 --check-every 10s --block-size 10
        {OWNER} export /var/lib/hushpoint-owner/new; mv /var/lib/hushpoint-owner/new /mnt/
        cp /etc/hushpoint-agent/agent.toml /mnt/new/pi.toml; echo '{table}' >>/mnt/new/pi.toml"""
    )
    upgraded.install("today", "server", "/mnt/new/curator.bundle")
    upgraded.install("today", "agent", "/mnt/new/pi.toml")
    told = wait_for(lambda: [at for at in upgraded.changes(1) if at["stream"] == "pi/flow"], "the live alert", 300)
    assert [alert["change"]["index"] for alert in told] == [800]


@pytest.mark.parametrize("role", ROLES)
def test_the_sandbox_is_enforced(upgraded, role):
    host = upgraded.hosts[role]
    upgraded.wait_until_working(role)
    score = re.search(r"exposure level for \S+ ([\d.]+)", host.shell(f"systemd-analyze security hushpoint-{role}"))
    print("exposure", role, score[1])
    assert float(score[1]) <= 2.5
    process = host.unit(role, "MainPID")
    own, init = (dict(re.findall(r"(\w+):\s+(\S+)", host.shell(f"cat /proc/{at}/status"))) for at in (process, 1))
    assert (own["Uid"] != "0", own["NoNewPrivs"], int(own["CapBnd"], 16)) == (True, "1", 0)
    assert int(own["Seccomp_filters"]) > int(init["Seccomp_filters"])

    host.shell("install -d -m 777 /srv/open /home/open; touch /tmp/outside")
    inside = f"nsenter --target {process} --mount setpriv --reuid hushpoint-{role}"
    assert "Read-only file system" in host.shell(f"{inside} touch /srv/open/file", status=1)
    assert "Permission denied" in host.shell(f"{inside} ls /home/open", status=2)
    assert "outside" not in host.shell(f"{inside} ls /tmp")
    host.shell(f"{inside} sh -c 'cd /var/lib/hushpoint-{role}; touch file; rm file'")


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(("signal", "result"), [("STOP", "watchdog"), ("KILL", "signal")], ids=["hung", "killed"])
def test_a_service_is_restarted(upgraded, role, signal, result):
    host = upgraded.hosts[role]
    upgraded.override(role, "WatchdogSec=15s", "TimeoutStopSec=5s", "RestartSec=1s")
    process, run = host.unit(role, "MainPID"), host.unit(role, "InvocationID")
    host.shell(f"kill -{signal} {process}")
    wait_for(lambda: host.unit(role, "MainPID") not in ("0", process), "the restart")
    upgraded.wait_until_working(role)
    assert f"Failed with result '{result}'" in host.shell(f"journalctl INVOCATION_ID={run}")
    upgraded.override(role)


def test_a_working_service_feeds_its_watchdog_and_stops_cleanly(upgraded):
    for role in ROLES:
        upgraded.override(role, "WatchdogSec=15s")
    upgraded.home.shell("sleep 35")
    for role, host in upgraded.hosts.items():
        assert (host.unit(role, "NRestarts"), host.unit(role, "SubState")) == ("0", "running")
        host.shell(f"systemctl stop hushpoint-{role}")
        assert (host.unit(role, "Result"), host.unit(role, "ExecMainStatus")) == ("success", "0")
    for role in ("curator", "agent", "owner"):
        upgraded.override(role)


def test_the_password_can_be_a_credential_and_a_new_bundle_is_still_checked(upgraded):
    upgraded.home.shell(
        """cd /etc/hushpoint-agent; mv pi.password /root/; chmod 600 /root/pi.password
        sed -i 's|"pi.password"|"$CREDENTIALS_DIRECTORY/password"|' agent.toml; cp pi.bundle /root/"""
    )
    upgraded.override("agent", "LoadCredential=password:/root/pi.password")
    probe = "hushpoint-agent probe /etc/hushpoint-agent/agent.toml"
    assert "answered" in upgraded.home.shell(f"CREDENTIALS_DIRECTORY=/run/credentials/hushpoint-agent.service {probe}")
    upgraded.install("today", "agent", "/root/pi.bundle")
    upgraded.wait_until_working("agent")
