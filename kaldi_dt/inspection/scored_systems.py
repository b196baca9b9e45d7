"""Finding the scored systems in the directories that a report is given."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.classification import errors_by_utterance
from kaldi_dt.evaluation.error_rates import Errors, Folding, Transcripts, aligned_words
from kaldi_dt.evaluation.report.comparison import Pair, ScoredSystem
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.kinds import directories_inside, not_a_directory
from kaldi_dt.io.dirs.predictions import PREDICTIONS, read_predictions
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.dirs.scoring_dir import read_best_hypotheses, read_references
from kaldi_dt.messages import log
from kaldi_dt.recognition.folding import folding_of

_HYPOTHESIS_FILES = ("scoring_kaldi", "hyp.txt", PREDICTIONS)


def has_hypotheses(folder: Path) -> bool:
    """Whether it is a decode or classify dir."""
    return any((folder / name).exists() for name in _HYPOTHESIS_FILES)


def directories_in(folder: Path, depth: int = 2) -> Iterator[Path]:
    """`folder` and those up to `depth` levels under it, which from `exp` reaches each model's decode dirs."""
    if not folder.is_dir():
        raise not_a_directory(folder)
    yield folder
    if depth == 0 or has_hypotheses(folder):
        return
    for child in directories_inside(folder):
        yield from directories_in(child, depth - 1)


def scored_systems(folders: list[Path], asked_for: list[Path]) -> list[ScoredSystem]:
    """The systems in the decode and classify dirs among `folders`.

    A directory that cannot be read is an error if it was `asked_for`, and is otherwise left out with a warning.
    """
    outputs = [folder for folder in folders if has_hypotheses(folder)]
    labels = [(*_names(folder), (folder / PREDICTIONS).exists()) for folder in outputs]
    systems = {}
    for folder, label in zip(outputs, labels, strict=True):
        name, test_set, is_classification = label
        if labels.count(label) > 1:
            name = os.path.relpath(folder)
        try:
            if is_classification:
                systems[folder] = _read_classification(folder, name, test_set)
            else:
                systems[folder] = _read_recognition(folder, name, test_set, outputs)
        except InputError as error:
            if folder in asked_for:
                raise
            log.warning("Left out: %s", error)
    return [replace(system, baseline=_baseline_name(folder, systems)) for folder, system in systems.items()]


def _names(folder: Path) -> tuple[str, str]:
    """The names of the system and of the test set: `exp/tri1/decode_test` is tri1 on test."""
    results = read_results(folder)
    inputs = results.get("inputs") or results.get("score", {}).get("inputs", {})
    data_name = Path(inputs.get("data", "")).name
    prefix, _, suffix = folder.name.partition("_")
    if prefix in ("decode", "classify") and suffix and (not data_name or suffix in data_name):
        return folder.parent.name, suffix
    return f"{folder.parent.name}/{folder.name}", data_name or "the test set"


def _read_recognition(folder: Path, name: str, test_set: str, others: list[Path]) -> ScoredSystem:
    """Without references of its own, a decode takes those of another decode, or else its data dir's."""
    hypotheses, were_scored = read_best_hypotheses(folder)
    references = read_references(folder)
    if not references:
        references, folding = _borrowed_references(hypotheses, others)
        if not were_scored:
            hypotheses = folding.of_each(hypotheses)
    if not references:
        data = read_results(folder).get("inputs", {}).get("data")
        if data and Path(data, "text").exists():
            references = DataDir(data).text
    if not references:
        raise InputError("it has not been scored", "Run score on it first", folder)
    aligned = {key: aligned_words(words, hypotheses.get(key, [])) for key, words in references.items()}
    return ScoredSystem(name, test_set, "words", aligned, Errors.between(references, hypotheses))


def _borrowed_references(hypotheses: Transcripts, others: list[Path]) -> tuple[dict[str, list[str]], Folding]:
    """The references of the first of `others` that scored these utterances without a phone map, and its folding."""
    for other in others:
        references = read_references(other)
        if hypotheses and hypotheses.keys() <= references.keys():
            options = read_results(other).get("score", {}).get("options", {})
            if not options.get("phone_map"):
                return references, folding_of(options.get("ignore_words", ""))
    return {}, Folding()


def _read_classification(folder: Path, name: str, test_set: str) -> ScoredSystem:
    rows = read_predictions(folder)
    aligned: dict[str, list[Pair]] = {}
    for row in rows:
        aligned.setdefault(row.utterance, []).append((row.reference, row.predicted))
    unit = "frames" if all(row.frames == 1 for row in rows) else "segments"
    return ScoredSystem(name, test_set, unit, aligned, errors_by_utterance(rows))


def _baseline_name(folder: Path, systems: dict[Path, ScoredSystem]) -> str | None:
    """The name of the system that was given as `--baseline` when `folder` was scored, if it is among `systems`."""
    results = read_results(folder)
    baseline = results.get("score", results).get("options", {}).get("baseline")
    if not baseline:
        return None
    for other, system in systems.items():
        # The path was typed relative to the recipe, so only its last parts are compared.
        if other.parts[-2:] == Path(baseline).parts[-2:]:
            return system.name
    return None
