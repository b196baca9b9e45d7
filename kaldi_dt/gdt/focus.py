"""Mixing up that gives the chosen phones a larger share of the model."""

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.arrays import Array
from kaldi_dt.training.ml import mix_up

_MOST_GROWTH = 5  # So that one short phone does not take all that the others give up.


def focused_mix_up(
    chosen: Array, given_up: float, gmms: DiagGmms, occupancy: Array, total: int, power: float, seed: int
) -> DiagGmms:
    """As `mix_up`, but the other pdfs leave the share `given_up` of their Gaussians to the `chosen` that can use it."""
    claims = occupancy**power
    usual = claims[chosen].sum() / claims.sum()
    share = round(total * min(usual + given_up * (1 - usual), _MOST_GROWTH * usual))
    # A pdf without frames claims nothing, but `mix_up` counts one Gaussian for it.
    gmms = mix_up(gmms, occupancy * chosen, share + np.sum(~chosen), power, seed)
    taken = np.diff(gmms.offsets)[chosen].sum()
    return mix_up(gmms, occupancy * ~chosen, total - taken + chosen.sum(), power, seed)
