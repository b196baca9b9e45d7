"""The codebooks of the first pass: static features, deltas, double deltas and energy."""

from functools import partial

import numpy as np

from kaldi_dt.features.transforms import add_deltas
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.trees.callbacks import ParallelMap
from kaldi_dt.trees.polynomial.baum_welch import EmissionTrainer, Stream, uniform_emissions
from kaldi_dt.trees.polynomial.gaussians import train_codebook
from kaldi_dt.trees.polynomial.samples import chosen_frames

NUM_STREAMS = 4
_FRAMES_PER_CODEWORD = 200  # The codebooks are trained on a sample of so many frames for each codeword.
_FRAMES_PER_STATE = 300  # So many on average are enough to cluster the states.


def train_first_pass(
    trainer: EmissionTrainer, corpus: Corpus, dim: int, num_frames: int, codebook_size: int, parallel_map: ParallelMap
) -> list[Stream]:
    """Train a codebook and emission vectors for each stream.

    `corpus` is the trainer's, and is left as it was. It has `num_frames` frames, whose first `dim` features are static.
    """

    def with_deltas(utterance: Utterance) -> Utterance:
        return utterance._replace(feats=np.hstack([add_deltas(utterance.feats[:, :dim]), utterance.feats[:, dim:]]))

    def without_deltas(utterance: Utterance) -> Utterance:
        return utterance._replace(feats=np.hstack([utterance.feats[:, :dim], utterance.feats[:, 3 * dim :]]))

    corpus.rewrite(with_deltas, "Adding deltas")

    def train_codebooks() -> list[Stream]:
        sample = _sample_frames(corpus, _FRAMES_PER_CODEWORD * codebook_size / num_frames)
        start = partial(_initial_stream, sample, codebook_size=codebook_size, num_states=trainer.transitions.num_pdfs)
        return list(parallel_map(start, _stream_columns(dim), "Codebooks"))

    every = max(num_frames // (_FRAMES_PER_STATE * trainer.transitions.num_pdfs), 1)
    streams = trainer.train("first_pass", trainer.checkpointed("codebooks", train_codebooks), 0, every)
    corpus.rewrite(without_deltas, "Removing deltas")
    return streams


def _stream_columns(dim: int) -> list[Array]:
    """Each stream's columns among `dim` features and their deltas. The first feature is the energy, as in Kaldi."""
    columns = np.arange(3 * dim).reshape(3, dim)
    energy = columns[:, 0]
    if dim == 1:
        return [energy]
    static, deltas, double_deltas = columns[:, 1:]
    return [static, deltas, double_deltas, energy]


def _sample_frames(corpus: Corpus, probability: float) -> Array:
    def over_batch(batch: list[Utterance]) -> list[Array]:
        return [utterance.feats[chosen_frames(utterance, probability)] for utterance in batch]

    return np.vstack([part for parts in corpus.map(over_batch, "Sampling frames") for part in parts])


def _initial_stream(sample: Array, columns: Array, codebook_size: int, num_states: int) -> Stream:
    """A trained codebook, with uniform emission vectors."""
    codebook = train_codebook(sample[:, columns], codebook_size)
    return Stream(columns, codebook, uniform_emissions(num_states, len(codebook.coefficients)))
