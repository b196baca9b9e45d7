"""report: one self-contained HTML page of results."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.evaluation.report.comparison import compare
from kaldi_dt.evaluation.report.page import Section, picture, printable, render
from kaldi_dt.evaluation.report.pictures import drawings
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.reporting.report_inputs import directories_in, is_output, scored_systems


@stage(StageOptions, last_argument="out.html")
def report(*dirs_and_page: PathLike, **options: Any) -> Results:
    """Compare the systems in exp, decode and classify dirs, and draw what their stages recorded.

    The baseline is the system that the others were scored against, or else the first that is given.
    """
    StageOptions.build(options)
    if len(dirs_and_page) < 2 or Path(dirs_and_page[-1]).suffix not in (".html", ".htm"):
        raise UsageError("Give the directories, and lastly a file name that ends in .html.")
    *given, page = (Path(os.path.abspath(path)) for path in dirs_and_page)
    folders = list(dict.fromkeys(found for folder in given for found in directories_in(folder)))
    comparisons = compare(scored_systems(folders, given))
    with_models = dict.fromkeys(each for folder in folders for each in [folder.parent] * is_output(folder) + [folder])
    sections = [section for folder in with_models for section in _sections(folder)]
    if not comparisons and not sections:
        raise InputError("there is nothing to report in it", "Give exp or decode dirs, after score", given[0])
    write_bytes(page, render(comparisons, sections, kaldi_dt.__version__))
    rows = [row for comparison in comparisons for row in comparison.rows]
    for row in (row for row in rows if row.baseline and row in comparisons[0].rows):
        log.info("%s %s", row.system.name, row.sentence)
    log.info("report: see %s", dirs_and_page[-1])
    return {
        "systems": [
            {"name": row.system.name, "test_set": row.system.test_set, **row.system.errors.metrics()}
            | {"baseline": row.test, "verdict": row.verdict}
            for row in rows
        ]
    }


def _sections(folder: Path) -> Iterator[Section]:
    results = printable(read_results(folder))
    try:
        pictures = [picture(caption, partial(draw, results)) for caption, draw in drawings(results)]
    except (LookupError, TypeError, ValueError, StopIteration) as error:
        cause = f"it lacks what {results.get('stage')} records ({type(error).__name__}: {error})"
        raise InputError(cause, "Run that stage again", folder / "results.json") from error
    if pictures:
        yield Section(folder.name, results["stage"], pictures)
