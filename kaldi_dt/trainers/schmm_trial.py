"""Judging a semi-continuous HMM against the kind of system that it starts from, on speakers that neither has seen.

The judge is recognition. Classifying the aligned segments would favour the system that set their boundaries.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.loading import load_corpus
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.sweep import best_hypotheses, count_errors, sweep_of
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.jobs.checkpoints import Checkpoint
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.decoding import Vocabulary
from kaldi_dt.recognition.graph_dir import denominator_graph
from kaldi_dt.search.decoder import Beams, Decoder, Graph
from kaldi_dt.trainers.semi_continuous import SchmmTraining
from kaldi_dt.training.criterion import ReadableCorpus, Utterance
from kaldi_dt.training.held_out import HELD_OUT_SHARE, held_out_keys
from kaldi_dt.training.initialisation import flat_start
from kaldi_dt.training.jackknife import Jackknife
from kaldi_dt.training.ml import mix_up, reestimate
from kaldi_dt.trees.polynomial.baum_welch import EmissionTrainer, iteration_title
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.samples import corpus_moments
from kaldi_dt.trees.polynomial.training import StateClasses

T = TypeVar("T")
NOT_COMPARED = (
    "It was not compared with the system of {ali}: "
    "that needs Gaussians on these features, transcripts, and speech to spare."
)
Fit = Callable[[EmissionTrainer, StateClasses], Schmm]
_BEAMS = Beams(lattice_beam=4.0, max_active=3000)
_GROWING_ITERS = 15
_EM_ITERS = 20
_POWER = 0.25  # Kaldi's.


class Trial(NamedTuple):
    """The held-out words, and the errors on them of the start's Gaussians and of the new model."""

    words: int
    before: int
    after: int

    def __str__(self) -> str:
        change = f" ({self.after / self.before - 1:+.1%})" if self.before else ""
        return f"in {self.words} words of held-out speech, errors go from {self.before} to {self.after}{change}"


def held_out_trial(work: Workspace, training: SchmmTraining, classes: StateClasses, fit: Fit) -> Trial | None:
    """Fit both models without some speakers, and decode those with a unigram. Returns None if that cannot be done."""
    start, data, lang = training.start, training.data, training.lang
    if not (takes_the_data(training) and isinstance(start.scorer, DiagGmms) and (data.path / "text").exists()):
        return None
    class_of_id = classes.of_state[training.transitions.ids.pdf]
    jackknife = _jackknife(training, class_of_id)
    if not jackknife.held_out:
        return None

    def checkpointed(checkpoint: Checkpoint, step: Callable[[], T]) -> T:
        return work.checkpointed(("trial", checkpoint), step)

    def report(name: str, iteration: int, _: float) -> None:
        log.info("%s, without the held-out speech", iteration_title(name, iteration))

    def judged() -> Trial:
        transcripts = [lang.word_ids(words) for words in data.text.values()]
        graph = denominator_graph(lang, training.ali, transcripts, work.checkpoints.scratch() / "graph")
        references = {key: data.text[key] for key in jackknife.held_out}
        acwt = _BEAMS.acwt * start.likelihood_scale
        errors = partial(_errors, graph, replace(_BEAMS, acwt=acwt), Vocabulary(lang.path), references)

        source = FeatureSource(data, start.pipeline, training.ali.transform_dir, start.scorer.dim)
        aside = replace(work, counts=UtteranceCounts())
        original = load_corpus(aside, source, start.gmm_model, training.ali, None, None, in_memory=False)
        gmms = _trained_again(start.gmm_model, jackknife.training_part(original))
        before = errors(gmms, jackknife.held_out_part(original))

        rest = jackknife.training_part(training.corpus)
        trainer = replace(training.emission_trainer, corpus=rest, checkpointed=checkpointed, report=report)
        model = fit(trainer, classes._replace(moments=corpus_moments(rest, class_of_id)))
        after = errors(model, jackknife.held_out_part(training.corpus))
        return Trial(sum(map(len, references.values())), before, after)

    trial = work.checkpointed("trial", judged)
    work.results["held_out"] = trial._asdict()
    return trial


def _trained_again(model: Model, corpus: ReadableCorpus) -> DiagGmms:
    """Mixtures of the same size from a flat start, since `model` has heard the held-out speakers."""
    estimate = flat_start(corpus, model.transitions)
    first, last = model.gmms.num_pdfs, len(model.gmms.weights)
    for number in range(1, _EM_ITERS + 1):
        total = first + (last - first) * min(number, _GROWING_ITERS) // _GROWING_ITERS
        gmms = mix_up(estimate.model.gmms, estimate.occupancy, total, _POWER, number)
        estimate = reestimate(Model(model.transitions, gmms), corpus, "Gaussians without the held-out speech")
    return estimate.model.gmms


def _errors(
    graph: Graph,
    beams: Beams,
    vocabulary: Vocabulary,
    references: dict[str, list[str]],
    scorer: Scorer,
    corpus: ReadableCorpus,
) -> int:
    """The word errors at the best LM weight and penalty."""
    sweep = sweep_of(1, round(2 / beams.acwt))

    def over_batch(batch: list[Utterance]) -> Array:
        decoder, totals = Decoder(beams), np.zeros(len(sweep), np.int64)
        for each in batch:
            lattice = decoder.decode(graph, scorer.score(each.feats)).lattice
            found = best_hypotheses(lattice, sweep, vocabulary) if lattice.num_states else [[]] * len(sweep)
            totals += count_errors(references[each.key], found).each
        return totals

    return int(np.sum(list(corpus.map(over_batch, "Decoding held-out speech")), axis=0).min())


def takes_the_data(training: SchmmTraining) -> bool:
    """Whether the start can score the data. Its alignments serve for the features of other front ends too."""
    start, transforms = training.start, training.ali.transform_dir
    try:
        FeatureSource(training.data, start.pipeline, transforms, start.scorer.dim).check_first()
    except InputError:
        return False
    return bool(transforms) or not start.needs_transforms


def _jackknife(training: SchmmTraining, class_of_id: Array) -> Jackknife:
    """An utterance is not held out if it has no transcript, or some class of states would then have no frames."""

    def over_batch(batch: list[Utterance]) -> dict[str, tuple[int, Array]]:
        return {each.key: (len(each.feats), np.unique(class_of_id[each.alignment])) for each in batch}

    found = {
        key: own
        for batch in training.corpus.map(over_batch, "Choosing held-out speakers")
        for key, own in batch.items()
    }
    lengths = {key: length for key, (length, _) in found.items()}
    keys = held_out_keys(lengths, training.data.utt2spk, training.data.utt2uniq, HELD_OUT_SHARE)
    is_trained = np.zeros(class_of_id.max() + 1, bool)
    for key in found.keys() - keys:
        is_trained[found[key][1]] = True
    return Jackknife(frozenset(key for key in keys if key in training.data.text and is_trained[found[key][1]].all()))
