"""The fenced examples of each page run, in order, inside a copy of the tiny recipe."""

import re
import shlex
import subprocess
import sys

import pytest

from kaldi_dt.cli import run
from kaldi_dt.stages.registry import STAGES
from tests.tiny import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name)
def test_examples_run(recipe, page):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "kaldi-dt" and run(arguments) == 0


def test_the_stage_reference_is_current():
    written = subprocess.run([sys.executable, ROOT / "tools/reference.py"], capture_output=True, text=True).stdout
    assert written == (ROOT / "docs/stages.md").read_text(), "Run tools/reference.py > docs/stages.md"


def test_links_lead_somewhere_and_every_stage_is_described():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
    manual = "".join(page.read_text() for page in PAGES if page.name != "stages.md")
    assert [stage for stage in STAGES if f"`{stage}`" not in manual] == []
