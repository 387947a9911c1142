import re
from pathlib import Path

from hushpoint.runtime.plugins import kinds_in
from owner import sinks
from owner.config import load_owner_config
from tests.support.site import ROOT

PAGES = [ROOT / "docs" / f"{name}.md" for name in ("alerts", "notifications", "sinks")]


def test_the_manuals_examples_make_one_config_with_every_kind_of_sink(tmp_path, monkeypatch):
    blocks = re.findall(r"```toml\n(.*?)```", "".join(map(Path.read_text, PAGES)), re.DOTALL)
    (path := tmp_path / "owner.toml").write_text('[broker]\nurl = "mqtt://curator.invalid"\n' + "\n".join(blocks))
    for variable in re.findall(r'_env = "(\w+)"', path.read_text()):
        monkeypatch.setenv(variable, "secret")
    loaded = {type(sink).__module__.rpartition(".")[2] for sink in load_owner_config(path)[1].values()}
    assert loaded == set(kinds_in(sinks)) - {"terminal"}
