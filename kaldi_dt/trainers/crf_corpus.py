"""The utterances that a CRF is trained and tuned on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.frame_labels import (
    ALIGNMENT_REMEDY,
    label_frames,
)
from kaldi_dt.corpus.loading import load_corpus
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.messages import log
from kaldi_dt.search.phone_boundaries import PhoneBoundaries
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.crf import Timing, spelled
from kaldi_dt.vfr.crf_training import CrfExample

T = TypeVar("T")
_NO_FEATURES = np.empty((0, 0), np.float32)


def first_spellings(lang: LangDir) -> dict[str, list[str]]:
    """Each word's first pronunciation."""
    words = {number: word for word, number in lang.words.items()}
    phone_set = lang.phone_set
    spellings: dict[str, list[str]] = {}
    for word, phones in lang.lexicon:
        if word in words:
            spellings.setdefault(words[word], [phone_set.base_names[phone_set.bases[phone]] for phone in phones])
    return dict(sorted(spellings.items()))


@dataclass(frozen=True)
class CorpusSubset:
    """Those utterances of a corpus that have these keys."""

    corpus: Corpus[Any]
    keys: set[str]

    def map(
        self, function: Callable[[list[Utterance[Any]]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        keys = self.keys
        return self.corpus.map(lambda batch: function([each for each in batch if each.key in keys]), title, merge)

    def rewrite(self, function: Callable[[Utterance[Any]], Utterance[Any]], title: str) -> None:
        keys = self.keys
        self.corpus.rewrite(lambda each: function(each) if each.key in keys else each, title)


def load_examples(
    work: Workspace, source: FeatureSource, references: Mapping[str, PhoneBoundaries] | None, timing: Timing
) -> tuple[Corpus[Any], list[str], int]:
    """Return the usable utterances, each with its CrfExample, their keys, and the number of inputs."""
    corpus = load_corpus(work, source, None, None, None, None)
    corpus.rewrite(partial(_prepared, FrameTimes(source.data), references, timing), "Labelling")
    outcomes = {key: outcome for part in corpus.map(_outcomes, "Checking") for key, outcome in part.items()}
    work.counts.skipped |= {key: reason for key, reason in outcomes.items() if isinstance(reason, str)}
    sizes = {key: size for key, size in outcomes.items() if isinstance(size, int)}
    work.counts.used = len(sizes)
    work.counts.check(source.data.path, ALIGNMENT_REMEDY)
    if len(set(sizes.values())) > 1:
        raise InputError("the features differ in dimension", "Compute them again", source.data.path / "feats.scp")
    return CorpusSubset(corpus, set(sizes)), list(sizes), max(sizes.values())


def load_dev(
    work: Workspace, source: FeatureSource, spellings: dict[str, list[str]], timing: Timing
) -> tuple[Corpus[Any], dict[str, list[str]]]:
    """Load --dev-data, and its transcripts in phones. Its utterances are counted apart from the training data's."""
    text = source.data.text
    counts = UtteranceCounts()
    corpus, keys, _ = load_examples(replace(work, counts=counts), source, None, timing)
    transcripts = {key: spelled(text[key], spellings) for key in keys if key in text}
    counts.skipped |= {key: "no transcript" for key in keys if key not in text}
    counts.used = len(transcripts)
    log.info("Dev: %s", counts)
    work.results["dev"] = counts.metrics()
    return corpus, transcripts


def _prepared(
    times: FrameTimes, references: Mapping[str, PhoneBoundaries] | None, timing: Timing, utterance: Utterance[Any]
) -> Utterance[CrfExample | str]:
    """Replace the features by a CrfExample, or by the reason why there is none. Dev data needs no `references`."""
    edges = times.edges(utterance.key, len(utterance.feats))
    without_feats = utterance._replace(feats=_NO_FEATURES)
    if references is None:
        positions = phones = np.empty(0, np.int32)
    elif utterance.key not in references:
        return without_feats.with_prepared("no alignment")
    else:
        try:
            positions, phones = label_frames(references[utterance.key], times, edges)
        except Skip as reason:
            return without_feats.with_prepared(str(reason))
    return without_feats.with_prepared(CrfExample(timing.frames(utterance.feats, edges), positions, phones))


def _outcomes(batch: list[Utterance[CrfExample | str]]) -> dict[str, int | str]:
    """Return each utterance's number of inputs, or the reason why it is skipped."""
    outcomes: dict[str, int | str] = {}
    for utterance in batch:
        prepared = utterance.prepared
        outcomes[utterance.key] = prepared if isinstance(prepared, str) else prepared.frames.inputs.shape[1]
    return outcomes
