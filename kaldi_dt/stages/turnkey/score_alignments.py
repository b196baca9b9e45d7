"""score-alignments: how far an aligner's boundaries are from a reference's."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import INCOMPLETE, InputError, UsageError
from kaldi_dt.evaluation.boundaries import PAUSE, BoundaryError, Marked, boundary_errors, distinct
from kaldi_dt.evaluation.boundary_figures import BoundaryFigures, figures_of, histogram
from kaldi_dt.io.corpora.marks import Marks, read_marks
from kaldi_dt.io.corpora.phone_classes import read_phone_classes
from kaldi_dt.io.corpora.spreadsheets import tab_separated
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.transcript_sets import paired_names
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.phone_kinds import kind_of_phone
from kaldi_dt.language.spelling import Speller
from kaldi_dt.messages import log, some_of
from kaldi_dt.recognizer.corpus_marks import spelled
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.printing import print_text
from kaldi_dt.stages.options.text import TextOptions

_HEADINGS = (
    "boundaries",
    "number",
    "mean error, ms",
    "median, ms",
    "late by, ms",
    "within 10 ms, %",
    "20",
    "50",
    "200",
)


@dataclass(frozen=True)
class ScoreAlignmentsOptions(TextOptions):
    classes: str = input_option("", "file of lines `class phone phone ...`; else ARPAbet and IPA are sorted by manner")
    report: str = option("", "HTML file to write, with pictures of the errors")


@stage(ScoreAlignmentsOptions, writes_to_stdout=True)
def score_alignments(reference: PathLike, aligned: PathLike, **options: Any) -> Results:
    """Print a table of the errors of word and phone boundaries, in all and by the classes of the phones beside them.

    Both ends of each word count, and each boundary between two phones that the reference has too. The two need not have
    the same phones. If words of the reference were not aligned, they are counted and the exit status is 1.

    Parameters
    ----------
    reference : path
        A TextGrid or an ELAN file, or a folder of those, with the tiers `words` and perhaps `phones`.
        Several speakers have `NAME - words` and `NAME - phones`.
    aligned : path
        Likewise, such as what force-align or the Montreal Forced Aligner writes.

    Returns
    -------
    dict
        `words`, `phones`, `inside_words` and each of `classes` have the `count` of boundaries, their `mean` and
        `median` error and mean `bias` in ms, and the % `within` some ms. `missing_words` of the `reference_words` have
        no times. `histograms` count the errors in steps of 5 ms.

    Notes
    -----
    - Words are paired in order, by their spelling and then by nearness. Phones are paired within a word by the fewest
      edits.
    - ARPAbet and IPA are sorted by manner, from a model-labelled table. `--classes` gives your own.
    """
    settings = ScoreAlignmentsOptions.build(options)
    if settings.report and Path(settings.report).suffix not in (".html", ".htm"):
        raise UsageError("--report needs a file name that ends in .html.")
    classes = read_phone_classes(settings.classes) if settings.classes else {}
    right, found = (read_marks(Path(path), settings.encoding) for path in (reference, aligned))
    are_files = Path(reference).is_file() and Path(aligned).is_file()
    pairs = dict(zip(right, found, strict=True)) if are_files else paired_names(list(right), list(found))
    labels = [word.label for marks in right.values() for words in marks.values() for word in words]
    speller = Speller(replace(Normalisation.for_letters(labels, {}).in_language(settings.language), case="lower"))
    errors: list[BoundaryError] = []
    for name, other in pairs.items():
        for theirs, ours in _by_speaker(right[name], found[other]):
            errors += boundary_errors(*([spelled(word, speller) for word in own] for own in (theirs, ours)))
    if not errors:
        cause = (
            f"it has no word of the reference ({some_of(list(right))}) in a file of that name ({some_of(list(found))})"
        )
        raise InputError(cause, "Name both after their recordings", aligned)

    class_of = {phone: name for name, phones in classes.items() for phone in phones}

    def class_name(phone: str) -> str:
        return "pause" if phone == PAUSE else class_of.get(phone) or (phone if classes else kind_of_phone(phone))

    of_phones = distinct(errors) if any(not each.is_of_word for each in errors) else []
    by_class = defaultdict(list)
    for each in of_phones:
        by_class[class_name(each.left), class_name(each.right)].append(each.error)
    whole = {
        "words": [each.error for each in errors if each.is_of_word],
        "phones": [each.error for each in of_phones],
        "inside_words": [each.error for each in errors if not each.is_of_word],
    }
    figures = {name: figures_of(own) for name, own in whole.items() if own}
    of_classes = {pair: figures_of(own) for pair, own in sorted(by_class.items(), key=lambda item: -len(item[1]))}
    rows = {name.replace("_", " "): own for name, own in figures.items()}
    rows |= {" to ".join(pair): own for pair, own in of_classes.items()}
    print_text(tab_separated([_HEADINGS, *(_cells(*row) for row in rows.items())]).decode(errors="surrogateescape"))

    results: Results = {name: own._asdict() for name, own in figures.items()}
    results["classes"] = [{"left": left, "right": right, **own._asdict()} for (left, right), own in of_classes.items()]
    results["histograms"] = {name: histogram(own) for name, own in whole.items() if own}
    results |= {"reference_words": len(labels), "missing_words": len(labels) - len(whole["words"]) // 2}
    if settings.report:
        _write_report(Path(settings.report), results, Path(aligned).name)
    if results["missing_words"]:
        results[INCOMPLETE] = f"{results['missing_words']} of the reference's {len(labels)} words were not aligned."
    return results


def _by_speaker(right: Marks, found: Marks) -> list[tuple[list[Marked], list[Marked]]]:
    """Where the names of the speakers differ, all the words of each file are taken together."""
    if right.keys() <= found.keys():
        return [(words, found[speaker]) for speaker, words in right.items()]
    theirs, ours = (
        sorted((word for words in marks.values() for word in words), key=lambda word: word.start)
        for marks in (right, found)
    )
    return [(theirs, ours)]


def _cells(name: str, figures: BoundaryFigures) -> tuple[object, ...]:
    count, mean, median, bias, within = figures
    return name, count, *(round(value, 1) for value in (mean, median, bias, *within.values()))


def _write_report(page: Path, results: Results, name: str) -> None:
    from kaldi_dt.evaluation.report.page import Section, picture, render  # Matplotlib is slow to import.
    from kaldi_dt.evaluation.report.pictures import drawings

    pictures = [picture(caption, partial(draw, results)) for caption, draw in drawings(results, "boundaries")]
    write_bytes(page, render([], [Section(name, "score-alignments", pictures)], kaldi_dt.__version__))
    log.info("score-alignments: see %s", page)
