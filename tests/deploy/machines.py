"""Three machines in one folder, on which a shell can run install.sh without root and without changing this one.

What is substituted:
- the system's folders, in install.sh, the units and mosquitto.conf: they move under the folder `machine`;
- Mosquitto's port and user: a free port on loopback, and whoever runs the test;
- ssh and scp: they run and copy here, with a home folder for each host; git archive: the working tree's files;
- sudo, runuser, id, apt-get, the account commands and install's owners: they do nothing of their own;
- venv and pip: the commands of the environment that runs the test;
- systemctl: fake_systemctl.py.
"""

import getpass
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from owner.demo.brokers import find_mosquitto, free_port
from tests.deploy.units import relocated
from tests.support.site import MODULES, ROOT

STAND_INS = {
    "ssh": """case $1 in -f) shift; ssh "$@" & exit ;; -t) shift ;; esac
        mkdir -p "$HOSTS/$1"; cd "$HOSTS/$1"; shift; exec sh -c "$*" """,
    "scp": 'target=${*: -1}; exec cp "${@:1:$#-1}" "$HOSTS/${target%%:*}/${target#*:}"',
    "git": 'exec tar -c -C "$HOSTS/release" hushpoint',
    "sudo": 'exec "$@"',
    "runuser": 'shift 3; exec "$@"',
    "id": 'echo "${USER_ID:-0}"',
    "install": """kept=(); while (($#)); do case $1 in -o | -g) shift ;; *) kept+=("$1") ;; esac; shift; done
        command -p install "${kept[@]}" """,
    "python3": f"""[ "$2" = venv ] || exec {sys.executable} "$@"
        mkdir -p "${{*: -1}}"; cp -R "$HOSTS/venv/bin" "${{*: -1}}" """,
    "systemctl": f'exec {sys.executable} -m tests.deploy.fake_systemctl "$@"',
    "mosquitto": f'exec {find_mosquitto()} "$@"',
    **dict.fromkeys(("apt-get", "dpkg", "dpkg-query", "getent", "useradd", "usermod"), ""),
}


class Machines:
    def __init__(self, folder):
        self.folder, self.root, self.port, self._shells = folder, folder / "machine", free_port(), []
        for name in ("etc/systemd/system", "etc/mosquitto/conf.d", "opt", "usr/local/bin", "var/lib"):
            (self.root / name).mkdir(parents=True)
        self.release = folder / "release/hushpoint"
        shutil.copytree(ROOT / "docs", self.release / "docs")
        shutil.copytree(ROOT / "deploy", self.release / "deploy", ignore=shutil.ignore_patterns("container"))
        for name in ("pyproject.toml", "hushpoint", "curator", "device_agent", "owner"):
            (self.release / name).write_text("stands for the program")
        for path in filter(Path.is_file, (self.release / "deploy").rglob("*")):
            text = relocated(path.read_text(), self.root).replace("PATH=/usr/bin python3", "python3")
            path.write_text(text.replace("listener 8883", f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1"))
        for name, script in STAND_INS.items():
            self.add_command(name, script)
        for name, module in MODULES.items():
            self.add_command(name, f'exec {sys.executable} -m {module} "$@"', "venv/bin")
        self.add_command("pip", "", "venv/bin")
        self.add_command("python", "", "venv/bin")  # install.sh runs only pip and a trial import with it
        (folder / "venv/bin/activate").write_text('PATH=$(dirname "${BASH_SOURCE[0]}"):$PATH\n')
        self.env = {
            name: value for name, value in os.environ.items() if name not in ("HUSHPOINT_HOME", "XDG_DATA_HOME")
        }
        self.env |= {
            "HOME": str(folder / "home"),
            "HOSTS": str(folder),
            "MACHINE": str(self.root),
            "PYTHONPATH": str(ROOT),
        }
        self.env["PATH"] = f"{folder}/bin:{self.root}/usr/local/bin:{os.environ['PATH']}"

    def add_command(self, name, script, folder="bin"):
        (self.folder / folder).mkdir(parents=True, exist_ok=True)
        (self.folder / folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (self.folder / folder / name).chmod(0o755)

    def shell(self, script, **environment):
        """Its exit status and all that it printed. It stops at the first command that fails."""
        with (log := self.folder / "shell.log").open("w") as file:
            options = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file, "start_new_session": True}
            command = ["bash", "-e", "-o", "pipefail", "-c", script]
            self._shells.append(subprocess.Popen(command, cwd=self.folder, env=self.env | environment, **options))
        return self._shells[-1].wait(600), log.read_text()

    def close(self):
        for shell in self._shells:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)  # with the services that it started
        for log in sorted(self.folder.rglob("*.log")):
            print(f"--- {log.name}\n{log.read_text()[-3000:]}")
