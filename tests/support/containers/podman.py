"""A podman with a store and settings of its own. It pulls nothing, and leaves nothing behind."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.support.waiting import wait_for

_SETTINGS = """
[containers]
netns = "{netns}"
log_driver = "k8s-file"
default_ulimits = []
[network]
network_backend = "{backend}"
network_config_dir = "{folder}/networks"
[engine]
runtime = "runc"  # crun refuses hybrid cgroups
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "{folder}/tmp"
pull_policy = "never"
"""
_STORAGE = '[storage]\ndriver = "overlay"\ngraphroot = "{folder}/store"\nrunroot = "{folder}/run"\n'
# Whatever its settings, podman keeps its addresses and names there.
_OWN_RUN_FOLDER = "mkdir -p /run/containers; mount -t tmpfs tmpfs /run/containers; exec sleep infinity"


def why_no_podman(*also):
    if sys.platform != "linux" or os.geteuid():
        return "a podman of the tests' own needs root on Linux"
    missing = [name for name in ("podman", "runc", "slirp4netns", *also) if not shutil.which(name)]
    return f"{missing[0]} is not installed" if missing else ""


class Podman:
    def __init__(self, *, isolated=False):
        """If `isolated`, its bridges and ports are in a network namespace that nothing else can enter."""
        with ExitStack() as stack:
            self._stack, self._enter, self._podman = stack, [], ["podman"]
            # Not under pytest's folder: podman's paths must be short.
            folder = self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory("", "podman", "/var/tmp")))
            netns, backend = ("bridge", "netavark") if isolated else ("slirp4netns", "cni")
            self.env = dict(os.environ)
            for name, text in {"CONF": _SETTINGS, "STORAGE_CONF": _STORAGE, "REGISTRIES_CONF": ""}.items():
                (folder / name).write_text(text.format(folder=folder, netns=netns, backend=backend))
                self.env[f"CONTAINERS_{name}"] = str(folder / name)
            if isolated:
                self._isolate()
            stack.callback(subprocess.run, ["umount", "--quiet", "--lazy", folder / "store/overlay"])
            stack.callback(self.run, "rm", "--all", "--force", "--volumes", "--time", "0")
            self._start(*self._podman, "system", "service", "--time", "0", f"unix://{folder}/socket")
            wait_for((folder / "socket").exists, "podman's socket")
            self.address = self.env["DOCKER_HOST"] = f"unix://{folder}/socket"
            self._stack = stack.pop_all()

    def command(self, *words):
        """For running it where the containers' networks are."""
        return [*self._enter, *map(str, words)]

    def run(self, *arguments, status=0, **options):
        """What podman printed."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "timeout": 1500, **options}
        done = subprocess.run([*self._podman, *arguments], env=self.env, check=False, **options)
        printed = done.stdout.decode(errors="replace").strip()
        assert status in (None, done.returncode), f"podman {arguments} ended with {done.returncode}:\n{printed}"
        return printed

    def import_image(self, name, root, *changes):
        with subprocess.Popen(["tar", "--create", "--directory", root, "."], stdout=subprocess.PIPE) as tar:
            self.run("import", "--quiet", *(f"--change={change}" for change in changes), "-", name, stdin=tar.stdout)
        return name

    def close(self):
        self._stack.close()

    def _isolate(self):
        """The way out, to a package index, goes through slirp4netns, which hides this machine's loopback."""
        holder = self._start("unshare", "--net", "--mount", "sh", "-ec", _OWN_RUN_FOLDER)
        wait_for(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "sleep\n", "the namespaces")
        self._start("slirp4netns", "--configure", "--disable-host-loopback", holder.pid, "tap0")
        wait_for(lambda: "tap0" in Path(f"/proc/{holder.pid}/net/route").read_text(), "the way out")
        self._enter = ["nsenter", f"--target={holder.pid}", "--net"]
        self._podman = self.command("--mount", "podman")

    def _start(self, *command):
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(list(map(str, command)), env=self.env, stdout=log, stderr=log)
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)
        return process
