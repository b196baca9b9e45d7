"""Mixing up that gives the chosen phones a larger share of the model."""

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.ml import mix_up

_MOST_GROWTH = 5  # So that one short phone does not take all that the others give up.


def pdfs_of_phones(transitions: TransitionModel, phones: Array, num_pdfs: int) -> Array:
    """Turn a mask over phone ids into the (num_pdfs,) mask of the pdfs that those phones use."""
    ids = transitions.ids
    return np.isin(np.arange(num_pdfs), ids.pdf[phones[ids.phone]])


def focused_mix_up(
    chosen: Array, given_up: float, gmms: DiagGmms, occupancy: Array, total: int, power: float, seed: int
) -> DiagGmms:
    """Mix up to `total` Gaussians as `mix_up` does, but in favour of the pdfs in the mask `chosen`.

    The other pdfs give up the share `given_up` of their Gaussians, as far as the chosen ones have frames for them.
    """
    claims = occupancy**power
    usual_share = claims[chosen].sum() / claims.sum()
    chosen_total = round(total * min(usual_share + given_up * (1 - usual_share), _MOST_GROWTH * usual_share))
    # A pdf without frames claims nothing, but `mix_up` counts one Gaussian for it.
    gmms = mix_up(gmms, occupancy * chosen, chosen_total + np.sum(~chosen), power, seed)
    taken = np.diff(gmms.offsets)[chosen].sum()
    return mix_up(gmms, occupancy * ~chosen, total - taken + chosen.sum(), power, seed)
