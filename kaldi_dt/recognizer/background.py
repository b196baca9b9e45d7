"""A model of any speech at all. Words that fit worse than it does are probably not what was said."""

from functools import cached_property

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores, Scorer, dense_scores, loglike_matrix
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array, offsets_of, row_of_each
from kaldi_dt.training.sharing import state_groups

# In log-likelihood a frame.
_GARBAGE_LEAD = 1.5  # Over the background. The right words lead it by several, and wrong ones hardly.
_BELOW_BEST_PDF = 6.0  # Where the background of a model without Gaussians lies.


class Background:
    """For Gaussians it is a mixture with one for each state of each phone; for other models it follows the best pdf."""

    def __init__(self, scorer: Scorer, transitions: TransitionModel, phones: PhoneSet) -> None:
        self._scorer = scorer
        ids = transitions.ids
        self._pause_pdfs = np.unique(ids.pdf[1:][np.isin(ids.phone[1:], phones.optional_silence)])
        self._mixture = _pooled(scorer, state_groups(transitions, phones)) if isinstance(scorer, DiagGmms) else None

    def loglikes(self, feats: Array, scores: FrameScores) -> Array:
        """[frame], on the scale of the model's `scores` of the same features."""
        if self._mixture:
            return loglike_matrix(self._mixture.score(feats))[:, 0]
        return loglike_matrix(scores).max(axis=1) - _BELOW_BEST_PDF

    def scores_with_garbage(self, feats: Array) -> FrameScores:
        """The model's scores, but a pause may also hold speech that the transcript does not have."""
        if self._mixture:
            return self._gmms_with_garbage.score(feats)
        scores = self._scorer.score(feats)
        garbage = self.loglikes(feats, scores)[:, None] + _GARBAGE_LEAD
        matrix = loglike_matrix(scores)
        matrix[:, self._pause_pdfs] = np.maximum(matrix[:, self._pause_pdfs], garbage)
        return dense_scores(matrix)

    @cached_property
    def _gmms_with_garbage(self) -> DiagGmms:
        gmms, mixture = self._scorer, self._mixture
        assert isinstance(gmms, DiagGmms) and mixture
        size, copies = len(mixture.weights), len(self._pause_pdfs)
        pdfs = np.append(row_of_each(gmms.offsets), np.repeat(self._pause_pdfs, size))
        order = np.argsort(pdfs, kind="stable")
        parts = zip(
            (gmms.weights, gmms.means_invvars, gmms.inv_vars),
            (mixture.weights * np.exp(_GARBAGE_LEAD), mixture.means_invvars, mixture.inv_vars),
            strict=True,
        )
        parameters = (np.concatenate([own, *[added] * copies])[order] for own, added in parts)
        return DiagGmms.from_natural(offsets_of(np.bincount(pdfs)), *parameters)


def _pooled(gmms: DiagGmms, groups: Array) -> DiagGmms:
    """One mixture, with the moments of each of the `groups` [pdf] as a Gaussian."""
    group = np.unique(groups, return_inverse=True)[1][row_of_each(gmms.offsets)]
    members = (group == np.arange(group.max() + 1)[:, None]) * gmms.weights
    members /= members.sum(axis=1, keepdims=True)
    means = members @ gmms.means
    variances = members @ (gmms.variances + (gmms.means - means[group]) ** 2)
    return DiagGmms.from_moments([0, len(means)], np.full(len(means), 1 / len(means)), means, variances)
