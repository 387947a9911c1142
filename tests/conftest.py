import os
from contextlib import closing

import pytest
from hypothesis import settings

from hushpoint.workers.pool import cores
from tests.deploy.machines import Machines
from tests.support import brokers
from tests.support.network.web_server import web_server
from tests.support.site import Site
from tests.support.world import World

# Spinning OpenMP threads slow everything once another process wants a core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that take minutes or gigabytes")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def pytest_xdist_auto_num_workers(config):
    """Long tests take turns, since one can need 8 GB."""
    return 0 if config.getoption("--all") else min(2, cores())


def brokers_used(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    reports = (report for outcome in ("passed", "failed") for report in reporter.getreports(outcome))
    return sorted({value for report in reports for name, value in report.user_properties if name == "broker"})


def pytest_sessionfinish(session):
    if brokers.CHOSEN in ("container", "podman") and not hasattr(session.config, "workerinput"):
        used = brokers_used(session.config)
        if not used or not all(kind.startswith("a container") for kind in used):
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
            print("\nHUSHPOINT_TEST_BROKER asks for a container, but the tests used", used or "no broker")


def pytest_terminal_summary(terminalreporter, config):
    for kind in brokers_used(config):
        terminalreporter.write_line(f"integration tests used this broker: {kind}")


@pytest.fixture(scope="session")
def broker_image():
    with brokers.container_image() as image:
        yield image


@pytest.fixture(scope="session")
def shared_broker(tmp_path_factory, broker_image):
    with brokers.best_available(tmp_path_factory.mktemp("broker"), broker_image) as url_and_kind:
        yield url_and_kind


@pytest.fixture
def broker(shared_broker, record_property):
    """The address of the most real broker that can be had. It refuses packets above 128 KiB where it can."""
    url, kind = shared_broker
    record_property("broker", kind)
    return url


@pytest.fixture
def mosquitto(tmp_path):
    """A local Mosquitto that a test configures, starts and kills itself."""
    with brokers.Mosquitto(tmp_path / "mosquitto") as own:
        yield own


@pytest.fixture
def machines(tmp_path, mosquitto):
    with closing(Machines(tmp_path / "machines")) as made:
        yield made


@pytest.fixture
def server():
    with web_server() as made:
        yield made


@pytest.fixture
def site(tmp_path):
    """A folder in which to run the three commands. Whatever is started there ends with the test."""
    with Site(tmp_path / "site") as made:
        yield made


@pytest.fixture
def world(tmp_path, monkeypatch):
    with closing(World(tmp_path, monkeypatch)) as made:
        yield made
