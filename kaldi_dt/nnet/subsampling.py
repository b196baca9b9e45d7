"""Computing a network on one frame in `Network.stride`, and letting that output stand for the frames around it."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.nnet.network import Network
from kaldi_dt.numeric.arrays import Array


def nearest_outputs(num_frames: int, stride: int) -> Array:
    """[frame]: the nearest of the outputs that are computed at the frames 0, `stride` and so on."""
    return np.minimum(np.arange(num_frames) + stride // 2, num_frames - 1) // stride


@dataclass(frozen=True)
class SubsampledNetwork:
    """A Scorer with a row for every frame, so that alignments, lattices and graphs keep their frame rate."""

    network: Network

    @property
    def num_pdfs(self) -> int:
        return self.network.num_pdfs

    @property
    def dim(self) -> int:
        return self.network.dim

    def score(self, feats: Array) -> FrameScores:
        loglikes = self.network.log_posteriors(feats, strided=True)
        loglikes -= self.network.log_priors
        return dense_scores(loglikes[nearest_outputs(len(feats), self.network.stride)])
