"""Maximum-likelihood training from alignments: the update of mixtures and transitions, and mixing up."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array, offsets_of, row_of_each
from kaldi_dt.training.criterion import ReadableCorpus, Utterance
from kaldi_dt.training.loop import Totals
from kaldi_dt.training.packed_blocks import aligned_statistics
from kaldi_dt.training.statistics import Statistics

# These are Kaldi's defaults, so that equal options give models of equal size.
MIN_VARIANCE = 1e-3
_MIN_WEIGHT = 1e-5
_MIN_GAUSSIAN_COUNT = 10.0
_MIN_FRAMES_PER_GAUSSIAN = 20  # Mixing up gives a pdf no more Gaussians than this allows.
_PERTURBATION = 0.01  # How far the halves of a split Gaussian move, in standard deviations.
_TRANSITION_FLOOR = 0.01
_TRANSITION_MIN_COUNT = 5  # A state with fewer frames keeps its transition probabilities.
_FLOORING_ROUNDS = 3  # Flooring spoils the sum to one, so it alternates with normalising.


class Estimate(NamedTuple):
    """A model after an EM step, with what that step counted."""

    model: Model
    occupancy: Array  # [pdf]: the number of frames.
    loglike: float  # The average of a frame, under the model before the update.


def reestimate(
    model: Model, corpus: ReadableCorpus[Any], title: str, min_count: float = _MIN_GAUSSIAN_COUNT
) -> Estimate:
    """One EM step on the corpus's alignments. `title` is shown with the progress.

    A Gaussian with at most `min_count` frames is removed, unless it is its pdf's last.
    """
    totals = _accumulate(model, corpus, title)
    counts = totals.sums["transitions"]
    if not counts.any():
        remedy = "Check that the transcripts fit the audio, or widen --retry-beam"
        raise InputError("no utterance could be aligned", remedy)
    transitions = _update_transitions(model.transitions, counts)
    gmms = _update_mixtures(model.gmms, totals.stats, min_count)
    occupancy = np.bincount(model.transitions.ids.pdf, counts, model.gmms.num_pdfs)
    return Estimate(Model(transitions, gmms), occupancy, totals.stats.loglike / counts.sum())


def speaker_independent_model(
    model: Model, corpus: ReadableCorpus[Any], unadapted: Callable[[Utterance[Any]], Array]
) -> Model:
    """The counterpart of a speaker-adapted model for unadapted features, Gaussian for Gaussian.

    It is an EM step whose posteriors come from the corpus's features, and whose moments from `unadapted` of them.
    """
    totals = _accumulate(model, corpus, "Alignment model", unadapted)
    transitions = _update_transitions(model.transitions, totals.sums["transitions"])
    return Model(transitions, _update_mixtures(model.gmms, totals.stats, _MIN_GAUSSIAN_COUNT, keep_all=True))


def _accumulate(
    model: Model, corpus: ReadableCorpus[Any], title: str, summed_feats: Callable[[Utterance[Any]], Array] | None = None
) -> Totals:
    """The statistics of the corpus's alignments, and under "transitions" the frames of each transition-id."""
    gmms = model.gmms
    pdf_of_id = model.transitions.ids.pdf

    def over_batch(batch: list[Utterance[Any]]) -> Totals:
        aligned = [utterance for utterance in batch if len(utterance.alignment)]
        if not aligned:
            return Totals(Statistics.zeros(gmms), sums={"transitions": np.zeros(len(pdf_of_id), np.int64)})
        ids = np.concatenate([utterance.alignment for utterance in aligned])
        feats = np.concatenate([utterance.feats for utterance in aligned])
        summed = np.concatenate([summed_feats(utterance) for utterance in aligned]) if summed_feats else None
        stats = aligned_statistics(gmms, feats, pdf_of_id[ids], summed)
        return Totals(stats, sums={"transitions": np.bincount(ids, minlength=len(pdf_of_id))})

    return reduce(Totals.add, corpus.map(over_batch, title, merge=Totals.add))


