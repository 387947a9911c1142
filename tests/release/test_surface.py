"""A program that was written against a release keeps working: nothing that the release offered is gone."""

import json

import pytest

from tests.release.releases import RECORDS, RELEASES
from tests.release.survey import PARTS
from tests.support import brokers


@pytest.mark.parametrize("part", PARTS)
def test_all_that_a_release_offered_is_still_there(site, tmp_path, part, broker_image, record_property):
    # A broker of its own, where no other test has left a retained topic.
    with brokers.best_available(tmp_path, broker_image) as (url, kind):
        record_property("broker", kind)
        found = set(PARTS[part](site, url))
    promised = {
        fact
        for commit in RELEASES
        for fact in json.loads((RECORDS / commit / "surface.json").read_text()).get(part, [])
    }
    assert promised
    assert not promised - found, "\n".join(["these are gone:", *sorted(promised - found)])
