"""`detect --live`, at 128-bit security."""

import json

import numpy as np
import pytest

import hushpoint
from tests.support.data import PUBLIC, needs_public_data, noise, write_column


def alerts(values, **choices):
    return [(at.noticed_index, at.statistic, at.cause) for at in hushpoint.detect(values, live=True, **choices).changes]


@pytest.mark.parametrize("uplink", ["ckks", "pad"])
def test_encrypted_and_plain_agree_where_the_readings_fill_a_hundredth_of_the_bounds(uplink):
    values = 900 + noise(5005) * (1 + 2 * (np.arange(5005) >= 4000)) / 2 + 3 * (np.arange(5005) >= 2000)
    found, plain = (
        hushpoint.detect(values, live=True, bounds=(0, 1000), uplink=uplink, plain=at) for at in (False, True)
    )
    assert [(at.noticed_index, at.statistic) for at in found.changes] == [
        (at.noticed_index, at.statistic) for at in plain.changes
    ]
    assert ([at.statistic for at in found.changes], found.results) == (["mean", "variance"], plain.results)
    np.testing.assert_allclose(found.summaries["variance"], plain.summaries["variance"], atol=1e-3)
    assert found.cost["ring_dimension"] == {"ckks": 2**13, "pad": 2**14}[uplink]


@pytest.mark.long
@needs_public_data
@pytest.mark.parametrize("share", [1, 0.01])
def test_they_agree_on_the_pump_recordings(share):
    folder, raised = PUBLIC / "development", 0
    for entry in json.loads((folder / "index.json").read_text()):
        if entry["set"] == "skab":
            table = np.genfromtxt(folder / entry["file"], delimiter=",", dtype=str)
            values = table[1:, list(table[0]).index(entry["column"])].astype(float)
            bounds = (
                values.min() - np.ptp(values) * (1 / share - 1) * 0.8,
                values.max() + np.ptp(values) * (1 / share - 1) * 0.2,
            )
            found = alerts(values, bounds=bounds)
            assert found == alerts(values, bounds=bounds, plain=True), entry["name"]
            raised += len(found)
    assert raised > 10


def test_the_command_prints_and_draws_a_replay(site):
    write_column(site.folder / "x.csv", values := noise(2000) + 5 * (np.arange(2000) >= 1500))
    line = "hushpoint detect x.csv --live --plain --below -3"
    assert site.json(line)["changes"] == hushpoint.detect(values, live=True, plain=True, below=-3).to_dict()["changes"]
    assert "Alert at reading 15" in site.run(f"{line} --plot x.svg").stdout
    assert "usual range" in (site.folder / "x.svg").read_text()
    assert site.json("hushpoint detect x.csv --plain --check-every 1m")["block_size"] == 20
    assert "add --live" in site.refusal("hushpoint detect x.csv --above 3")
    assert "`index`" in site.refusal("hushpoint detect x.csv --live --result index")
