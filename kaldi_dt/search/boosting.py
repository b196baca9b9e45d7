"""Raising the likelihood of some phones, as Kaldi's gmm-boost-silence does for silence before alignment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores, Scorer, dense_scores, loglike_matrix
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array, row_of_each


def boost_phones(scorer: Scorer, transitions: TransitionModel, phones: Sequence[int] | Array, factor: float) -> Scorer:
    """A scorer like `scorer`, in which every pdf of `phones` is `factor` times as likely."""
    ids = transitions.ids
    is_boosted = np.isin(np.arange(scorer.num_pdfs), ids.pdf[np.isin(ids.phone, phones)])
    if not isinstance(scorer, DiagGmms):
        log_factors = np.float32(np.log(factor)) * is_boosted
        return _BoostedScorer(scorer, log_factors, scorer.num_pdfs, scorer.dim)
    if factor == 1:
        return scorer
    # Scaling the mixture weights keeps it a GMM, of which the search scores only the pdfs that it needs.
    weights = scorer.weights * np.where(is_boosted[row_of_each(scorer.offsets)], factor, 1)
    return DiagGmms.from_natural(scorer.offsets, weights, scorer.means_invvars, scorer.inv_vars)


@dataclass(frozen=True)
class _BoostedScorer:
    scorer: Scorer
    log_factors: Array  # [pdf]
    num_pdfs: int
    dim: int

    def score(self, feats: Array) -> FrameScores:
        return dense_scores(loglike_matrix(self.scorer.score(feats)) + self.log_factors)
