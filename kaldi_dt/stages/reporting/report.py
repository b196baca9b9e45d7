"""report: one self-contained HTML page of results."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.evaluation.report.comparison import ComparedSystem, compare
from kaldi_dt.evaluation.report.page import Section, picture, printable, render
from kaldi_dt.evaluation.report.pictures import drawings
from kaldi_dt.inspection.scored_systems import directories_in, has_hypotheses, scored_systems
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.definition import definition_of, stage
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.registry import STAGES

# What drawing raises on results that are not as their stage wrote them.
_WRONG_DATA = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, StopIteration, RecursionError)


@stage(StageOptions, last_argument="out.html")
def report(*dirs_and_page: PathLike, **options: Any) -> Results:
    """Write one HTML page that compares scored systems, and draws what their stages recorded.

    The baseline is the system that the others were scored against, or else the first that is given.

    Parameters
    ----------
    *dirs_and_page : path
        Exp, decode and classify dirs, or directories that hold them; and lastly the HTML file to write.

    Returns
    -------
    dict
        `systems` has for each its `name`, `test_set`, the metrics of score, the comparison with the `baseline`, and
        a `verdict`: baseline, better, worse or unclear.

    Notes
    -----
    - A gain is called real if its 95% interval, from a paired bootstrap over utterances, lies below zero. Decode dirs
      that Kaldi scored work too.
    """
    StageOptions.build(options)
    if len(dirs_and_page) < 2 or Path(dirs_and_page[-1]).suffix not in (".html", ".htm"):
        raise UsageError("Give the directories, and lastly a file name that ends in .html.")
    *given, page = (Path(os.path.abspath(path)) for path in dirs_and_page)
    folders = list(dict.fromkeys(found for folder in given for found in directories_in(folder)))
    comparisons = compare(scored_systems(folders, given))
    sections = _sections(_with_model_dirs(folders))
    if not comparisons and not sections:
        raise InputError("there is nothing to report in it", "Give exp or decode dirs, after score", given[0])
    write_bytes(page, render(comparisons, sections, kaldi_dt.__version__))

    if comparisons:
        for row in comparisons[0].rows:
            if row.baseline:
                log.info("%s %s", row.system.name, row.sentence)
    log.info("report: see %s", dirs_and_page[-1])
    return {"systems": [_metrics(row) for comparison in comparisons for row in comparison.rows]}


def _with_model_dirs(folders: list[Path]) -> list[Path]:
    """The directories, with the model's directory before each decode or classify dir."""
    found = []
    for folder in folders:
        if has_hypotheses(folder):
            found.append(folder.parent)
        found.append(folder)
    return list(dict.fromkeys(found))


def _metrics(row: ComparedSystem) -> Results:
    system = row.system
    return {
        "name": system.name,
        "test_set": system.test_set,
        **system.errors.metrics(),
        "baseline": row.test,
        "verdict": row.outcome,
    }


def _sections(folders: list[Path]) -> list[Section]:
    """Each has the name of its directory, or where that is ambiguous as much of the path as differs."""
    sections = {folder: section for folder in folders if (section := _section(folder))}
    for folder, section in sections.items():
        namesakes = [other for other in sections if other.name == folder.name]
        if len(namesakes) > 1:
            sections[folder] = section._replace(name=os.path.relpath(folder, os.path.commonpath(namesakes)))
    return list(sections.values())


def _section(folder: Path) -> Section | None:
    """The section for the stage that wrote `folder`, if its results give any pictures."""
    results = printable(read_results(folder))
    maker = STAGES.get(results.get("stage", ""))
    kind = definition_of(maker.load()).pictures if maker else ""
    try:
        pictures = [picture(caption, partial(draw, results)) for caption, draw in drawings(results, kind)]
    except _WRONG_DATA as error:
        cause = f"it lacks what {results.get('stage')} records ({type(error).__name__}: {error})"
        raise InputError(cause, "Run that stage again", folder / "results.json") from error
    return Section(folder.name, results["stage"], pictures) if pictures else None
