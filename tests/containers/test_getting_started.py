"""docs/getting-started.md as it is written, on three Debian 13 machines that reach each other by ssh."""

import json
import subprocess
from contextlib import ExitStack, closing

import pytest

from tests.support.containers.hosts import Host
from tests.support.manual import blocks_of, substituted

pytestmark = pytest.mark.long

PHONE = """
from http.server import *
class Phone(BaseHTTPRequestHandler):
    def do_POST(self):
        open("/tmp/messages", "ab").write(self.rfile.read(int(self.headers["Content-Length"])) + b"\\n")
        self.send_response(200)
        self.end_headers()
HTTPServer(("127.0.0.1", 8000), Phone).serve_forever()
"""
UNTIL_TOLD = """
hushpoint watch &
timeout 600 sh -c 'until grep -q "level rose" /tmp/messages; do sleep 1; done'
kill $!; wait $!
"""


@pytest.fixture
def hosts(podman, debian_13, clone, tmp_path):
    """The Pi's sensor is a file, which its `yes` warms."""
    (sensor := tmp_path / "class/hwmon/hwmon0").mkdir(parents=True)
    (sensor / "name").write_text("cpu_thermal\n")
    (sensor / "temp1_input").write_text("45000\n")
    (sensor / "temp1_input").chmod(0o666)
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key := tmp_path / "key"], check=True)
    machines = {
        "you": ("laptop", f"{clone}:/mnt/clone:ro"),
        "admin": ("server.example",),
        "pi": ("raspberrypi.example", f"{tmp_path}/class:/sys/class"),
    }
    with ExitStack() as stack:
        made = {user: stack.enter_context(closing(Host(podman, debian_13, *at))) for user, at in machines.items()}
        for user, host in made.items():
            host.add_user(user, key)
        laptop, _, pi = made.values()
        warm = "echo 61000 1<>/sys/class/hwmon/hwmon0/temp1_input"
        pi.shell(f"echo '{warm}' >/usr/local/bin/yes; chmod +x /usr/local/bin/yes")
        laptop.shell("apt-get update -qq; apt-get install -y -qq --no-install-recommends python3-venv libgomp1")
        laptop.shell(f"systemd-run python3 -c '{PHONE}'; cp -R /mnt/clone ~you/hushpoint; chown -R you: ~you")
        yield made.values()


def test_it_leads_to_a_notification_and_the_owner_can_become_a_service(hosts):
    laptop, server, _ = hosts
    here = {
        "pip install": "pip install --quiet",
        "raspberrypi.local": "raspberrypi.example",
        "ntfys://ntfy.example/a-secret-topic": "json://127.0.0.1:8000",
        "\nhushpoint watch\n": UNTIL_TOLD,
    }
    printed = laptop.shell("cd hushpoint\n" + substituted("".join(blocks_of("getting-started")), here), "you")
    print(printed)
    for line in (
        "hushpoint-curator is running",
        "hushpoint-agent is running",
        "answered",
        "pi/cpu  level rose from 45",
    ):
        assert line in printed
    _, told, *_ = map(json.loads, laptop.shell("cat /tmp/messages").splitlines())
    assert (told["title"], "level rose from 45" in told["message"]) == ("pi: cpu changed", True)
    assert "/openfhe-3.12-" in server.shell("systemctl status --full --lines 0 hushpoint-curator")
    assert (printed + server.shell("journalctl --unit hushpoint-curator")).count("setting one up") == 1
    assert server.unit("curator", "RestartSteps") == "7"

    printed = laptop.shell("cd hushpoint\n" + blocks_of("operations")[0], "you")
    assert "The owner's watch is running" in printed
    assert "level rose from 45" in laptop.shell("sudo -u hushpoint-owner hushpoint history --home ~hushpoint-owner")