def _update_transitions(transitions: TransitionModel, counts: Array) -> TransitionModel:
    """`counts` has the frames of each transition-id, of which 0 is not used."""
    state = transitions.ids.state[1:]
    counts = counts[1:].astype(np.float64)
    has_enough = np.bincount(state, counts)[state] >= _TRANSITION_MIN_COUNT
    probabilities = np.where(has_enough, counts, 1.0)  # The ones only avoid 0 / 0 in states that are not updated.
    for _ in range(_FLOORING_ROUNDS):
        probabilities = np.maximum(probabilities / np.bincount(state, probabilities)[state], _TRANSITION_FLOOR)
    log_probs = np.where(has_enough, np.log(probabilities), transitions.log_probs[1:])
    return transitions.with_log_probs(np.append(0, log_probs))


def _update_mixtures(gmms: DiagGmms, stats: Statistics, min_count: float, keep_all: bool = False) -> DiagGmms:
    """A Gaussian with too few frames is removed, or with `keep_all` keeps its mean and variance."""
    pdf = row_of_each(gmms.offsets)
    counts = stats.numerator
    updated = (counts > min_count) & (counts > _MIN_WEIGHT * np.bincount(pdf, counts)[pdf])
    means = gmms.means.copy()
    variances = gmms.variances.copy()
    means[updated] = stats.sum_x[updated] / counts[updated, None]
    mean_squares = stats.sum_x2[updated] / counts[updated, None]
    variances[updated] = np.maximum(mean_squares - means[updated] ** 2, MIN_VARIANCE)

    kept = np.ones_like(updated) if keep_all else updated.copy()
    kept[_heaviest(counts, pdf, gmms.offsets[:-1])] = True
    weights = np.maximum(counts[kept], _MIN_WEIGHT)
    weights /= np.bincount(pdf[kept], weights)[pdf[kept]]
    return DiagGmms.from_moments(offsets_of(np.bincount(pdf[kept])), weights, means[kept], variances[kept])


def _heaviest(weights: Array, pdf: Array, starts: Array) -> Array:
    """The index of the heaviest Gaussian of some pdfs, given as where they start when Gaussians are sorted by pdf."""
    return np.lexsort((-weights, pdf))[starts]


def mix_up(gmms: DiagGmms, occupancy: Array, total: int, power: float, seed: int) -> DiagGmms:
    """Split the heaviest Gaussians until there are about `total`.

    They are shared out among the pdfs in proportion to the (pdfs,) `occupancy` raised to `power`.
    """
    targets = _target_sizes(occupancy, total, power)
    random = np.random.default_rng(seed)
    pdf = row_of_each(gmms.offsets)
    weights = gmms.weights.astype(np.float64)
    means = gmms.means.copy()
    variances = gmms.variances.copy()
    while True:
        sizes = np.bincount(pdf)
        growing = np.flatnonzero(sizes < targets)
        if not len(growing):
            break
        # Each round splits one Gaussian in every pdf that needs more, and puts the new halves at the end.
        split = _heaviest(weights, pdf, offsets_of(sizes)[growing])
        step = _PERTURBATION * np.sqrt(variances[split]) * random.standard_normal((len(split), gmms.dim))
        weights[split] /= 2
        means[split] -= step
        pdf = np.append(pdf, growing)
        weights = np.append(weights, weights[split])
        means = np.vstack([means, means[split] + 2 * step])
        variances = np.vstack([variances, variances[split]])
    order = np.argsort(pdf, kind="stable")
    return DiagGmms.from_moments(offsets_of(sizes), weights[order], means[order], variances[order])


def _target_sizes(occupancy: Array, total: int, power: float) -> Array:
    """The number of Gaussians for each pdf.

    Every pdf has one. Each further one goes to the pdf with the most `occupancy ** power` for each Gaussian that it
    has so far. Ranking all the possible additions at once gives the same result as taking them one by one.
    """
    num_pdfs = len(occupancy)
    max_sizes = np.minimum(np.ceil(occupancy / _MIN_FRAMES_PER_GAUSSIAN) - 1, total).clip(1).astype(np.int64)
    offsets = offsets_of(max_sizes - 1)
    pdf = row_of_each(offsets)  # This has an entry for each possible addition.
    size_before = np.arange(len(pdf)) - offsets[pdf] + 1
    priority = occupancy[pdf] ** power / size_before
    added = np.argsort(-priority, kind="stable")[: max(total - num_pdfs, 0)]
    return 1 + np.bincount(pdf[added], minlength=num_pdfs)
