"""What `plan` and `enrol` say of bytes a day, and whose keys they choose."""

import pytest

from hushpoint.fhe.engines.choice import ENGINE
from owner.site.home import Home
from tests.support.site import SMALL

DAY = 86_400


def test_the_default_plan_sends_one_ciphertext_a_window_and_is_warned_of_only_when_that_is_much(site):
    plan = site.json("hushpoint plan")
    assert plan["device_bytes_per_day"] == pytest.approx(DAY / 10_000 * plan["message_bytes"], rel=0.01)
    assert plan["owner_bytes_per_day"] == pytest.approx(DAY / 10_000 * plan["alert_bytes"], rel=0.01)
    assert 0 < plan["disk_bytes_per_day"] < plan["device_bytes_per_day"]
    slow, fast = (site.run(f"hushpoint plan --rate {rate}") for rate in (1, 10))
    assert ("the device sends 50.3 MB a day" in slow.stdout, slow.stderr) == (True, "")
    assert "sends 503 MB a day; leaving out frequency" in fast.stderr


def test_with_pads_the_owner_sends_the_bytes(site):
    plan = site.json("hushpoint plan --uplink pad --rate 10")
    assert 4 * 10 * DAY < plan["device_bytes_per_day"] < 8 * 10 * DAY
    assert plan["pad_bytes_per_day"] == pytest.approx(10 * DAY / plan["pad_readings"] * plan["pad_bytes"])


def test_enrol_counts_all_of_a_device_s_streams_and_their_shared_ciphertexts(site):
    def sent(arguments):
        done = site.run(f"hushpoint enrol pi {arguments} {SMALL} --keys seal")
        return float(done.stdout.partition("the device sends ")[2].split()[0]), "needs less" in done.stderr

    site.run("hushpoint init --broker mqtt://broker.invalid")
    (one, warned_of_one), (three, _) = sent("a --rate 0.1"), sent("b c --rate 0.1")
    assert one < three < 1.1 * one
    assert (warned_of_one, sent("d --rate 1")[1]) == (False, True)


def test_a_site_that_has_taken_seal_s_keys_keeps_to_them(site):
    site.run("hushpoint init --broker mqtt://broker.invalid")
    site.run(f"hushpoint enrol pi a {SMALL} --keys seal")
    site.run(f"hushpoint enrol pi b {SMALL} --block-size 20")
    assert [each.plan.keys_by for each in Home(site.home).site().key_sets.values()] == ["seal", "seal"]


def test_a_curator_without_openfhe_says_whose_keys_it_needs_and_the_owner_can_make_them(site):
    site.set_up("mqtt://broker.invalid", f"pi a {SMALL}")
    site.env[ENGINE] = "seal"
    assert "`--replace --keys seal`" in site.refusal("hushpoint-curator check out/curator.toml")
    site.run("hushpoint-agent check out/pi.toml")
    site.run("hushpoint rotate")
    assert [each.plan.keys_by for each in Home(site.home).site().key_sets.values()] == ["openfhe", "seal"]
