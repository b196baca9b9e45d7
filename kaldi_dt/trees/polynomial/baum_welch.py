"""Emission vectors by forward-backward, for one codebook or for several whose likelihoods multiply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.search.chains import PhoneHmms
from kaldi_dt.search.trellis import state_occupancies
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.trees.callbacks import Remember
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.gaussians import Codebook

_MAX_STRAY = 1  # How many phones a path may stray from the alignment.
_MIN_OCCUPANCY = 1e-3
_OWN_CLASS_WEIGHT = 0.9


class Stream(NamedTuple):
    """A part of the features, with its own codewords and emission vectors."""

    columns: Array  # The columns of the features that the classifier sees.
    classifier: Codebook | PolynomialTree
    emissions: EmissionVectors


def initial_emissions(class_of_state: Array) -> EmissionVectors:
    """Put most of each state's weight on its own class, and spread the rest over all classes."""
    own = np.eye(class_of_state.max() + 1)[class_of_state]
    return EmissionVectors.from_dense(
        _OWN_CLASS_WEIGHT * own, np.full(len(own), 1 - _OWN_CLASS_WEIGHT), own.mean(axis=0)
    )


def reestimate(
    corpus: Corpus, transitions: TransitionModel, hmms: PhoneHmms | None, streams: Sequence[Stream], title: str
) -> tuple[list[EmissionVectors], float]:
    """Do one iteration of Baum-Welch.

    Returns each stream's new emission vectors, and the mean log-likelihood of a frame in its aligned state under the
    old ones. Without `hmms`, and where no path is found, the states are those of the alignment.
    """
    num_states = transitions.num_pdfs
    sizes = [len(stream.emissions.mean) for stream in streams]

    def add_utterance(utterance: Utterance, sums: list[Array]) -> float:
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
        # Each codeword's likelihood is summed with the weight occupancy / likelihood of the state.
        seen, rows = np.unique(states, return_inverse=True)
        for (values, level, _), state_loglikes, total in zip(codeword_likelihoods, stream_loglikes, sums, strict=True):
            over_likelihood = occupancies * np.exp(level[frames] - state_loglikes[frames, states])
            total[seen] += csr_array((over_likelihood, (rows, frames)), shape=(len(seen), len(level))) @ values.T
        return float(baseline.sum(dtype=np.float64))

    def over_batch(batch: list[Utterance]) -> Array:
        """The log-likelihood, the number of frames and the sums, in one vector that jobs can add up."""
        totals = np.zeros(2 + num_states * sum(sizes))
        totals[0] = sum(add_utterance(utterance, by_stream(totals)) for utterance in batch)
        totals[1] = sum(len(utterance.feats) for utterance in batch)
        return totals

    def by_stream(totals: Array) -> list[Array]:
        return np.split(totals[2:].reshape(num_states, -1), np.cumsum(sizes)[:-1], axis=1)

    totals = np.asarray(sum(corpus.map(over_batch, title, merge=add)))
    emissions = []
    for stream, sums in zip(streams, by_stream(totals), strict=True):
        emissions.append(EmissionVectors.from_counts(sums * stream.emissions.vectors()))
    return emissions, totals[0] / totals[1]


@dataclass(frozen=True, eq=False)
class EmissionTrainer:
    """Iterates `reestimate` over a corpus, with a checkpoint after each iteration."""

    corpus: Corpus
    transitions: TransitionModel
    hmms: PhoneHmms
    num_iters: int
    remember: Remember
    report: Callable[[str, int, float], None]  # It is given the pass's name, the iteration and the log-likelihood.

    def train(self, name: str, streams: list[Stream], first_iteration: int) -> list[Stream]:
        """Return the streams with trained emission vectors. Iteration 0 takes the states from the alignments."""
        for iteration in range(first_iteration, self.num_iters + 1):
            hmms = self.hmms if iteration > 0 else None
            step = partial(reestimate, self.corpus, self.transitions, hmms, streams, iteration_title(name, iteration))
            emissions, loglike = self.remember((name, iteration), step)
            streams = [stream._replace(emissions=new) for stream, new in zip(streams, emissions, strict=True)]
            self.report(name, iteration, loglike)
        return streams

    def second_pass(self, classifier: Codebook | PolynomialTree, class_of_state: Array) -> EmissionVectors:
        """Train the emission vectors over a classifier that has one codeword for each class of states."""
        stream = Stream(np.arange(classifier.dim), classifier, initial_emissions(class_of_state))
        return self.train("second_pass", [stream], first_iteration=1)[0].emissions


def iteration_title(name: str, iteration: int) -> str:
    """A title such as "First pass, iteration 2"."""
    return f"{name.replace('_', ' ').capitalize()}, iteration {iteration}"
