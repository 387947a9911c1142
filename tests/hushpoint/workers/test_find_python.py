"""The search for a CPython, run as `./run` does: as a script, with nothing installed."""

import subprocess
import sys

import pytest

from hushpoint.workers import find_python

INACTIVE_SHIM = "#!/bin/sh\necho 'pyenv: python3.10: command not found'; exit 127\n"
ORPHAN = "#!/no/such/interpreter\n"
FOREIGN = "\x7fELF of another processor"


def posing(change):
    """Runs the last argument in a Python that differs in this way."""
    return f'#!/bin/sh\nfor code; do :; done\nexec "{sys.executable}" -c "import sys; {change}; $code"\n'


RIGHT = posing("sys.version_info = (3, 10)")


@pytest.fixture
def find(tmp_path):
    def find_among(programs, **variables):
        """The one that is chosen. PATH is the folders a, b and other/shims."""
        for name, text in programs.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
            (tmp_path / name).chmod(0o700)
        env = {"HOME": str(tmp_path), "PATH": f"{tmp_path}/a:{tmp_path}/b:{tmp_path}/other/shims", **variables}
        said = subprocess.check_output(
            [sys.executable, "-I", "-S", find_python.__file__, "3.10"], env=env, cwd=tmp_path, text=True
        )
        return said.replace(str(tmp_path), "~").removesuffix("\n")

    return find_among


def test_the_first_on_path_comes_before_pyenv(find):
    programs = dict.fromkeys(["a/python3.10", "b/python3.10", ".pyenv/versions/3.10.1/bin/python3"], RIGHT)
    assert find(programs) == "~/a/python3.10"


@pytest.mark.parametrize(
    "wrong",
    [
        INACTIVE_SHIM,
        ORPHAN,
        FOREIGN,
        posing("sys.version_info = (3, 11)"),
        posing("sys.version_info = (3, 10); sys.implementation.name = 'pypy'"),
    ],
    ids=["inactive shim", "orphan", "foreign", "3.11", "PyPy"],
)
def test_one_that_only_has_the_name_is_passed_over(find, wrong):
    assert find({"a/python3.10": wrong, "b/python3.10": RIGHT}) == "~/b/python3.10"


@pytest.mark.parametrize("root", [".pyenv", "other", "named"])
def test_pyenv_is_found_at_home_beside_its_shims_or_by_its_variable(find, tmp_path, root):
    variables = {"PYENV_ROOT": str(tmp_path / root)} if root == "named" else {}
    wanted = f"{root}/versions/3.10.13/bin/python3"
    assert find({"other/shims/python3.10": INACTIVE_SHIM, wanted: RIGHT}, **variables) == f"~/{wanted}"


def test_the_answer_holds_in_any_folder(find):
    assert find({"a/python3.10": RIGHT}, PATH="a") == "~/a/python3.10"


def test_a_link_is_followed(find, tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/python3.10").symlink_to(tmp_path / "opt/python")
    assert find({"opt/python": RIGHT}) == "~/opt/python"


def test_with_none_it_prints_nothing(find):
    assert find({"a/python3.10": INACTIVE_SHIM}) == ""


@pytest.mark.parametrize(
    ("glibc", "versions"),
    [
        ("2.36", ["3.10"]),
        ("2.38", ["3.12", "3.10"]),
        ("2.41.9000", ["3.12", "3.10"]),
        ("2.9", ["3.10"]),
        ("", ["3.10"]),
    ],
)
def test_3_12_comes_first_where_its_wheel_loads(monkeypatch, glibc, versions):
    monkeypatch.setattr(find_python.platform, "libc_ver", lambda: ("glibc", glibc))
    assert find_python.openfhe_versions() == versions
