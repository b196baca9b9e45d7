"""The pretrained encoder of a model in memory."""

import threading
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from kaldi_dt.io.models.encoder_files import locate, read_transform
from kaldi_dt.nnet.encoder_features import encoder_features
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.audio import Waveform

if TYPE_CHECKING:
    from kaldi_dt.nnet.encoder import Encoder


class EncoderFrontEnd:
    """That of an `encoder.npz`. `copy` is where the user has the weights, or empty. They are read on first use."""

    def __init__(self, path: Path, copy: str) -> None:
        self.transform = read_transform(path)
        self._copy = copy
        self._lock = threading.Lock()  # PyTorch spreads one recording over all cores, and its memory stays bounded.

    @cached_property
    def encoder(self) -> "Encoder":
        folder = locate(self.transform.encoder, self._copy)
        from kaldi_dt.nnet.encoder import Encoder  # Only now is PyTorch known to be there.

        return Encoder(folder, self.transform.encoder.layer, use_gpu=True)

    def __call__(self, waveform: Waveform, times: Array) -> Array:
        """(times, dim)"""
        with self._lock:
            return encoder_features(self.encoder, self.transform.matrix, waveform.samples, waveform.rate, times)
