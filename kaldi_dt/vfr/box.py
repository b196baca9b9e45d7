"""Box features: MFCCs from several shifts and windows around each ordinary frame, in one decorrelated vector."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.numeric.arrays import Array

_VARIANCE_FLOOR = 1e-6


class Box(NamedTuple):
    """The streams of the box features: the shift and window of each, and how far their deltas reach."""

    rates: Array  # [stream, shift then window], in ms.
    delta_window: int

    def dim(self, mfcc: InstantMfcc) -> int:
        """Return the dimension of all streams together."""
        return len(self.rates) * mfcc.dim

    def streams(self, mfcc: InstantMfcc, wave: Array) -> Array:
        """Return every stream's MFCCs, deltas and accelerations side by side, as (10 ms frames, dim).

        A stream's shift is the step of its deltas.
        """
        instants = np.arange(mfcc.num_frames(wave))
        streams = []
        for shift, window in self.rates.tolist():
            streams.append(mfcc.with_deltas(wave, instants, window, shift, self.delta_window))
        return np.hstack(streams)


def decorrelation(moments: Array, dim: int) -> Array:
    """Return the (dim, inputs + 1) affine map to the largest principal components, scaled to variance 1.

    `moments` are as from `moment_sums`. The features are standardised first.
    """
    mean = moments[-1, :-1] / moments[-1, -1]
    covariance = moments[:-1, :-1] / moments[-1, -1] - np.outer(mean, mean)
    deviations = np.sqrt(np.maximum(np.diag(covariance), _VARIANCE_FLOOR))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    matrix = (vectors / np.sqrt(np.maximum(values, _VARIANCE_FLOOR))).T[::-1][:dim] / deviations
    return np.column_stack([matrix, -matrix @ mean]).astype(np.float32)
