"""The fenced examples of each page run, in order, inside a copy of the tiny recipe."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

import kaldi_dt
from kaldi_dt.cli import run
from kaldi_dt.stages.registry import STAGES
from tests.tiny import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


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


def table_rows(page, heading):
    """The cells of the tables in the section with this heading."""
    section = page.read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")]
    assert rows, heading
    return rows


def test_the_readmes_errors_are_those_of_the_results_page():
    criteria = {}
    for row in table_rows(ROOT / "docs/results.md", "The criteria"):
        if len(row) > 4 and (errors := [cell for cell in row if re.fullmatch(r"[\d.]+ \(\d+\)", cell)]):
            criteria.setdefault(row[0], {}).setdefault(row[1], errors[0].split()[0])
    networks = {row[0]: row[3].rpartition(" ")[2] for row in table_rows(ROOT / "docs/results.md", "Networks")}
    systems = ["libri/tri3", "ru/mono", "ru/tri1", "an4/tri2"]
    for system, row in zip(systems, table_rows(ROOT / "README.md", "Errors")[1:], strict=True):
        own = criteria[system]
        kaldis_best = min((own[name] for name in ("MMI", "boosted MMI", "MPE") if name in own), key=float)
        assert row[1:4] == [own["ML"], kaldis_best, own["P-MCE"]]
        assert row[4:] in ([], [networks.get(system)])


def test_the_readmes_speeds_are_those_of_the_results_page():
    ratios = {(row[0], row[1]): row[3] for row in table_rows(ROOT / "docs/results.md", "Speed") if len(row) > 4}
    (_, *corpora), *rows = table_rows(ROOT / "README.md", "Speed")
    for stage, *cells in rows:
        assert cells == [ratios.get((corpus, stage.strip("`")), "-") for corpus in corpora]


def test_links_lead_somewhere_and_every_stage_is_described():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
    manual = "".join(page.read_text() for page in PAGES if page.name not in ("stages.md", "api.md"))
    assert [stage for stage in STAGES if f"`{stage}`" not in manual] == []
