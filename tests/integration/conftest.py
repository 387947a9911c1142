import pytest

from tests.support.arm import arm_programs  # noqa: F401
from tests.support.brokers import best_mosquitto


@pytest.fixture
def mosquitto(tmp_path, broker_image, record_property):
    """A Mosquitto that a test starts and kills itself, in a container if the shared one is."""
    with best_mosquitto(tmp_path / "mosquitto", broker_image) as own:
        record_property("broker", own.kind)
        yield own
