"""The curator's image and the compose file, with the commands of docs/fleet.md."""

import json
import shutil
import subprocess

import pytest

from tests.support.containers.images import build, mosquitto_image
from tests.support.data import append_timed, stepping
from tests.support.manual import blocks_of
from tests.support.site import SMALL, Site
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long

STAND_INS = 'sudo() { "$@"; }; docker() { shift; docker-compose "$@"; }'


class SiteBesideContainers(Site):
    def __init__(self, folder, podman):
        super().__init__(folder)
        self._podman = podman

    def _command(self, line):
        return self._podman.command(*super()._command(line))

    def shell(self, script, folder, **variables):
        command = self._podman.command("bash", "-e", "-o", "pipefail", "-c", f"{STAND_INS}\n{script}")
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(command, cwd=folder, env=self._podman.env | variables, check=False, **options)
        assert done.returncode == 0, done.stdout
        return done.stdout


def test_the_image_serves_live_and_windowed_streams_alone_and_through_dask(podman, debian_13, clone):
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not installed")
    base = build(podman, "localhost/python", f"FROM {debian_13}\nENV PATH=/opt/python/bin:/usr/bin:/usr/sbin")
    images = {"BASE": base, "BROKER_IMAGE": mosquitto_image(podman), "DOCKER_BUILDKIT": "0"}
    _, start, status_and_backup, add_dask, _ = blocks_of("fleet")
    folder = clone / "deploy/container"

    def curator():
        [name] = podman.run("ps", "--all", "--quiet", "--filter", "label=com.docker.compose.service=curator").split()
        return name

    def changes():
        return sorted((at["stream"], at["change"]["index"]) for at in site.printed_alerts() if at["kind"] == "change")

    with SiteBesideContainers(clone, podman) as site:
        site.run("hushpoint init --broker mqtts://server.example:8883 --own-broker")
        site.run(f"hushpoint enrol pi level {SMALL}")
        site.run("hushpoint enrol pi flow --bounds -10 10 --check-every 1s --reading-every 100ms --block-size 10")
        site.run("hushpoint export out")
        site.shell(start, clone, **images)
        for path in (site.home / "owner.toml", site.out / "pi.toml"):
            path.write_text(path.read_text().replace("server.example", "localhost"))
        files = {name: {"source": "file", "path": f"{name}.csv", "follow": True} for name in ("level", "flow")}
        site.configure("pi", streams=files, outbox={"commit_every": 0.2})
        level, flow = [*stepping(160, 90), *(4 - stepping(160, 50))], [*stepping(900, 800), *(stepping(100, 50) + 4)]
        append_timed(site.out / "level.csv", level, 0, 160)
        append_timed(site.out / "flow.csv", flow, 0, 900)
        site.start_owner()
        site.start_agent("pi")
        wait_for(lambda: changes() == [("pi/flow", 800), ("pi/level", 90)], "both alerts", 300)

        podman.run("healthcheck", "run", curator())
        assert podman.run("exec", curator(), "id", "-u") == "10001"
        assert "Read-only" in podman.run("exec", curator(), "mkdir", "/opt/folder", status=1)
        loads = "import openfhe, sys; print(*sys.version_info[:2])"
        assert podman.run("exec", curator(), "python", "-c", loads) == "3 12"
        assert "pi/flow" in site.shell(status_and_backup, folder, **images)
        assert (folder / "backups/store.zip").stat().st_size

        site.shell("docker compose stop broker", folder, **images)
        wait_for(lambda: podman.run("healthcheck", "run", curator(), status=None) == "unhealthy", "the health check")
        site.shell("docker compose stop curator", folder, **images)
        assert json.loads(podman.run("inspect", curator()))[0]["State"]["ExitCode"] == 0

        site.shell(add_dask, folder, **images)
        append_timed(site.out / "level.csv", level, 160, 320)
        append_timed(site.out / "flow.csv", flow, 900, 1000)
        wait_for(lambda: len(changes()) == 4, "the alerts through Dask", 300)
        assert changes() == [("pi/flow", 800), ("pi/flow", 950), ("pi/level", 90), ("pi/level", 210)]
        assert "serve()" not in podman.run("top", curator())
        site.shell("docker compose --profile dask down --volumes", folder, **images)
