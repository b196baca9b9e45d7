"""Emission vectors by forward-backward, for one codebook or for several whose likelihoods multiply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.search.chains import PhoneHmms
from kaldi_dt.search.trellis import state_occupancies
from kaldi_dt.training.criterion import ReadableCorpus, Utterance
from kaldi_dt.training.statistics import Posteriors
from kaldi_dt.trees.callbacks import Checkpointed
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.gaussians import Codebook
from kaldi_dt.trees.polynomial.model import Schmm, ScoredPart
from kaldi_dt.trees.polynomial.quadratic import moments_of
from kaldi_dt.trees.polynomial.statistics import SchmmStatistics

_MAX_STRAY = 1  # How many phones a path may stray from the alignment.
_MIN_OCCUPANCY = 1e-3
_OWN_CLASS_WEIGHT = 0.9


class Stream(NamedTuple):
    """A part of the features, with its own codewords and emission vectors."""

    columns: Array  # The columns of the features that the classifier sees.
    classifier: Codebook | PolynomialTree
    emissions: EmissionVectors


class Reestimate(NamedTuple):
    """The outcome of one iteration."""

    emissions: list[EmissionVectors]  # For each stream.
    loglike: float  # Of the mean frame in its aligned state, before the iteration.
    moments: Array | None  # [codeword, 1 + dim, 1 + dim]: of the frames that each codeword took, if asked for.


def initial_emissions(class_of_state: Array) -> EmissionVectors:
    """Put most of each state's weight on its own class, and spread the rest over all classes."""
    own = np.eye(class_of_state.max() + 1)[class_of_state]
    return EmissionVectors.from_dense(
        _OWN_CLASS_WEIGHT * own, np.full(len(own), 1 - _OWN_CLASS_WEIGHT), own.mean(axis=0)
    )


def uniform_emissions(num_states: int, num_codewords: int) -> EmissionVectors:
    return EmissionVectors.from_counts(np.zeros((num_states, num_codewords)))


