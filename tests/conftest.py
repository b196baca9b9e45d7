import shutil
from typing import NamedTuple

import pytest

import kaldi_dt
from kaldi_dt.cli import run
from tests.tiny import TINY, TinySystem


def pytest_collection_modifyitems(items):
    """The recipes are the longest tests, so one process starts on them at once."""
    items.sort(key=lambda item: item.path.name != "test_recipes.py")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A logged word may have bytes that are not UTF-8. pytest-xdist cannot send those, and would end the whole run."""
    report = yield
    report.sections = [(title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections]
    return report


@pytest.fixture(autouse=True)
def inside_tiny(monkeypatch):
    """The paths in the reference system's scp files are relative to it."""
    monkeypatch.chdir(TINY)


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """A copy of the tiny recipe that a test may change, as the working directory."""
    shutil.copytree(TINY, tmp_path / "s5", ignore=shutil.ignore_patterns("expected", "tables"))
    monkeypatch.chdir(tmp_path / "s5")
    return tmp_path / "s5"


@pytest.fixture(scope="session")
def tri1():
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        return TinySystem(
            kaldi_dt.read_model("exp/tri1_ali/final.mdl"),
            kaldi_dt.read_tree("exp/tri1_ali/tree"),
            dict(kaldi_dt.read_model_features("data/train", "exp/tri1_ali")),
            dict(kaldi_dt.read_alignments("ark:gunzip -c exp/tri1_ali/ali.*.gz|")),
            dict(kaldi_dt.read_lattices("ark:gunzip -c exp/tri1_denlats/lat.*.gz|")),
        )


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, *mentions):
        """Bad input ends with status 1 and one line, which has each of `mentions`."""
        assert self.status == 1, self
        assert len(self.err.strip().splitlines()) == 1 and "internal error" not in self.err, self.err
        for mention in mentions:
            assert str(mention) in self.err


@pytest.fixture
def command(capfd):
    def call(line, *more):
        capfd.readouterr()
        return Ended(run([*line.split(), *map(str, more)]), *capfd.readouterr())

    return call
