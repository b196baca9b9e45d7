"""Box features: MFCCs from several shifts and windows around each ordinary frame, in one decorrelated vector."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.features.instants import InstantMfcc

_RIDGE = 1e-6  # Of a variance of 1.


class Box(NamedTuple):
    rates: Array  # [stream, shift then window], in ms.
    delta_window: int

    def dim(self, mfcc: InstantMfcc) -> int:
        return len(self.rates) * mfcc.dim

    def streams(self, mfcc: InstantMfcc, wave: Array) -> Array:
        """Each stream's MFCCs, deltas and accelerations, side by side. Its shift is the step of its deltas."""
        instants = np.arange(mfcc.num_frames(wave))
        return np.hstack(
            [
                mfcc.with_deltas(wave, instants, window, shift, self.delta_window)
                for shift, window in self.rates.tolist()
            ]
        )


def scatter_of(feats: Array) -> Array:
    """Sums of products of the features and a constant 1. Those of several utterances add up."""
    extended = np.column_stack([feats, np.ones(len(feats))])
    return extended.T @ extended


def decorrelation(scatter: Array, dim: int) -> Array:
    """The affine map to the `dim` largest principal components of the standardised features, with variance 1."""
    mean = scatter[-1, :-1] / scatter[-1, -1]
    covariance = scatter[:-1, :-1] / scatter[-1, -1] - np.outer(mean, mean)
    spreads = np.sqrt(np.maximum(np.diag(covariance), _RIDGE))
    values, vectors = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    matrix = (vectors / np.sqrt(np.maximum(values, _RIDGE))).T[::-1][:dim] / spreads
    return np.column_stack([matrix, -matrix @ mean]).astype(np.float32)
