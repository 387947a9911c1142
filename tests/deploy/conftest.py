import shutil

import pytest

from owner.demo.brokers import free_port
from tests.deploy.locked_broker import LockedBroker
from tests.support.site import SMALL, Site


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("exported")) as made:
        made.run(f"hushpoint init --broker mqtts://127.0.0.1:{(port := free_port())} --own-broker")
        made.run(f"hushpoint enrol pi level {SMALL} --uplink pad")
        made.run(f"""hushpoint enrol other 'a "b" \\c' {SMALL} --uplink pad""")
        made.run("hushpoint export out")
    return made.folder, port


@pytest.fixture
def enrolled(exported, tmp_path):
    """A site with its own broker and two devices, exported. The keys are made once for all tests."""
    with Site(shutil.copytree(exported[0], tmp_path / "site")) as site:
        yield site


@pytest.fixture
def locked(enrolled, exported, tmp_path):
    """That site's broker, not yet started."""
    with LockedBroker(tmp_path / "broker", enrolled.out / "broker", exported[1]) as broker:
        yield broker
