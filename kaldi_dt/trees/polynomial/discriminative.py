"""Discriminative training of a semi-continuous HMM: its emission vectors, and its Gaussians if it has any."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.errors import error_context
from kaldi_dt.numeric.arrays import offsets_of, row_of_each
from kaldi_dt.training.criterion import Outcome, Prepared, ReadableCorpus, Utterance
from kaldi_dt.training.ebw import Ebw, updated_weights
from kaldi_dt.training.sharpness import SAMPLE_FRAMES, lead_over_rivals
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.gaussians import Codebook
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.quadratic import moments_of
from kaldi_dt.trees.polynomial.statistics import SchmmStatistics

_LARGEST_LOG_STEP = 0.5  # Of a variance in any direction, in one iteration.


def accumulate(
    model: Schmm,
    criterion: Callable[[Utterance[Prepared], FrameScores], Outcome],
    corpus: ReadableCorpus[Prepared],
    title: str,
) -> SchmmStatistics:
    """One pass over the corpus: the statistics of the posteriors that `criterion` gives under `model`."""

    def over_batch(batch: list[Utterance[Prepared]]) -> SchmmStatistics:
        stats = SchmmStatistics.zeros(model)
        for utterance in batch:
            loglikes = np.empty((len(utterance.feats), model.num_pdfs), np.float32)
            with error_context(key=utterance.key):
                parts = list(model.score_parts(utterance.feats, loglikes))
                outcome = criterion(utterance, dense_scores(loglikes))
            stats.accumulate(model.emissions, parts, outcome.posteriors)
            stats.sums.update({"utterances": 1, "frames": len(loglikes), **outcome.sums})
        return stats

    totals = SchmmStatistics.zeros(model)
    for part in corpus.map(over_batch, title, merge=SchmmStatistics.add):
        totals.add(part)
    return totals


def update(model: Schmm, stats: SchmmStatistics, ebw: Ebw, iteration: int) -> Schmm:
    """The model after one step of extended Baum-Welch."""
    updated = model
    if ebw.weight_tau is not None:
        updated = replace(updated, emissions=_updated_emissions(model.emissions, stats, ebw.weight_tau))
    if isinstance(model.classifier, Codebook):
        updated = replace(updated, classifier=_updated_gaussians(model.classifier, stats, ebw, iteration))
        if ebw.keep_sharpness:
            updated = _as_sharp_as(updated, model, model.classifier)
    return updated


def _updated_emissions(emissions: EmissionVectors, stats: SchmmStatistics, tau: float) -> EmissionVectors:
    """Each state is a mixture of its entries and, as one more component, of the rest."""
    ends = emissions.offsets[1:]
    offsets = offsets_of(np.diff(emissions.offsets) + 1)
    weights = updated_weights(
        offsets,
        np.insert(emissions.weights, ends, emissions.rest),
        np.insert(stats.entry_counts, ends, stats.rest_counts, axis=0),
        tau,
    ).astype(np.float32)
    is_rest = np.diff(row_of_each(offsets), append=-1) != 0
    return emissions._replace(weights=weights[~is_rest], rest=weights[is_rest])


def _updated_gaussians(codebook: Codebook, stats: SchmmStatistics, ebw: Ebw, iteration: int) -> Codebook:
    """The means take EBW's step. The covariances take its first-order term in their logarithm, and so stay positive."""
    means, covariances = codebook.gaussians()
    dim = codebook.dim
    moments = moments_of(stats.term_sums, dim)
    # Each Gaussian's statistics go to the space where it has mean 0 and unit covariance.
    roots = np.linalg.cholesky(covariances)
    whitening = np.zeros(moments.shape)
    whitening[:, 0, 0] = 1
    whitening[:, 1:, 1:] = np.linalg.inv(roots)
    whitening[:, 1:, :1] = -whitening[:, 1:, 1:] @ means[:, :, None]
    moments = whitening @ moments @ whitening.swapaxes(1, 2)

    numerator, denominator = stats.gaussian_counts.T
    constants = ebw.prior_count + ebw.constants(denominator, iteration)
    steps = 1 / np.maximum(numerator - denominator + constants, np.maximum(denominator, 1))
    means = means + steps[:, None] * (roots @ moments[:, 1:, :1])[:, :, 0]
    if ebw.variance_tau:
        tau = ebw.variance_tau * (dim + 1) / 2  # A full covariance has so many times the values of a diagonal one.
        steps *= (numerator + denominator) / (numerator + denominator + tau)
    slopes, directions = np.linalg.eigh(moments[:, 1:, 1:] - moments[:, :1, :1] * np.eye(dim))
    growth = np.exp(np.clip(steps[:, None] * slopes, -_LARGEST_LOG_STEP, _LARGEST_LOG_STEP))
    directions = roots @ directions
    return Codebook.from_gaussians(means, (directions * growth[:, None]) @ directions.swapaxes(1, 2))


def _as_sharp_as(model: Schmm, start: Schmm, codebook: Codebook) -> Schmm:
    """`model` with the scale that gives it the sharpness of `start`, on frames drawn from the latter's `codebook`."""
    random = np.random.default_rng(0)
    means, covariances = codebook.gaussians()
    chosen = random.integers(len(means), size=SAMPLE_FRAMES)
    noise = np.linalg.cholesky(covariances[chosen]) @ random.standard_normal((SAMPLE_FRAMES, codebook.dim, 1))
    frames = (means[chosen] + noise[:, :, 0]).astype(np.float32)
    wanted, now = (lead_over_rivals(replace(each, projection=None).score(frames).dense) for each in (start, model))
    return replace(model, scale=float(np.float32(model.scale * wanted / now))) if wanted > 0 and now > 0 else model
