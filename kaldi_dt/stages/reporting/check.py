"""check: what each directory is, and whether they fit together."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.inspection.cross_check import CrossCheck
from kaldi_dt.inspection.directories import inspect
from kaldi_dt.inspection.inspected import Inspected
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.executors import working_without_dir
from kaldi_dt.stages.framework.options import DataPassOptions, WaryOptions


@dataclass(frozen=True)
class CheckOptions(WaryOptions, DataPassOptions):
    pass


@stage(CheckOptions)
def check(*dirs: PathLike, **options: Any) -> Results:
    """Read directories whole, compare them with each other, and list each problem with its remedy.

    A problem is what the stages would refuse, and ends in an error; what they would skip is a note. Of several
    directories of one kind, it is enough that one fits.

    Parameters
    ----------
    *dirs : path
        Data, dictionary, lang, model, alignment, lattice and graph dirs, exported models and folders of recordings.

    Returns
    -------
    dict
        `dirs` has the `dir`, `kind` and `summary` of each thing found, and `notes` what is odd but does no harm.

    Notes
    -----
    - A data dir is held against its audio, the lang dir's words, the model's features, and the utterances and lengths
      of alignments and lattices. Lang dirs, models, trees, graphs and lattices are held against each other.
    - It also opens exported models, and pairs the files in a folder of recordings.
    """
    if not dirs:
        raise UsageError("Give at least one directory.")
    found: list[Inspected] = []
    settings = CheckOptions.build(options)
    with working_without_dir(settings) as workers:
        for folder in dict.fromkeys(map(Path, dirs)):
            found += inspect(folder, workers)
    for each in found:
        log.info("%s: %s; %s", each.dir, each.kind, each.summary)

    cross_check = CrossCheck([each for each in found if each.content], settings.min_success)
    faults = [fault for each in found for fault in each.faults] + cross_check.faults
    notes = [note for each in found for note in each.notes] + cross_check.notes
    problems = list(dict.fromkeys(map(str, faults)))
    for note in notes:
        log.info("Note: %s", note)
    for problem in problems:
        log.info("Problem: %s", problem)
    if faults:
        first = faults[0]
        more = f" (the first of {len(problems)} problems)" if len(problems) > 1 else ""
        raise InputError(first.cause + more, first.remedy, first.file, first.key)
    log.info("No problem found.")
    summaries = [{"dir": str(each.dir), "kind": each.kind, "summary": each.summary} for each in found]
    return {"dirs": summaries, "notes": notes}
