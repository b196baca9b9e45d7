"""A cheap forecast of what it costs a string to have one phone in place of another."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array

# In scaled log-likelihood. They only decide which strings are worth scoring.
_USUAL_SUBSTITUTION = 8.0
_GAP = 5.0


class EditCosts(NamedTuple):
    """What it costs to take one phone for another, in the units of the words' log priors."""

    substitution: Array  # [phone, phone]: zero for phones that are scored as one.
    gap: float  # Of an insertion or a deletion.


def pdf_means(gmms: DiagGmms) -> Array:
    """[pdf, dim]: the mean of each mixture, in standard deviations."""
    means = np.add.reduceat(gmms.weights[:, None] * gmms.means, gmms.offsets[:-1])
    return means / np.sqrt(gmms.variances.mean(axis=0))


def edit_costs(transitions: TransitionModel, points: Array, phones: PhoneSet, classes: Array) -> EditCosts:
    """Substitutions cost by the distance between the two phones' `points` [pdf, dim], such as `pdf_means`.

    `classes` [phone] says which phones are scored as one.
    """
    outlines = _outlines(transitions, points, phones)
    distances = np.array([np.linalg.norm(outlines - own, axis=1) for own in outlines])
    usual = np.median(distances[distances > 0]) if distances.any() else 1.0
    costs = _USUAL_SUBSTITUTION * distances[phones.bases][:, phones.bases] / usual
    return EditCosts(np.where(classes[:, None] == classes, 0.0, costs), _GAP)


def _outlines(transitions: TransitionModel, points: Array, phones: PhoneSet) -> Array:
    """[base, 3 * dim]: the mean point of each phone's first, middle and last state."""
    phone, state, pdf, _ = transitions.tuples.T
    outlines = np.zeros((len(phones.base_names), 3, points.shape[1]))
    for base in np.unique(phones.bases[phone]):
        own = phones.bases[phone] == base
        states = np.unique(state[own])
        for part, chosen in enumerate(states[[0, len(states) // 2, -1]]):
            outlines[base, part] = points[np.unique(pdf[own & (state == chosen)])].mean(axis=0)
    return outlines.reshape(len(outlines), -1)
