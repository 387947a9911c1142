"""What can be checked of the image and the compose file without a container engine."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing

import click
import pytest
import yaml

from curator.cli import curator
from hushpoint.service.monitoring import Monitor, Monitoring, Vitals
from owner.demo.brokers import free_port
from tests.support.platforms import dependencies_on
from tests.support.site import ROOT

FOLDER = ROOT / "deploy/container"
HEALTH_CHECK, COMMAND = map(json.loads, re.findall(r"CMD (\[.*\])", (FOLDER / "Dockerfile").read_text()))


def test_the_health_check_follows_healthz_on_the_port_that_the_command_opens():
    program, subcommand, *arguments = COMMAND
    assert program == "hushpoint-curator"
    run = curator.commands[subcommand]
    opened = run.make_parser(click.Context(run)).parse_args(arguments)[0]["monitoring_port"]
    port = free_port()
    check = [sys.executable, *(part.replace(opened, str(port)) for part in HEALTH_CHECK[1:])]

    def outcome():
        done = subprocess.run(check, capture_output=True, text=True, check=False)
        return done.returncode, "no broker" in done.stdout

    assert outcome() == (1, False)
    with closing(Monitor(Monitoring(port=port))) as monitor:
        monitor.vitals = Vitals(flowing=False, problems=["no broker"])
        assert outcome() == (1, True)
        monitor.vitals = Vitals(flowing=True, problems=[])
        assert outcome() == (0, False)


@pytest.mark.parametrize(("machine", "engine"), [("x86_64", "openfhe"), ("aarch64", "tenseal")])
def test_the_base_image_has_a_python_that_gets_the_machines_engine(machine, engine):
    [python] = re.findall(r"^ARG BASE=python:([\d.]+)-", (FOLDER / "Dockerfile").read_text(), re.MULTILINE)
    assert {engine, "apscheduler"} <= set(dependencies_on("linux", machine, python))


def test_compose_accepts_the_file_and_starts_dask_only_as_a_profile():
    if not shutil.which("docker-compose"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("docker-compose is not installed")
    command = ["docker-compose", "--file", FOLDER / "compose.yaml", "--profile", "dask", "config"]
    services = yaml.safe_load(subprocess.run(command, capture_output=True, check=True).stdout)["services"]
    assert {name: each.get("profiles") for name, each in services.items()} == {
        "broker": None,
        "curator": None,
        "scheduler": ["dask"],
        "worker": ["dask"],
    }
    assert [name for name, each in services.items() if "ports" in each] == ["broker"]
    assert {each["user"] for each in services.values()} == {"10001:10001"}
