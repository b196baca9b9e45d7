"""The features of a waveform at the ordinary frames, with vocal tract length normalisation if the settings have it."""

from functools import lru_cache

import numpy as np

from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.numeric.arrays import Array


def compute_features(extractor: Extractor, samples: Array, rate: int, seed: int) -> Array:
    """The (frames, dim) features of one channel. `seed` is for the dither. Too few `samples` give no frames."""
    analysis = _analysis_of(extractor)
    wave = extractor.waveform(samples, rate, seed)
    compute = analysis.cepstra if extractor.kind == "mfcc" else analysis.filterbanks
    feats = compute(wave, np.arange(analysis.num_frames(wave)), extractor.settings["frame_length"])
    return feats - feats.mean(axis=0) if extractor.settings["subtract_mean"] and len(feats) else feats


@lru_cache(maxsize=4)
def _analysis_of(extractor: Extractor) -> InstantMfcc:
    return InstantMfcc(extractor, [extractor.settings["frame_length"]])
