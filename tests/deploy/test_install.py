"""install.sh. machines.py lists what is substituted."""

import re
import stat
from pathlib import Path

import pytest

from tests.support.brokers import answers
from tests.support.waiting import wait_for


def test_bad_files_never_replace_those_that_work(machines, enrolled):
    def install(arguments, **environment):
        return machines.shell(f"cd {enrolled.out}; {machines.release}/deploy/install.sh {arguments}", **environment)

    def refusal(arguments, **environment):
        status, printed = install(arguments, **environment)
        assert status == 2, printed
        return printed.splitlines()[-1]

    machines.add_command("systemctl", '[ "$1" != --version ] || echo "systemd 257 (257.7-1)"')
    assert "give one of" in refusal("broker")
    assert "none is installed yet" in refusal("server")
    assert "there is no lost.toml" in refusal("agent lost.toml")
    assert "put sudo in front" in refusal("agent pi.toml", USER_ID="1000")
    assert "none is installed yet" in refusal("agent pi.bundle")
    assert "a service has no standard input" in refusal("agent pi.toml")
    (machines.root / "etc/mosquitto/conf.d/mine.conf").touch()
    assert "sets Mosquitto up already" in refusal("broker broker")

    enrolled.configure("pi", streams={"level": {"source": "command", "command": ["date", "+%s"], "every": 1}})
    assert install("agent pi.toml")[0] == 0
    settings = machines.root / "etc/hushpoint-agent"
    installed = {path.name: path.read_bytes() for path in settings.iterdir() if path.is_file()}
    assert set(installed) == {"agent.toml", "pi.bundle", "pi.password", "ca.crt"}
    assert {stat.S_IMODE((settings / name).stat().st_mode) for name in installed} == {0o640}
    assert (machines.root / "etc/systemd/system/hushpoint-agent.service.d/back-off.conf").exists()
    (enrolled.out / "pi.bundle").write_bytes(installed["pi.bundle"][:-1])
    assert "copy it again" in refusal("agent pi.bundle")
    assert {name: (settings / name).read_bytes() for name in installed} == installed

    (enrolled.out / "pi.bundle").write_bytes(installed["pi.bundle"])
    enrolled.configure("pi", outbox={"max_size": "1GB"})
    assert install("agent pi.toml")[0] == 0
    assert (
        (settings / "agent.toml.old").read_bytes() == installed["agent.toml"] != (settings / "agent.toml").read_bytes()
    )
    assert not list(settings.parent.glob("hushpoint-agent.*"))

    enrolled.run("hushpoint backup out/owner.zip")
    assert install("owner owner.zip")[0] == 0
    assert (machines.root / "var/lib/hushpoint-owner/site.json").read_text() == (
        enrolled.home / "site.json"
    ).read_text()


def pretend(machines, architecture, kernel, *, has_seal):
    """Makes the machine another, with every role installed. The file `calls` tells what apt and pip were asked."""
    machines.add_command("dpkg", f"echo {architecture}")
    machines.add_command("uname", f'echo "${{MACHINE_NAME:-{kernel}}}"')
    machines.add_command("linux32", 'MACHINE_NAME=armv8l exec "$@"')
    machines.add_command("apt-get", 'echo "$@" >>"$HOSTS/calls"')
    machines.add_command("systemctl", '[ "$1" != --version ] || echo "systemd 252"')
    python = f"""[ "$1" != -c ] || exit {int(not has_seal)}
        [ "$3" != install ] || echo "pip on $(uname -m) for ${{_PYTHON_HOST_PLATFORM:-itself}}" >>"$HOSTS/calls" """
    machines.add_command("python", python, "venv/bin")
    for name in ("etc/hushpoint-agent/agent.toml", "etc/hushpoint-curator/curator.toml"):
        (machines.root / name).parent.mkdir()
        (machines.root / name).touch()
    (machines.root / "var/lib/hushpoint-owner").mkdir()
    (machines.root / "var/lib/hushpoint-owner/site.json").touch()


