"""Features with vocal tract length normalisation (VTLN), which warps the frequencies of the mel filters."""

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.spectral import Extractor


def warped_features(extractor: Extractor, samples: Array, rate: int, seed: int) -> Array:
    """The (frames, dim) features that a call of `extractor` gives, but with its `vtln_warp` applied."""
    if extractor.settings["vtln_warp"] == 1:
        return extractor(samples, rate, seed)
    window = extractor.settings["frame_length"]
    analysis = InstantMfcc(extractor, [window])
    wave = extractor.waveform(samples, rate, seed)
    frames = np.arange(analysis.num_frames(wave))
    if not len(frames):
        return np.empty((0, 0), np.float32)
    compute = analysis.cepstra if extractor.kind == "mfcc" else analysis.filterbanks
    feats = compute(wave, frames, window)
    return feats - feats.mean(axis=0) if extractor.settings["subtract_mean"] else feats
