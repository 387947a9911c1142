"""The systemd units, with the test in the part of systemd. tests/containers has the real one."""

import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.deploy.locked_broker import broker_table
from tests.deploy.units import command_and_environment, notify_socket, relocated, values
from tests.support.site import ROOT

ROLES = ("agent", "curator", "owner")
FOLDER = ROOT / "deploy/systemd"


def unit_text(role, root):
    return relocated((FOLDER / f"hushpoint-{role}.service").read_text(), root)


def analyze(*arguments):
    if not shutil.which("systemd-analyze"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("systemd is not installed")
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, check=False)


@pytest.mark.parametrize("role", ROLES)
def test_systemd_accepts_the_unit_and_finds_it_confined(role, tmp_path):
    (unit := tmp_path / f"hushpoint-{role}.service").write_text(unit_text(role, tmp_path))
    program = Path(command_and_environment(unit.read_text(), tmp_path)[0][0])
    program.parent.mkdir(parents=True)
    program.touch(0o755)
    if int(analyze("--version").stdout.split()[1]) >= 254:
        shutil.copytree(FOLDER, f"{unit}.d", ignore=shutil.ignore_patterns("*.service"))
    verified = analyze("verify", unit)
    assert verified.returncode == 0
    assert "hushpoint" not in verified.stderr  # an unknown key is only a warning
    score = re.search(r"exposure level for \S+ ([\d.]+)", analyze("security", "--offline=true", unit).stdout)
    assert float(score[1]) <= 2.5


def system_calls(names):
    """With each of systemd's sets replaced by its members."""
    found = set()
    for name in names:
        if name.startswith("@"):
            found |= system_calls(re.findall(r"^ +([@\w-]+)$", analyze("syscall-filter", name).stdout, re.MULTILINE))
        else:
            found.add(name)
    return found


@pytest.mark.parametrize("role", ROLES)
def test_the_sandbox_lets_seal_save_and_load_in_memory(role, tmp_path):
    unit = unit_text(role, tmp_path)
    [allowed] = values(unit, "SystemCallFilter")
    assert "memfd_create" in system_calls(allowed.split())
    assert not re.search(r"^(InaccessiblePaths|TemporaryFileSystem)=.*/proc", unit, re.MULTILINE)


def next_message(listener, wanted=""):
    """The limits only end a test that hangs."""
    return next(message for _ in range(1000) if wanted in (message := listener.get(timeout=120)))


def install(site, root):
    """As install.sh lays it out, but with the agent's password as a systemd credential."""
    shutil.copytree(site.home, root / "var/lib/hushpoint-owner")
    (root / "credentials").mkdir()
    (site.out / "pi.password").rename(root / "credentials/password")
    site.configure(
        "pi", broker=broker_table(site.out / "pi.toml") | {"password_file": "$CREDENTIALS_DIRECTORY/password"}
    )
    for role, party in {"agent": "pi", "curator": "curator"}.items():
        settings = shutil.copytree(site.out, root / f"etc/hushpoint-{role}")
        (settings / f"{party}.toml").rename(settings / f"{role}.toml")


def test_each_role_is_ready_and_feeds_the_watchdog_only_while_work_flows(enrolled, locked, tmp_path):
    install(enrolled, root := tmp_path / "root")
    usual = {name: value for name, value in enrolled.env.items() if name != "HUSHPOINT_HOME"}
    usual |= {"WATCHDOG_USEC": "400000", "CREDENTIALS_DIRECTORY": str(root / "credentials")}
    with ExitStack() as stack:
        listeners, processes = {}, {}
        for role in ROLES:
            address, listeners[role] = stack.enter_context(notify_socket())
            (program, *arguments), environment = command_and_environment(unit_text(role, root), root)
            enrolled.env = usual | environment | {"NOTIFY_SOCKET": address}
            processes[role] = enrolled.start(" ".join([Path(program).name, *arguments]), role, stdin=subprocess.PIPE)

        for listener in listeners.values():
            assert next_message(listener) == "READY=1"
            starved = [next_message(listener) for _ in range(2)]
            assert not [message for message in starved if "WATCHDOG" in message]
            assert "WATCHDOG" not in next_message(listener, "cannot be reached")
        locked.start()
        for listener in listeners.values():
            assert next_message(listener, "WATCHDOG") == "WATCHDOG=1\nSTATUS=working"
        locked.kill()
        for listener in listeners.values():
            assert "WATCHDOG" not in next_message(listener, "the broker at")

        # Storing readings is the agent's work too, and a restart would not bring the broker back.
        processes["agent"].stdin.write(b"1.5\n2.5\n" * 20)
        processes["agent"].stdin.flush()
        assert "the broker at" in next_message(listeners["agent"], "WATCHDOG=1")
        for role, process in processes.items():
            process.terminate()
            next_message(listeners[role], "STOPPING=1")
            assert process.wait(60) == 0
    assert {path.parent.name for path in root.rglob("*.db")} == {f"hushpoint-{role}" for role in ROLES}
