"""The features of a waveform at the ordinary frames, with vocal tract length normalisation if the settings have it."""

from functools import lru_cache

import numpy as np

from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.resampling import resample
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.numeric.arrays import Array


def compute_features(extractor: Extractor, samples: Array, rate: int, seed: int) -> Array:
    """The (frames, dim) features of one channel. `seed` is for the dither. Too few `samples` give no frames."""
    return pasted(feature_streams(extractor, samples, rate, seed))


def feature_streams(extractor: Extractor, samples: Array, rate: int, seed: int) -> list[Array]:
    """The spectral features, and the pitch if the extractor has it. Their numbers of frames may differ a little."""
    if rate != extractor.rate:
        samples = resample(samples, rate, round(extractor.rate))
    analysis = _analysis_of(extractor)
    wave = extractor.waveform(samples, extractor.rate, seed)
    compute = analysis.cepstra if extractor.spectral_kind == "mfcc" else analysis.filterbanks
    feats = compute(wave, np.arange(analysis.num_frames(wave)), extractor.settings["frame_length"])
    feats = feats - feats.mean(axis=0) if extractor.settings["subtract_mean"] and len(feats) else feats
    return [feats, extractor.pitch(samples)] if extractor.pitch else [feats]


def pasted(streams: list[Array]) -> Array:
    """Side by side, for as long as all of them last."""
    length = min(map(len, streams))
    return np.hstack([each[:length] for each in streams]) if streams[1:] else streams[0]


@lru_cache(maxsize=4)
def _analysis_of(extractor: Extractor) -> InstantMfcc:
    return InstantMfcc(extractor, [extractor.settings["frame_length"]])
