"""Short commands in the test's own process, where a test can patch them."""

import shlex

import pytest
from click.testing import CliRunner

from curator.cli import curator
from device_agent.cli import agent
from hushpoint.errors import InputError
from owner.cli import owner
from tests.support.site import Site

GROUPS = {"hushpoint": owner, "hushpoint-agent": agent, "hushpoint-curator": curator}


class QuickSite(Site):
    def run(self, line):
        name, *arguments = shlex.split(line)
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(self.folder)
            patch.setenv("HUSHPOINT_HOME", str(self.home))
            done = CliRunner().invoke(GROUPS[name], arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done

    def refusal(self, line):
        with pytest.raises(InputError) as refused:
            self.run(line)
        [said] = str(refused.value).splitlines()
        return said
