"""What stored features are, judged by their values: Kaldi's archives do not say."""

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array

_LEAST_CORRELATION = 0.45  # Neighbouring bands of speech have 0.8 or more, and neighbouring cepstra 0.2 or less.
_LARGEST_LOGARITHM = 200
_NEARLY_ALWAYS = 0.99


def check_log_filterbanks(frames: Array) -> None:
    """Raise InputError unless the (frames, dim) features look like log filterbanks."""
    centred = frames - frames.mean(axis=0, dtype=np.float64)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(np.float32).tiny)
    correlation = np.median((unit[:, 1:] * unit[:, :-1]).sum(axis=0)) if frames.shape[1] > 1 else 0
    if correlation < _LEAST_CORRELATION:
        raise InputError(
            f"the {frames.shape[1]} features look like cepstra (MFCC or PLP), not log filterbanks: "
            f"neighbouring columns have a correlation of {correlation:.2f}",
            "Run make-fbank and compute-cmvn-stats on a copy of the data dir, and give that",
        )
    if frames.max() > _LARGEST_LOGARITHM:
        raise InputError(
            f"the filterbanks reach {frames.max():.3g}, so they are not logarithms",
            "Make them again without --use-log-fbank=false",
        )


def begins_with_energy(frames: Array) -> bool:
    """Tell whether the first column of (frames, dim) log filterbanks is the energy.

    A frame's energy is above that of its lowest band, whereas pre-emphasis mostly leaves that band below the next.
    """
    return bool(np.mean(frames[:, 0] >= frames[:, 1]) > _NEARLY_ALWAYS)
