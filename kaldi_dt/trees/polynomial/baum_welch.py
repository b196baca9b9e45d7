"""Emission vectors by forward-backward, for one codebook or for several whose likelihoods multiply."""

from collections.abc import Sequence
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
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.emissions import Emissions
from kaldi_dt.trees.polynomial.gaussians import Codebook

_REACH = 1  # How many phones a path may stray from the alignment.
_LEAST_OCCUPANCY = 1e-3
_OWN_SHARE = 0.9


class Stream(NamedTuple):
    columns: Array  # Of the features.
    classifier: Codebook | PolynomialTree
    emissions: Emissions


def own_class_start(class_of_state: Array) -> Emissions:
    """Most of each state's weight on its own class, and the rest spread evenly."""
    own = np.eye(class_of_state.max() + 1)[class_of_state]
    return Emissions.from_dense(_OWN_SHARE * own, np.full(len(own), 1 - _OWN_SHARE), own.mean(axis=0))


def reestimate(
    corpus: Corpus, transitions: TransitionModel, hmms: PhoneHmms | None, streams: Sequence[Stream], title: str
) -> tuple[list[Emissions], float]:
    """One step, and the mean log-likelihood of a frame in its aligned state before it.

    Without `hmms`, and where no path is found, the states are those of the alignment.
    """
    num_states = transitions.num_pdfs
    sizes = [len(stream.emissions.mean) for stream in streams]

    def add_utterance(utterance: Utterance, sums: list[Array]) -> float:
        count, aligned = len(utterance.feats), transitions.ids.pdf[utterance.alignment]
        found = [stream.classifier.likelihoods(utterance.feats[:, stream.columns]) for stream in streams]
        parts = np.empty((len(streams), count, num_states), np.float32)
        for stream, likelihoods, out in zip(streams, found, parts, strict=True):
            stream.emissions.mix(likelihoods, 1.0, out)
        loglikes = parts.sum(axis=0)
        frames, states, shares = np.arange(count), aligned, np.ones(count, np.float32)
        baseline = loglikes[frames, aligned]
        if hmms is not None:
            phones, bounds = transitions.segments(utterance.alignment)
            soft = state_occupancies(hmms, dense_scores(loglikes), phones, bounds, baseline, _REACH, _LEAST_OCCUPANCY)
            frames, states, shares = soft if len(soft[0]) else (frames, states, shares)
        seen, rows = np.unique(states, return_inverse=True)
        for (values, level, _), own, total in zip(found, parts, sums, strict=True):
            over_likelihood = shares * np.exp(level[frames] - own[frames, states])
            total[seen] += csr_array((over_likelihood, (rows, frames)), shape=(len(seen), len(level))) @ values.T
        return float(baseline.sum(dtype=np.float64))

    def over_batch(batch: list[Utterance]) -> Array:
        """As one vector, so that jobs can add them up: the log-likelihood, the frames, and the sums."""
        flat = np.zeros(2 + num_states * sum(sizes))
        flat[:2] = sum(add_utterance(u, by_stream(flat)) for u in batch), sum(len(u.feats) for u in batch)
        return flat

    def by_stream(flat: Array) -> list[Array]:
        return np.split(flat[2:].reshape(num_states, -1), np.cumsum(sizes)[:-1], axis=1)

    totals = np.asarray(sum(corpus.map(over_batch, title, merge=add)))
    counts = (sums * stream.emissions.vectors() for stream, sums in zip(streams, by_stream(totals), strict=True))
    return [Emissions.from_counts(own) for own in counts], totals[0] / totals[1]
