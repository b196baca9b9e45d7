"""Moving a model's means towards new speech, each as far as there is evidence for it.

Related pdfs first share a shift. Then each pdf, and lastly each Gaussian, gets a MAP estimate of what remains. So a
Gaussian that got no frames still follows its relatives, and minutes of speech move the whole model.
"""

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.numeric.arrays import Array, row_of_each
from kaldi_dt.training.statistics import Statistics


def mean_shifts(gmms: DiagGmms, stats: Statistics, groups: Array, tau: float) -> Array:
    """[gaussian, dim]: what to add to the means. `groups` [pdf] are relatives, and each prior counts `tau` frames."""
    counts = stats.numerator
    pulls = stats.sum_x - counts[:, None] * gmms.means
    shifts = np.zeros(gmms.means.shape)
    pdfs = row_of_each(gmms.offsets)
    for members in (groups[pdfs], pdfs, np.arange(len(pdfs))):
        remaining = np.zeros((members.max() + 1, gmms.dim))
        np.add.at(remaining, members, pulls - counts[:, None] * shifts)
        shifts += (remaining / (np.bincount(members, counts)[:, None] + tau))[members]
    return shifts
