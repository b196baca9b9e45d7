"""The shape of a new network, and how its size and training time follow from the amount of speech.

A block is a wide layer of ReLUs and a linear layer back to a narrow bottleneck, to which the previous bottleneck is
added. The output layer reads the last bottleneck, so it is of low rank.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.nnet.network import Layer, Network

_INPUT_OFFSETS = (-2, -1, 0, 1, 2)
# The further blocks look back and ahead in turn. With multiples of 3, training can leave out two frames in three.
_BLOCK_OFFSETS = ((-3, 0), (0, 3))
_FRAMES_AN_HOUR = 360_000
_USUAL_HOURS = 5
_USUAL_HIDDEN_DIM = 384
_USUAL_EPOCHS = 11
_USUAL_SEQUENCE_EPOCHS = 2
_USUAL_MINIBATCH = 1280
_SMALLEST_MINIBATCH = 160
_BOTTLENECK_SHARE = 0.36
_SIMD_WIDTH = 16


class NetworkSize(NamedTuple):
    """The number of blocks, and the widths of their two layers."""

    num_blocks: int
    hidden_dim: int
    bottleneck_dim: int


def hours_of(frames: int) -> float:
    return frames / _FRAMES_AN_HOUR


def hidden_dim_for(hours: float) -> int:
    """The number of parameters grows as the square root of the amount of speech."""
    return _rounded(np.clip(_USUAL_HIDDEN_DIM * (hours / _USUAL_HOURS) ** 0.25, 64, 1536))


def bottleneck_dim_for(hidden_dim: int) -> int:
    return _rounded(_BOTTLENECK_SHARE * hidden_dim)


def num_epochs_for(hours: float) -> int:
    """Less speech is passed over more often."""
    return round(float(np.clip(_USUAL_EPOCHS * (hours / _USUAL_HOURS) ** -0.4, 6, 40)))


def num_sequence_epochs_for(hours: float) -> int:
    """The same rule, for training a finished network further."""
    return round(float(np.clip(_USUAL_SEQUENCE_EPOCHS * (hours / _USUAL_HOURS) ** -0.4, 1, 4)))


def minibatch_size_for(hours: float) -> int:
    """Less speech gets smaller minibatches, so that there are still enough steps."""
    return _rounded(min(_USUAL_MINIBATCH * (hours / _USUAL_HOURS) ** 0.5, 4800), _SMALLEST_MINIBATCH)


def _rounded(size: float, unit: int = _SIMD_WIDTH) -> int:
    return unit * max(round(size / unit), 1)


def random_network(dim: int, num_pdfs: int, size: NetworkSize, random: np.random.Generator) -> Network:
    """A network to start training from, for layers whose inputs are normalised."""

    def layer(offsets: tuple[int, ...], inputs: int, outputs: int, gain: float) -> Layer:
        weights = random.standard_normal((outputs, len(offsets) * inputs), np.float32)
        weights *= gain / np.sqrt(weights.shape[1])
        return Layer(offsets, weights, np.zeros(outputs, np.float32))

    wide, narrow = size.hidden_dim, size.bottleneck_dim
    layers = [layer(_INPUT_OFFSETS, dim, wide, 1)._replace(relu=True), layer((0,), wide, narrow, 1)]
    for block in range(size.num_blocks - 1):
        layers.append(layer(_BLOCK_OFFSETS[block % 2], narrow, wide, 1)._replace(relu=True))
        layers.append(layer((0,), wide, narrow, 0.5)._replace(skip=2))
    layers.append(layer((0,), narrow, num_pdfs, 0.1))
    return Network(tuple(layers), np.empty(0, np.float32))
