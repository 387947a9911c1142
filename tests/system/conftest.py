import pytest

from device_agent.uplink import outgoing
from hushpoint.crypto.pad_cipher import Keystream
from hushpoint.protocol import sender
from hushpoint.workers import retries
from owner.alerts import problems


@pytest.fixture(params=["ckks", "pad"])
def uplink(request):
    return request.param


@pytest.fixture
def _impatient(monkeypatch):
    monkeypatch.setattr(sender, "MAX_WAIT", 0.05)
    monkeypatch.setattr(problems, "CLEAR_SECONDS", 0.3)
    monkeypatch.setattr(retries, "MAX_REST", 0.02)
    monkeypatch.setattr(outgoing, "RETRY_SECONDS", 0.02)


@pytest.fixture
def pad_uses(monkeypatch):
    """Fails the test if a pad ever meets a second, different row."""
    uses, encrypt = {}, Keystream.encrypt

    def watched(self, row, scaled):
        assert uses.setdefault((self.seed, self.stream_id, self.nonce, row), scaled.tobytes()) == scaled.tobytes()
        return encrypt(self, row, scaled)

    monkeypatch.setattr(Keystream, "encrypt", watched)
    return uses


@pytest.fixture
def begin(world):
    """Call it with a stream's settings, and the curator and the owner are running."""

    def enrol_and_start(curator=None, **choices):
        world.enrol(**choices)
        world.export()
        world.start_owner()
        world.start_curator(**(curator or {}))

    return enrol_and_start
