"""The codebooks of the first pass: static features, deltas, double deltas and energy."""

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.trees.polynomial.baum_welch import Stream
from kaldi_dt.trees.polynomial.emissions import Emissions
from kaldi_dt.trees.polynomial.gaussians import train_codebook
from kaldi_dt.trees.polynomial.samples import chosen_frames

FRAMES_A_CODEWORD = 200  # In the sample that codebooks are trained on.


def stream_columns(dim: int) -> list[Array]:
    """Of `dim` features with their deltas and double deltas. The first feature is the energy, as in Kaldi."""
    columns = np.arange(3 * dim).reshape(3, dim)
    return [*(columns[:, 1:] if dim > 1 else ()), columns[:, 0]]


def sample_frames(corpus: Corpus, chance: float) -> Array:
    def over_batch(batch: list[Utterance]) -> list[Array]:
        return [utterance.feats[chosen_frames(utterance, chance)] for utterance in batch]

    return np.vstack([part for parts in corpus.map(over_batch, "Sampling frames") for part in parts])


def untrained_stream(sample: Array, columns: Array, codebook_size: int, num_states: int) -> Stream:
    """A codebook, and emission vectors that are all even."""
    codebook = train_codebook(sample[:, columns], codebook_size)
    return Stream(columns, codebook, Emissions.from_counts(np.zeros((num_states, len(codebook.coefficients)))))
