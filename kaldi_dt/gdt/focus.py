"""Mixing up that gives the chosen phones a larger share of the model."""

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.arrays import Array
from kaldi_dt.training.ml import mix_up


def focused_mix_up(
    chosen: Array, factor: float, gmms: DiagGmms, occupancy: Array, total: int, power: float, seed: int
) -> DiagGmms:
    """As `mix_up`, with the claim of each `chosen` pdf times `factor`. What they cannot use goes to the others."""
    claims = np.where(chosen, factor, 1) * occupancy**power
    share = round(total * claims[chosen].sum() / claims.sum())
    # A pdf without frames claims nothing, but `mix_up` counts one Gaussian for it.
    gmms = mix_up(gmms, occupancy * chosen, share + np.sum(~chosen), power, seed)
    taken = np.diff(gmms.offsets)[chosen].sum()
    return mix_up(gmms, occupancy * ~chosen, total - taken + chosen.sum(), power, seed)
