"""What pip would be asked to install on another machine."""

import msgspec
from packaging.requirements import Requirement

from tests.support.site import ROOT

DEPENDENCIES = msgspec.toml.decode((ROOT / "pyproject.toml").read_bytes())["project"]["dependencies"]


def dependencies_on(system, machine, python, lines=DEPENDENCIES):
    """The versions that are allowed, by name."""
    there = {
        "sys_platform": system,
        "platform_machine": machine,
        "python_version": python,
        "python_full_version": f"{python}.2",
    }
    wanted = [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate(there)]
    found = {each.name: each.specifier for each in wanted}
    assert len(found) == len(wanted), "two markers of one package overlap"
    return found