def reestimate(
    corpus: ReadableCorpus,
    transitions: TransitionModel,
    hmms: PhoneHmms | None,
    streams: Sequence[Stream],
    title: str,
    every: int = 1,
    with_moments: bool = False,
) -> Reestimate:
    """Do one iteration of Baum-Welch, on about one utterance in `every`. `with_moments` is for a single stream.

    Without `hmms`, and where no path is found, the states are those of the alignment.
    """
    num_states = transitions.num_pdfs
    sizes = [len(stream.emissions.mean) for stream in streams]

    model = Schmm(streams[0].classifier, streams[0].emissions)

    def add_utterance(utterance: Utterance, sums: list[Array], stats: SchmmStatistics | None) -> float:
        num_frames = len(utterance.feats)
        aligned = transitions.ids.pdf[utterance.alignment]
        codeword_likelihoods = [stream.classifier.likelihoods(utterance.feats[:, stream.columns]) for stream in streams]
        stream_loglikes = np.empty((len(streams), num_frames, num_states), np.float32)
        for stream, likelihoods, out in zip(streams, codeword_likelihoods, stream_loglikes, strict=True):
            stream.emissions.mix(likelihoods, 1.0, out)
        loglikes = stream_loglikes.sum(axis=0)
        frames = np.arange(num_frames)
        states = aligned
        occupancies = np.ones(num_frames, np.float32)
        baseline = loglikes[frames, aligned]
        if hmms is not None:
            phones, bounds = transitions.segments(utterance.alignment)
            found = state_occupancies(
                hmms, dense_scores(loglikes), phones, bounds, baseline, _MAX_STRAY, _MIN_OCCUPANCY
            )
            if len(found[0]):
                frames, states, occupancies = found
        if stats:
            whole = ScoredPart(0, utterance.feats, codeword_likelihoods[0])
            stats.accumulate(model.emissions, [whole], Posteriors(frames, states, occupancies))
        # Each codeword's likelihood is summed with the weight occupancy / likelihood of the state.
        seen, rows = np.unique(states, return_inverse=True)
        for (values, level, _), state_loglikes, total in zip(codeword_likelihoods, stream_loglikes, sums, strict=True):
            over_likelihood = occupancies * np.exp(level[frames] - state_loglikes[frames, states])
            total[seen] += csr_array((over_likelihood, (rows, frames)), shape=(len(seen), len(level))) @ values.T
        return float(baseline.sum(dtype=np.float64))

    def over_batch(batch: list[Utterance]) -> _Totals:
        taken = [utterance for utterance in batch if seed_of(utterance.key) % every == 0]
        sums = np.zeros((num_states, sum(sizes)))
        stats = SchmmStatistics.zeros(model) if with_moments else None
        loglike = sum(add_utterance(utterance, by_stream(sums), stats) for utterance in taken)
        frames = sum(len(utterance.feats) for utterance in taken)
        return _Totals(loglike, frames, sums, stats.term_sums if stats else np.zeros(()))

    def by_stream(sums: Array) -> list[Array]:
        return np.split(sums, np.cumsum(sizes)[:-1], axis=1)

    totals = reduce(_Totals.plus, corpus.map(over_batch, title, merge=_Totals.plus))
    if not totals.frames:
        return reestimate(corpus, transitions, hmms, streams, title, every // 2, with_moments)
    emissions = []
    for stream, sums in zip(streams, by_stream(totals.sums), strict=True):
        emissions.append(EmissionVectors.from_counts(sums * stream.emissions.vectors()))
    moments = moments_of(totals.term_sums, model.dim) if with_moments else None
    return Reestimate(emissions, totals.loglike / totals.frames, moments)


class _Totals(NamedTuple):
    loglike: float
    frames: int
    sums: Array  # [state, codeword of all the streams]
    term_sums: Array

    def plus(self, other: "_Totals") -> "_Totals":
        return _Totals(*map(add, self, other))


@dataclass(frozen=True, eq=False)
class EmissionTrainer:
    """Iterates `reestimate` over a corpus, with a checkpoint after each iteration."""

    corpus: ReadableCorpus
    transitions: TransitionModel
    hmms: PhoneHmms
    num_iters: int
    checkpointed: Checkpointed
    report: Callable[[str, int, float], None]  # It is given the pass's name, the iteration and the log-likelihood.

    def train(self, name: str, streams: list[Stream], first_iteration: int, every: int = 1) -> list[Stream]:
        """Return the streams with emission vectors that are trained on about one utterance in `every`."""
        for iteration in range(first_iteration, self.num_iters + 1):
            emissions = self._iterate(name, iteration, streams, every).emissions
            streams = [stream._replace(emissions=new) for stream, new in zip(streams, emissions, strict=True)]
        return streams

    def second_pass(self, classifier: Codebook | PolynomialTree, class_of_state: Array) -> EmissionVectors:
        """Train the emission vectors over a classifier that has one codeword for each class of states."""
        stream = Stream(np.arange(classifier.dim), classifier, initial_emissions(class_of_state))
        return self.train("second_pass", [stream], first_iteration=1)[0].emissions

    def second_pass_with_gaussians(
        self, moments: Array, fit: Callable[[Array], Codebook]
    ) -> tuple[Codebook, EmissionVectors]:
        """Train Gaussians and emission vectors together, so that states come to share the parts of their classes.

        The Gaussians start from the classes' `moments`, and `fit` makes them from any moments.
        """
        one_frame = moments / moments[:, :1, :1]  # It keeps a Gaussian that loses all others where it was.
        codebook = fit(moments)
        stream = Stream(np.arange(codebook.dim), codebook, uniform_emissions(self.transitions.num_pdfs, len(moments)))
        for iteration in range(self.num_iters + 1):
            (emissions,), _, taken = self._iterate("second_pass", iteration, [stream], with_moments=iteration > 0)
            if taken is not None:
                codebook = fit(taken + one_frame)
            stream = stream._replace(classifier=codebook, emissions=emissions)
        return codebook, stream.emissions

    def _iterate(
        self, name: str, iteration: int, streams: list[Stream], every: int = 1, with_moments: bool = False
    ) -> Reestimate:
        """Iteration 0 takes the states from the alignments."""
        hmms = self.hmms if iteration > 0 else None
        title = iteration_title(name, iteration)
        step = partial(reestimate, self.corpus, self.transitions, hmms, streams, title, every, with_moments)
        outcome = self.checkpointed((name, iteration), step)
        self.report(name, iteration, outcome.loglike)
        return outcome


def iteration_title(name: str, iteration: int) -> str:
    """A title such as "First pass, iteration 2"."""
    return f"{name.replace('_', ' ').capitalize()}, iteration {iteration}"
