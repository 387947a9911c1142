"""Containers that stand for whole machines, with systemd as their init."""

import subprocess

from tests.support.waiting import wait_for

NETWORK = "site"


class Host:
    def __init__(self, podman, image, name, *volumes):
        """Others reach it by `name`."""
        self._podman, self.name = podman, name
        podman.run("network", "create", NETWORK, status=None)
        options = ["--name", name, "--hostname", name.partition(".")[0], "--network", NETWORK, "--systemd", "always"]
        options += ["--cap-add", "SYS_ADMIN,SYS_PTRACE,AUDIT_WRITE", *(f"--volume={volume}" for volume in volumes)]
        podman.run("run", "--detach", *options, image, "/sbin/init")
        wait_for(lambda: self.shell("systemctl is-system-running", status=None) in ("running", "degraded"), "systemd")
        # systemd does this itself on a real machine, and credentials depend on it.
        self.shell("mount --make-rshared /")

    def shell(self, script, user="root", status=0):
        """All that it printed. It stops at the first command that fails."""
        command = ["runuser", "--login", user, "--shell", "/bin/bash", "--command", f"set -eo pipefail\n{script}"]
        return self._podman.run("exec", self.name, *command, status=status, stdin=subprocess.DEVNULL)

    def add_user(self, user, key):
        """With sudo, and with this key both to log in and to be logged in to."""
        self.shell(f"useradd --create-home --shell /bin/bash {user}")
        self.shell(f"echo '{user} ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/{user}")
        self.shell(
            f"""mkdir -m 700 .ssh; cd .ssh; umask 077; echo '{key.read_text()}' >id_ed25519
            ssh-keygen -yf id_ed25519 >authorized_keys; echo StrictHostKeyChecking accept-new >config""",
            user,
        )

    def unit(self, role, name):
        return self.shell(f"systemctl show --value --property {name} hushpoint-{role}")

    def close(self):
        print(f"--- {self.name}\n", self.shell("journalctl --no-pager --lines 60 --unit 'hushpoint-*'", status=None))
        self._podman.run("rm", "--force", "--time", "0", self.name)
