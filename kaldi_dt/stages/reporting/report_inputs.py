"""Finding the scored systems in the directories that a report is given."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.classification import errors_by_utterance
from kaldi_dt.evaluation.error_rates import Errors, Folding, aligned_words
from kaldi_dt.evaluation.report.comparison import Pair, Scored
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.predictions import PREDICTIONS, read_predictions
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.dirs.scoring_dir import read_best_hypotheses, read_references
from kaldi_dt.stages.framework.run import log

_OUTPUT_MARKS = ("scoring_kaldi", "hyp.txt", PREDICTIONS)


def is_output(folder: Path) -> bool:
    return any((folder / name).exists() for name in _OUTPUT_MARKS)


def directories_in(folder: Path, depth: int = 2) -> Iterator[Path]:
    """A decode dir; an exp dir and its decode dirs; or all of them in a folder such as `exp`."""
    if not folder.is_dir():
        raise InputError("there is no such directory", "Give exp or decode dirs, and lastly the HTML file", folder)
    yield folder
    for child in sorted(folder.iterdir()) if depth and not is_output(folder) else ():
        if child.is_dir() and not child.name.startswith("."):
            yield from directories_in(child, depth - 1)


def _names(folder: Path) -> tuple[str, str]:
    """Of the system and the test set. `exp/tri1/decode_test` is tri1 on test."""
    results = read_results(folder)
    data = Path((results.get("inputs") or results.get("score", {}).get("inputs", {})).get("data", "")).name
    kind, _, rest = folder.name.partition("_")
    if kind in ("decode", "classify") and rest and (not data or rest in data):
        return folder.parent.name, rest
    return f"{folder.parent.name}/{folder.name}", data or "the test set"


def _recognition(folder: Path, others: list[Path], names: tuple[str, str]) -> Scored:
    """Unscored hypotheses borrow the references of a scored decode of the same utterances."""
    hypotheses, were_scored = read_best_hypotheses(folder)
    references = read_references(folder)
    for other in () if references else others:
        if (theirs := read_references(other)) and hypotheses and hypotheses.keys() <= theirs.keys():
            options = read_results(other).get("score", {}).get("options", {})
            if not options.get("phone_map"):
                references = theirs
                folding = Folding(frozenset(options.get("ignore_words", "").replace(",", " ").split()))
                hypotheses = hypotheses if were_scored else {key: folding(words) for key, words in hypotheses.items()}
                break
    if not references and (data := read_results(folder).get("inputs", {}).get("data")) and Path(data, "text").exists():
        references = DataDir(data).text
    if not references:
        raise InputError("it has not been scored", "Run score on it first", folder)
    aligned = {key: aligned_words(words, hypotheses.get(key, [])) for key, words in references.items()}
    return Scored(*names, "words", aligned, Errors.between(references, hypotheses))


def _classification(folder: Path, names: tuple[str, str]) -> Scored:
    rows = read_predictions(folder)
    aligned: dict[str, list[Pair]] = {}
    for row in rows:
        aligned.setdefault(row.utterance, []).append((row.reference, row.predicted))
    unit = "frames" if all(row.frames == 1 for row in rows) else "segments"
    return Scored(*names, unit, aligned, errors_by_utterance(rows))


def scored_systems(folders: list[Path], asked_for: list[Path]) -> list[Scored]:
    """A directory that was only found, not asked for, is left out if it has no scores."""
    outputs, found = [folder for folder in folders if is_output(folder)], {}
    labels = [(*_names(folder), (folder / PREDICTIONS).exists()) for folder in outputs]
    for folder, label in zip(outputs, labels, strict=True):
        name, test_set, is_classes = label
        own = os.path.relpath(folder) if labels.count(label) > 1 else name, test_set
        try:
            found[folder] = _classification(folder, own) if is_classes else _recognition(folder, outputs, own)
        except InputError as error:
            if folder in asked_for:
                raise
            log.warning("Left out: %s", error)

    def baseline_of(folder: Path) -> str | None:
        results = read_results(folder)
        given = Path(results.get("score", results).get("options", {}).get("baseline") or os.devnull)
        # It was typed relative to the recipe, so only its last parts are compared.
        return next((found[other].name for other in found if other.parts[-2:] == given.parts[-2:]), None)

    return [replace(system, baseline=baseline_of(folder)) for folder, system in found.items()]
