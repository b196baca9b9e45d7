"""Maximum-likelihood training from alignments: the update of mixtures and transitions, and mixing up."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array, offsets_of, row_of_each
from kaldi_dt.errors import InputError
from kaldi_dt.training.criterion import Corpus, Outcome, Utterance
from kaldi_dt.training.loop import accumulate
from kaldi_dt.training.statistics import Posteriors, Statistics

# Kaldi's defaults, so that equal options give models of equal size.
MIN_VARIANCE = 1e-3
_MIN_WEIGHT = 1e-5
_FRAMES_A_GAUSSIAN = 20  # A pdf is not split further than this.
_PERTURBATION = 0.01  # Of a split mean, in standard deviations.
_TRANSITION_FLOOR, _TRANSITION_MIN_COUNT = 0.01, 5


class Estimate(NamedTuple):
    model: Model
    occupancy: Array  # Frames for each pdf.
    loglike: float  # For a frame, under the model before the update.


def reestimate(model: Model, corpus: Corpus, title: str, min_count: float = 10.0) -> Estimate:
    """One EM step. A Gaussian with at most `min_count` frames is removed, unless it is its pdf's last."""
    ids = model.transitions.ids

    def aligned(utterance: Utterance, scores: FrameScores) -> Outcome:
        frames = np.arange(len(utterance.alignment), dtype=np.int32)
        posteriors = Posteriors(frames, ids.pdf[utterance.alignment], np.ones(len(frames), np.float32))
        return Outcome(posteriors, {"transitions": np.bincount(utterance.alignment, minlength=len(ids.pdf))})

    totals = accumulate(model.gmms, aligned, corpus, title)
    counts = totals.sums["transitions"]
    if not counts.any():
        raise InputError(
            "no utterance could be aligned", "Check that the transcripts fit the audio, or widen --retry-beam"
        )
    updated = Model(
        _update_transitions(model.transitions, counts), _update_mixtures(model.gmms, totals.stats, min_count)
    )
    return Estimate(updated, np.bincount(ids.pdf, counts, model.gmms.num_pdfs), totals.stats.loglike / counts.sum())


def _update_transitions(transitions: TransitionModel, counts: Array) -> TransitionModel:
    state, counts = transitions.ids.state[1:], counts[1:].astype(np.float64)
    enough = np.bincount(state, counts)[state] >= _TRANSITION_MIN_COUNT
    chances = counts + ~enough
    for _ in range(3):
        chances = np.maximum(chances / np.bincount(state, chances)[state], _TRANSITION_FLOOR)
    return transitions.with_log_probs(np.append(0, np.where(enough, np.log(chances), transitions.log_probs[1:])))


def _update_mixtures(gmms: DiagGmms, stats: Statistics, min_count: float) -> DiagGmms:
    pdf, counts = row_of_each(gmms.offsets), stats.numerator
    sound = (counts > min_count) & (counts > _MIN_WEIGHT * np.bincount(pdf, counts)[pdf])
    means, variances = gmms.means, gmms.variances
    means[sound] = stats.sum_x[sound] / counts[sound, None]
    variances[sound] = np.maximum(stats.sum_x2[sound] / counts[sound, None] - means[sound] ** 2, MIN_VARIANCE)
    kept = sound.copy()
    kept[np.lexsort((-counts, pdf))[gmms.offsets[:-1]]] = True
    weights = np.maximum(counts[kept], _MIN_WEIGHT)
    weights /= np.bincount(pdf[kept], weights)[pdf[kept]]
    return DiagGmms.from_moments(offsets_of(np.bincount(pdf[kept])), weights, means[kept], variances[kept])


def mix_up(gmms: DiagGmms, occupancy: Array, total: int, power: float, seed: int) -> DiagGmms:
    """Split the heaviest Gaussians until there are about `total`, shared out by occupancy to the `power`."""
    most = np.minimum(np.ceil(occupancy / _FRAMES_A_GAUSSIAN) - 1, total).clip(1).astype(np.int64)
    further = offsets_of(most - 1)  # Each Gaussian that a pdf may have after its first is a claim.
    claimant = row_of_each(further)
    strength = occupancy[claimant] ** power / (np.arange(len(claimant)) - further[claimant] + 1)
    granted = np.argsort(-strength, kind="stable")[: max(total - gmms.num_pdfs, 0)]
    targets = 1 + np.bincount(claimant[granted], minlength=gmms.num_pdfs)

    random, pdf = np.random.default_rng(seed), row_of_each(gmms.offsets)
    weights, means, variances = gmms.weights.astype(np.float64), gmms.means, gmms.variances
    while len(short := np.flatnonzero((sizes := np.bincount(pdf)) < targets)):
        split = np.lexsort((-weights, pdf))[offsets_of(sizes)[short]]
        step = _PERTURBATION * np.sqrt(variances[split]) * random.standard_normal((len(split), gmms.dim))
        weights[split] /= 2
        means[split] -= step
        pdf, weights = np.append(pdf, short), np.append(weights, weights[split])
        means = np.vstack([means, means[split] + 2 * step])
        variances = np.vstack([variances, variances[split]])
    order = np.argsort(pdf, kind="stable")
    return DiagGmms.from_moments(offsets_of(sizes), weights[order], means[order], variances[order])


def boost_pdfs(gmms: DiagGmms, pdfs: Array, factor: float) -> DiagGmms:
    if factor == 1:
        return gmms
    weights = gmms.weights * np.where(np.isin(row_of_each(gmms.offsets), pdfs), factor, 1)
    return DiagGmms.from_natural(gmms.offsets, weights, gmms.means_invvars, gmms.inv_vars)
