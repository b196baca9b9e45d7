"""Classifying phone segments that training has not seen, by a baseline and by each later model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.acoustic.transitions import Segments
from kaldi_dt.corpus.aligned_segments import read_segments
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.loading import load_corpus
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.gdt.limits import Decisions
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.aligning import align_dev
from kaldi_dt.recognition.auto_adaptation import features_for, from_transcripts
from kaldi_dt.search.segments import ClassHmms, best_classes, class_scores
from kaldi_dt.system.system import System, load_class_hmms, load_system
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.training.jackknife import Jackknife

# From a model to the phone, without its word position, that it takes each segment of each utterance for.
Classify = Callable[[Scorer], dict[str, Array]]


class DevData(NamedTuple):
    """A dev set, its transforms if they are given, and the directory for its alignments."""

    data: str
    transform_dir: str
    ali: Path


class SegmentComparison(NamedTuple):
    """Compares models with a baseline on the same segments."""

    classify: Classify
    reference: dict[str, Array]
    baseline: dict[str, Array]
    start: Scorer  # What stands for the starting model here.

    def decisions(self, scorer: Scorer) -> Decisions:
        predicted = self.classify(scorer)
        keys = [key for key in predicted if key in self.baseline]
        if not keys:
            raise InputError("--baseline has none of the held-out utterances", "Give alignments of the same data")
        columns = (self.reference, self.baseline, predicted)
        return Decisions(*(np.concatenate([column[key] for key in keys]) for column in columns))


@dataclass(frozen=True)
class _PhoneClassifier:
    """Classifies the given `segments`, as the classify stage does."""

    hmms: ClassHmms
    bases: Array  # [class + 1]. The last is 0, for a segment that no HMM fits.
    segments: Mapping[str, Segments]

    @classmethod
    def of(cls, system: System, lang: LangDir, segments: Mapping[str, Segments]) -> "_PhoneClassifier":
        hmms, names = load_class_hmms(system, lang)
        return cls(hmms, np.array([*map(lang.phone_set.base_names.index, names), 0]), segments)

    def __call__(self, key: str, scores: FrameScores) -> Array:
        return self.bases[best_classes(class_scores(self.hmms, scores, self.hmms.spans(self.segments[key])))]


def on_held_out(
    work: Workspace, inputs: Inputs, baseline: Path | None, jackknife: Jackknife, corpus: Corpus[Any]
) -> SegmentComparison:
    """For twins, on the held-out speakers. The baseline's twin is made here."""
    transitions = inputs.transitions

    def segments_of(batch: list[Utterance]) -> dict[str, Segments]:
        return {each.key: transitions.segments(each.alignment) for each in batch}

    parts = jackknife.held_out_part(corpus).map(segments_of, "Finding held-out segments")
    segments = {key: found for part in parts for key, found in part.items()}

    def twin_and_classify(system: System, own_corpus: Corpus[Any]) -> tuple[Scorer, Classify]:
        twin = jackknife.first_twin(system.gmm_model.gmms, system.transitions.ids.pdf, own_corpus)
        classifier = _PhoneClassifier.of(system, inputs.lang, segments)

        def classify(scorer: Scorer) -> dict[str, Array]:
            def over_batch(batch: list[Utterance]) -> dict[str, Array]:
                return {each.key: classifier(each.key, scorer.score(each.feats)) for each in batch}

            found = jackknife.held_out_part(own_corpus).map(over_batch, "Classifying held-out segments")
            return {key: predicted for part in found for key, predicted in part.items()}

        return twin, classify

    twin, classify = twin_and_classify(inputs.system, corpus)
    baseline_twin, classify_baseline = (twin, classify)
    if baseline:
        ali, system = AliDir(baseline, inputs.lang), load_system(baseline)
        source = FeatureSource(inputs.data, system.pipeline, ali.transform_dir, system.scorer.dim)
        aside = replace(work, counts=UtteranceCounts())
        on_disk = load_corpus(aside, source, system.gmm_model, ali, None, None, in_memory=False)
        baseline_twin, classify_baseline = twin_and_classify(system, on_disk)
    return SegmentComparison(classify, _references(inputs.lang, segments), classify_baseline(baseline_twin), twin)


def on_dev(work: Workspace, inputs: Inputs, baseline: Path | None, dev: DevData) -> SegmentComparison:
    """For the models themselves. The baseline aligns the dev set, so that the segments do not favour them."""
    lang = inputs.lang
    dev_ali = align_dev(work, baseline or inputs.ali.path, dev.data, lang, dev.ali)
    segments = read_segments(dev_ali, lang, work.workers)

    def classify_with(folder: Path, transform_dir: str) -> Classify:
        system = load_system(folder)
        source = features_for(system, dev.data, transform_dir, from_transcripts(system, lang, work.workers))
        classifier = _PhoneClassifier.of(system, lang, segments)
        keys = [key for key in source.keys if key in segments]
        title = "Classifying dev"
        return lambda scorer: dict(map_scored(classifier, scorer, source, keys, work.workers, UtteranceCounts(), title))

    classify = classify_with(inputs.ali.path, dev.transform_dir)
    before = classify_with(baseline, "")(load_system(baseline).scorer) if baseline else classify(inputs.system.scorer)
    return SegmentComparison(classify, _references(lang, segments), before, inputs.system.scorer)


def _references(lang: LangDir, segments: Mapping[str, Segments]) -> dict[str, Array]:
    return {key: lang.phone_set.bases[each.phones] for key, each in segments.items()}
