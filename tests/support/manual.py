"""The commands that the manual shows."""

import re

from tests.support.site import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks_of(page, language="sh"):
    """`page` is a path, or the name of a page in docs."""
    path = ROOT / f"docs/{page}.md" if isinstance(page, str) else page
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(), re.DOTALL)


def substituted(script, replacements):
    for written, here in replacements.items():
        assert written in script, f"the manual no longer says {written!r}"
        script = script.replace(written, here)
    return script