@pytest.mark.parametrize(
    ("architecture", "kernel", "role", "libraries", "pip"),
    [
        ("amd64", "x86_64", "curator", ["libgomp1"], "x86_64 for itself"),
        ("amd64", "x86_64", "agent", [], "x86_64 for itself"),
        ("arm64", "aarch64", "agent", [], "aarch64 for itself"),
        ("arm64", "aarch64", "curator", [], "aarch64 for itself"),
        ("arm64", "aarch64", "owner", [], "aarch64 for itself"),
        ("armhf", "armv6l", "agent", ["libopenblas0"], "armv6l for itself"),
        ("armhf", "aarch64", "agent", ["libopenblas0"], "armv8l for linux-armv7l"),
    ],
)
def test_each_machine_gets_what_its_role_needs(machines, architecture, kernel, role, libraries, pip):
    pretend(machines, architecture, kernel, has_seal=architecture != "armhf")
    status, printed = machines.shell(f"{machines.release}/deploy/install.sh {role}")
    assert status == 0, printed
    calls = (machines.folder / "calls").read_text()
    assert re.findall(r"\blib\w+", calls) == libraries
    assert calls.endswith(f"pip on {pip}\n")
    assert ("OpenFHE" in printed) == ((architecture, role) == ("amd64", "curator"))


def test_the_program_is_installed_again_only_if_it_differs_and_then_its_other_roles_restart(machines):
    pretend(machines, "arm64", "aarch64", has_seal=True)
    machines.add_command("systemctl", 'echo "$@" >>"$HOSTS/calls"; echo "systemd 252"')

    def calls_for(role):
        (machines.folder / "calls").write_text("")
        assert machines.shell(f"{machines.release}/deploy/install.sh {role}")[0] == 0
        return re.findall(r"^pip|^\S*restart .*", (machines.folder / "calls").read_text(), re.MULTILINE)

    assert calls_for("agent") == ["pip", "restart hushpoint-agent"]
    assert calls_for("owner") == ["restart hushpoint-owner"]
    (machines.release / "owner").write_text("a new release")
    assert calls_for("owner") == ["pip", "try-restart hushpoint-agent", "restart hushpoint-owner"]


@pytest.mark.parametrize("role", ["curator", "owner"])
def test_a_role_that_needs_seal_is_refused_without_it(machines, role):
    pretend(machines, "arm64", "aarch64", has_seal=False)
    status, printed = machines.shell(f"{machines.release}/deploy/install.sh {role}")
    assert status == 2
    assert f"the {role} needs SEAL" in printed.splitlines()[-1]
    assert not list((machines.root / "etc/systemd/system").iterdir())


@pytest.mark.parametrize("is_upgrade", [False, True])
def test_the_brokers_files_lie_where_ubuntus_apparmor_profile_allows(machines, enrolled, is_upgrade):
    """The profile allows all below certs, and AppArmor goes by a file's real path."""
    etc = machines.root / "etc/mosquitto"
    if is_upgrade:
        (etc / "hushpoint").mkdir()
        (etc / "hushpoint/acl").write_text("user revoked\n")
        (etc / "hushpoint/clients.crt").write_text("the operator's own")
    for _ in range(2):
        status, printed = machines.shell(f"{machines.release}/deploy/install.sh broker {enrolled.out}/broker")
        assert status == 0, printed
        wait_for(lambda: answers(machines.port), "Mosquitto")
    named = re.findall(r"^\w+ (/.*)$", (etc / "conf.d/hushpoint.conf").read_text(), re.MULTILINE)
    assert len(named) == 4
    for path in map(Path, named):
        assert path.resolve().is_relative_to(etc.resolve() / "certs")
        assert path.read_bytes() == (enrolled.out / "broker" / path.name).read_bytes()
    assert (etc / "hushpoint/clients.crt").exists() == is_upgrade
