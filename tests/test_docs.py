"""The fenced examples of each page run, in order, inside a copy of the tiny recipe."""

import argparse
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

import kaldi_dt
from kaldi_dt.cli import run
from kaldi_dt.stages.registry import STAGES
from kaldi_dt.system import kinds
from tests.tiny import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name)
def test_examples_run(recipe, page):
    shutil.copytree("data/test", "data/dev")  # The tiny recipe has no dev set of its own.
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "kaldi-dt" and run(arguments) == 0


@pytest.mark.parametrize("script", sorted(ROOT.glob("egs/extending/*.py")), ids=lambda script: script.name)
def test_the_examples_of_extending_run(recipe, script, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", list(kinds.KINDS))  # An example adds one.
    runpy.run_path(str(script))


def test_the_tools_accept_the_commands_of_the_results_page(monkeypatch):
    parse_args = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser):
        parse_args(parser)
        sys.exit(0)

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    monkeypatch.syspath_prepend(ROOT / "tools")
    page = (ROOT / "docs/results.md").read_text().replace("\\\n", "")
    commands = re.findall(r"^ *(tools/\w+\.py .*)", page, re.MULTILINE)
    assert commands
    for command in commands:
        monkeypatch.setattr(sys, "argv", shlex.split(command))
        with pytest.raises(SystemExit) as stop:
            runpy.run_path(str(ROOT / sys.argv[0]), run_name="__main__")
        assert stop.value.code == 0, command


def test_the_reference_pages_are_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/reference.py", tmp_path], check=True)
    for name in ("stages.md", "api.md"):
        assert (tmp_path / name).read_text() == (ROOT / "docs" / name).read_text(), "Run tools/reference.py"


def test_each_message_of_the_troubleshooting_page_is_one_of_ours():
    source = "".join(path.read_text() for path in ROOT.glob("kaldi_dt/**/*.py"))
    messages = re.findall(r"^\| `([^`]+)` \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    assert len(messages) > 10 and [message for message in messages if message not in source] == []


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {kaldi_dt.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"kaldi-dt {kaldi_dt.__version__}\n" in (ROOT / "docs/installation.md").read_text()


def test_every_format_and_version_of_the_formats_page_has_a_small_file():
    stored = {path.name.rsplit(".", 1)[0] for path in (ROOT / "tests/data/formats").glob("*.v*.*")}
    stored |= {f"{path.stem}{path.parent.suffix}" for path in (ROOT / "tests/data/formats").glob("*.v*/*")}
    listed = set()
    for names, versions in re.findall(r"^\| (.*`.*) \| ([\d, ]+) \|", (ROOT / "docs/formats.md").read_text(), re.M):
        for name in re.findall(r"`\.?(\w+)\.\w+`", names):
            listed |= {f"{name.replace('whole', 'language_model')}.v{version}" for version in versions.split(", ")}
    assert listed == stored


def test_links_lead_somewhere_and_every_stage_is_described():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
    manual = "".join(page.read_text() for page in PAGES if page.name not in ("stages.md", "api.md"))
    assert [stage for stage in STAGES if not re.search(f"`{stage}`|kaldi-dt {stage} ", manual)] == []
