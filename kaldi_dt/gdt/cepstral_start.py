"""A system of MFCCs, restated for filterbanks: the DCT is linear, so it can join the system's own matrix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, pdf_moments
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.numeric.arrays import Array


def pipelines_on_bands(pipeline: Pipeline, dim: int, layout: Layout, mel_bins: int) -> Iterator[Pipeline]:
    """Pipelines that give from the bands of `layout` what `pipeline` gives from MFCCs of `mel_bins` bands.

    `dim` is that of its output. One has the zeroth cepstrum first, and one the energy, if the bands come with it.
    With another number of bands the cepstra are the same cosines over the mel scale, so only their size differs.
    """
    pipeline = pipeline.with_matrix(dim // (pipeline.delta_order + 1))
    assert pipeline.matrix is not None
    frames = pipeline.left_context + 1 + pipeline.right_context
    raw_dim = pipeline.matrix.shape[1] // frames
    if not 1 < raw_dim <= len(layout.bands):
        return
    linear, offset = np.hsplit(pipeline.matrix, [frames * raw_dim])
    size = np.sqrt(mel_bins / len(layout.bands))
    with_c0 = np.zeros((raw_dim, layout.columns))
    with_c0[0, layout.bands] = size / np.sqrt(len(layout.bands))
    with_c0[1:, layout.bands] = size * replace(layout, num_ceps=raw_dim - 1).start().T
    choices = [with_c0]
    if layout.energy_column is not None:
        choices.append(np.vstack([np.eye(layout.columns)[layout.energy_column], with_c0[1:]]))
    for to_cepstra in choices:
        matrix = np.hstack([linear @ np.kron(np.eye(frames), to_cepstra), offset])
        yield replace(pipeline, matrix=matrix.astype(np.float32))


def misfit(gmms: DiagGmms, feats: Array, pdfs: Array) -> float:
    """By what factor, in the worst dimension, frames lie further from their pdfs' means than is due, or nearer.

    It is 1 on the features that the model was trained on.
    """
    means, squares = pdf_moments(gmms)
    spread = np.mean((feats - means[pdfs]) ** 2 / (squares - means**2)[pdfs], axis=0)
    return float(max(spread.max(), 1 / spread.min()))
