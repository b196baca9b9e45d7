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

NETWORK = "network, then P-MCE"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name)
def test_examples_run(recipe, page, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", list(kinds.KINDS))  # An example adds one.
    shutil.copytree("data/test", "data/dev")  # The tiny recipe has no dev set of its own.
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "kaldi-dt" and run(arguments) == 0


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


def table_rows(page, heading):
    """The cells of the tables between this heading's line and the next section."""
    section = f"\n{page.read_text()}".partition(f"\n{heading}\n")[2].partition("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")]
    assert rows, heading
    return rows


def test_the_readmes_errors_are_those_of_the_results_page():
    criteria = {}
    for row in table_rows(ROOT / "docs/results.md", "## The criteria"):
        if len(row) > 4 and (errors := [cell for cell in row if re.fullmatch(r"[\d.]+ \(\d+\)", cell)]):
            criteria.setdefault(row[0], {}).setdefault(row[1].rstrip("†"), errors[0].split()[0])
    systems = ["libri/tri3", "ru/mono", "ru/tri1", "an4/tri2"]
    for system, row in zip(systems, table_rows(ROOT / "README.md", "## Errors")[1:], strict=True):
        own = criteria[system]
        kaldis_best = min((own[name] for name in ("MMI", "boosted MMI", "MPE")), key=float)
        network = [own[NETWORK]] if NETWORK in own else []
        assert row[1:] == [own["ML"], kaldis_best, own["P-MCE"], *network]


def change_in_words(recipe, system):
    """The change of a row of a recipe's RESULTS from its baseline, as the table of methods puts it."""
    lines = (
        (ROOT / "egs" / recipe / "s5/RESULTS.reference").read_text().partition("Test errors by class")[0].splitlines()
    )
    rows = {line.split()[0]: line for line in lines if re.search(r"\(\d+/\d+\)", line)}
    baseline, low, high = re.search(r"(\S+) +\S+ \((\S+) to (\S+)\)$", rows[system]).groups()
    if float(low) <= 0 <= float(high):
        return "level"
    _, colon, task = system.partition(":")
    before, after = (int(re.findall(r"\((\d+)/", rows[name])[-1]) for name in (baseline + colon + task, system))
    return f"{abs(after / before - 1):.0%} {'fewer' if after < before else 'more'}"


@pytest.mark.parametrize(
    ("corpus", "recipe", "start", "front_ends_start"),
    [("libri", "mini_librispeech", "tri3", "tri3"), ("ru", "msu_ru", "tri1", "crf"), ("an4", "an4", "tri3", "tri3")],
)
def test_the_table_of_methods_follows_from_the_recipes_results(corpus, recipe, start, front_ends_start):
    systems = {
        "[semi-continuous HMM]": f"{start}_schmm",
        "the same, then P-MCE": f"{start}_schmm_pmce",
        "[polynomial tree]": f"{start}_tpc",
        "[`train-gdt`]": f"{start}_gdt",
        "[weighting tree]": f"{start}_wtree:classify",
        "the same, rescoring": f"{start}_wtree",
        "[box features]": f"{front_ends_start}_box",
        "[variable frame rate]": f"{front_ends_start}_vfr",
    }
    headings, *rows = table_rows(ROOT / "docs/methods.md", "# Which method")
    for method, system in systems.items():
        (cell,) = (row[headings.index(corpus)] for row in rows if row[0].startswith(method))
        assert cell.strip("*").startswith(change_in_words(recipe, system)), method


def test_the_readmes_speeds_are_those_of_the_results_page():
    ratios = {(row[0], row[1]): row[3] for row in table_rows(ROOT / "docs/results.md", "## Speed") if len(row) > 4}
    (_, *corpora), *rows = table_rows(ROOT / "README.md", "## Speed")
    for stage, *cells in rows:
        assert cells == [
            ratios.get((corpus, stage.replace("` without ", "-no-").strip("`")), "-") for corpus in corpora
        ]


def test_links_lead_somewhere_and_every_stage_is_described():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
    manual = "".join(page.read_text() for page in PAGES if page.name not in ("stages.md", "api.md"))
    assert [stage for stage in STAGES if f"`{stage}`" not in manual] == []
