from contextlib import closing

import pytest

from tests.release.conftest import released_programs  # noqa: F401
from tests.support.containers.images import debian_image
from tests.support.containers.podman import Podman, why_no_podman
from tests.support.installs import clone_into


@pytest.fixture(scope="session")
def podman():
    if why := why_no_podman(
        "debootstrap", "iptables", "catatonit", "/usr/lib/podman/netavark", "/usr/lib/podman/aardvark-dns"
    ):
        pytest.skip(why)
    with closing(Podman(isolated=True)) as made:
        yield made


@pytest.fixture(scope="session")
def debian_12(podman):
    return debian_image(podman, "bookworm")


@pytest.fixture(scope="session")
def debian_13(podman):
    return debian_image(podman, "trixie")


@pytest.fixture
def clone(tmp_path):
    return clone_into(tmp_path / "clone")
