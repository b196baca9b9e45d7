"""Judging training on speakers that the model has not seen, without training a second ML system.

The starting model was trained on every speaker, so it is too good on any that are held out later. Its *twin* is that
model with their share of the maximum-likelihood statistics taken out. The twin is then trained as the model is, but
only on the other speakers, and is judged on the held-out ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, pdf_moments
from kaldi_dt.numeric.arrays import Array, row_of_each
from kaldi_dt.training.criterion import Corpus, Criterion, ReadableCorpus, Utterance
from kaldi_dt.training.loop import outcomes_of
from kaldi_dt.training.packed_blocks import aligned_statistics
from kaldi_dt.training.statistics import Statistics

T = TypeVar("T")
_PDF_FRAMES = 3.0  # So many frames of its pdf stand in where a Gaussian has lost its own.
_LEAST_NOISE = 2.0  # A rise of fewer expected errors can come from a single word.


@dataclass(frozen=True)
class _Part:
    """The utterances of a corpus that are, or are not, among `keys`. It can only be read."""

    corpus: Corpus[Any]
    keys: frozenset[str]
    among: bool

    def map(
        self, function: Callable[[list[Utterance]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        keys, among = self.keys, self.among  # The functions below may travel to a job, and the corpus must not.

        def over_batch(batch: list[Utterance]) -> list[T]:
            own = [utterance for utterance in batch if (utterance.key in keys) == among]
            return [function(own)] if own else []

        def merged(first: list[T], second: list[T]) -> list[T]:
            return [merge(*first, *second)] if merge and first and second else first + second

        return (result for results in self.corpus.map(over_batch, title, merged) for result in results)


@dataclass(frozen=True)
class Jackknife:
    """Makes a model's twin, and judges it on the held-out speakers."""

    held_out: frozenset[str]  # The keys of their utterances.

    def training_part(self, corpus: Corpus[Any]) -> ReadableCorpus[Any]:
        return _Part(corpus, self.held_out, False)

    def held_out_part(self, corpus: Corpus[Any]) -> ReadableCorpus[Any]:
        return _Part(corpus, self.held_out, True)

    def first_twin(self, gmms: DiagGmms, pdf_of_id: Array, corpus: Corpus[Any]) -> DiagGmms:
        """`gmms` as they would be had the held-out speakers not been there. `pdf_of_id` is indexed by transition-id."""

        def over_batch(batch: list[Utterance]) -> Statistics:
            feats = np.concatenate([utterance.feats for utterance in batch])
            alignments = np.concatenate([utterance.alignment for utterance in batch])
            return aligned_statistics(gmms, feats, pdf_of_id[alignments])

        stats = Statistics.zeros(gmms)
        estimates = []
        for among in (False, True):
            for part in _Part(corpus, self.held_out, among).map(over_batch, "Taking out held-out speakers", _added):
                stats.add(part)
            estimates.append(_estimate(gmms, stats))
        without, with_all = estimates
        return _moved(gmms, with_all, without)

    def loss(self, twin: DiagGmms, criterion: Criterion[Any], corpus: Corpus[Any]) -> float:
        """The twin's `expected_errors` on the held-out speakers, which `criterion` must have among its sums."""

        def over_batch(batch: list[Utterance]) -> float:
            return sum(outcome.sums["expected_errors"] for outcome in outcomes_of(twin, criterion, batch))

        return sum(self.held_out_part(corpus).map(over_batch, "Judging on held-out speakers"))


def has_overtrained(losses: Sequence[float]) -> bool:
    """Whether the last of a twin's held-out counts of errors is above the least by more than that one's deviation."""
    least = min(losses)
    return losses[-1] - least > max(_LEAST_NOISE, math.sqrt(least))


def _added(first: Statistics, second: Statistics) -> Statistics:
    first.add(second)
    return first


def _estimate(gmms: DiagGmms, stats: Statistics) -> DiagGmms:
    """The maximum-likelihood mixtures of `stats`, with a few frames of each pdf as a whole in each of its Gaussians."""
    pdf = row_of_each(gmms.offsets)
    starts = gmms.offsets[:-1]
    pdf_mean, pdf_square = (moments[pdf] for moments in pdf_moments(gmms))
    counts = stats.numerator + _PDF_FRAMES
    means = (stats.sum_x + _PDF_FRAMES * pdf_mean) / counts[:, None]
    variances = (stats.sum_x2 + _PDF_FRAMES * pdf_square) / counts[:, None] - means**2
    variances = np.maximum(variances, gmms.variances * _PDF_FRAMES / counts[:, None])
    return DiagGmms.from_moments(gmms.offsets, counts / np.add.reduceat(counts, starts)[pdf], means, variances)


def _moved(gmms: DiagGmms, before: DiagGmms, after: DiagGmms) -> DiagGmms:
    """`gmms` changed as `before` was changed into `after`."""
    ratios = np.divide(after.weights, before.weights, out=np.ones(len(gmms.weights)), where=before.weights > 0)
    weights = gmms.weights * ratios
    weights /= np.add.reduceat(weights, gmms.offsets[:-1])[row_of_each(gmms.offsets)]
    means = gmms.means + (after.means - before.means)
    return DiagGmms.from_moments(gmms.offsets, weights, means, gmms.variances * (after.variances / before.variances))
