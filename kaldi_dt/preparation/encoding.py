"""A pretrained encoder over a data dir's audio."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.jobs.memory import MEGABYTE
from kaldi_dt.nnet.encoder_features import LONGEST_WHOLE, encoder_features, estimate_reduction, for_encoder
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.preparation.audio_source import AudioSource
from kaldi_dt.preparation.new_data import EncodedUtterance, encode_utterance

if TYPE_CHECKING:
    from kaldi_dt.nnet.encoder import Encoder

# The reduction is estimated on so many seconds, from up to so many utterances.
_SAMPLE_SECONDS = 600
_SAMPLE_UTTERANCES = 120
_LIBRARY_BYTES = 500 * MEGABYTE  # PyTorch and transformers.


class EncoderSource(NamedTuple):
    """What a job on a cluster needs to load an encoder for itself."""

    folder: Path
    layer: int
    digest: str
    use_gpu: bool


@lru_cache(maxsize=1)
def load_encoder(source: EncoderSource) -> "Encoder":
    from kaldi_dt.nnet.encoder import Encoder

    return Encoder(source.folder, source.layer, source.use_gpu)


@contextmanager
def sharing_cores(work: Workspace, encoder: "Encoder", data: DataDir) -> Iterator[None]:
    """Each thread takes its own recordings. PyTorch gets the cores that few recordings or the memory leave idle."""
    from kaldi_dt.nnet.device import torch_threads

    cores = work.workers.num_threads
    work.fit_memory(_LIBRARY_BYTES + encoder.weight_bytes, encoder.work_bytes)
    if encoder.device.name != "cpu":
        work.workers.use_at_most(2)  # One reads while the other encodes.
    with torch_threads(cores // min(work.workers.num_threads, len(data.recordings) or 1)):
        yield


def reduction_of(work: Workspace, audio: AudioSource, source: EncoderSource, dim: int) -> Array:
    """It is estimated on the middles of utterances from all over the data."""
    keys = list(audio.data.segments)
    keys = keys[:: -(-len(keys) // _SAMPLE_UTTERANCES)]
    rate = round(audio.extractor.rate)
    longest, share = LONGEST_WHOLE * rate, _SAMPLE_SECONDS * rate // len(keys)

    def outputs(_: str, wave: Array) -> Array:
        middle = wave[max(len(wave) - share, 0) // 2 :][:share]
        parts = np.array_split(middle, -(-len(middle) // longest))
        return np.concatenate([load_encoder(source)(for_encoder(part, rate)) for part in parts]).astype(np.float16)

    sample = audio.map(outputs, keys, work.workers, UtteranceCounts(0.0), "Reduction", checkpoint="reduction")
    with error_context(audio.data.path):
        return estimate_reduction((each for _, each in sample), dim)


def encoded_utterances(
    work: Workspace, audio: AudioSource, source: EncoderSource, matrix: Array, compress: bool
) -> Iterator[tuple[str, EncodedUtterance]]:
    """The features of each utterance, at the frames of its MFCCs."""
    extractor, mfcc = audio.extractor, audio.mfcc

    def compute(_: str, wave: Array) -> EncodedUtterance:
        times = extractor.frame_centres(mfcc.num_frames(wave))
        feats = encoder_features(load_encoder(source), matrix, wave, round(extractor.rate), times)
        return encode_utterance(feats, compress)

    return audio.map(compute, audio.data.segments, work.workers, work.counts, "Features", checkpoint="features")
