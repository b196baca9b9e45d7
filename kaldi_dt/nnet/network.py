"""A trained time-delay network, as a Scorer that needs only NumPy."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.numeric.arrays import Array

_FRAMES_AT_ONCE = 1024  # This bounds the memory that the hidden layers take on a long recording.


class Layer(NamedTuple):
    """An affine map of the previous layer's output at several frames, then perhaps a ReLU, then perhaps a sum."""

    offsets: tuple[int, ...]  # The frames that it reads, relative to the one that it computes.
    weights: Array  # [output, offset * input]
    bias: Array  # [output]
    relu: bool = False
    skip: int = 0  # If not 0, the output of the layer so many before this one is added.

    @property
    def input_dim(self) -> int:
        return self.weights.shape[1] // len(self.offsets)

    @property
    def context(self) -> tuple[int, int]:
        """The frames that it needs before and after the one that it computes."""
        return max(-min(self.offsets), 0), max(max(self.offsets), 0)


@dataclass(frozen=True, eq=False)
class Network:
    """Layers that end in a softmax over the pdfs. A posterior over its pdf's prior stands in for a likelihood."""

    layers: tuple[Layer, ...]
    priors: Array  # [pdf], or empty if the posteriors are to be used as they are.

    @property
    def num_pdfs(self) -> int:
        return len(self.layers[-1].bias)

    @property
    def dim(self) -> int:
        return self.layers[0].input_dim

    @property
    def num_parameters(self) -> int:
        return sum(layer.weights.size + layer.bias.size for layer in self.layers)

    @property
    def context(self) -> tuple[int, int]:
        """The frames of features that an output needs before and after its own."""
        before, after = zip(*(layer.context for layer in self.layers), strict=True)
        return sum(before), sum(after)

    @property
    def stride(self) -> int:
        """Outputs this many frames apart need the layers at those frames only, and so cost that much less."""
        return math.gcd(*(offset for layer in self.layers[1:] for offset in layer.offsets)) or 1

    @property
    def log_priors(self) -> Array:
        """[pdf]: what is taken from the log posteriors."""
        return np.log(self.priors) if len(self.priors) else np.zeros(self.num_pdfs, np.float32)

    def padded(self, feats: Array) -> Array:
        """`feats` with the first and the last frame repeated to give every frame its context, as in Kaldi."""
        return np.pad(feats, (self.context, (0, 0)), mode="edge")

    def log_posteriors(self, feats: Array, strided: bool = False) -> Array:
        """The (frames, pdfs) output for (frames, dim) `feats`; if `strided`, for every `stride`-th frame from 0."""
        step = self.stride if strided else 1
        out = np.empty((-(-len(feats) // step), self.num_pdfs), np.float32)
        if not len(feats):
            return out
        padded = self.padded(feats.astype(np.float32, copy=False))
        window = _FRAMES_AT_ONCE * step + sum(self.context)
        for start in range(0, len(out), _FRAMES_AT_ONCE):
            logits = self._logits(padded[start * step :][:window], step)
            logits -= logits.max(axis=1, keepdims=True)
            part = out[start : start + _FRAMES_AT_ONCE]
            totals = np.exp(logits, out=part).sum(axis=1, keepdims=True)
            np.subtract(logits, np.log(totals), out=part)
        return out

    def score(self, feats: Array) -> FrameScores:
        """The log-likelihood of each frame under each pdf, up to a term that is the same for all pdfs."""
        loglikes = self.log_posteriors(feats)
        loglikes -= self.log_priors
        return dense_scores(loglikes)

    def _logits(self, values: Array, step: int) -> Array:
        """Those of every `step`-th frame. Each layer's output is shorter than its input by its context."""
        outputs: list[tuple[int, Array]] = []  # Each with the row at which it starts.
        first = 0
        for layer in self.layers:
            frames_a_row, rows_a_step = (step, 1) if outputs else (1, step)
            before, after = (frames // frames_a_row for frames in layer.context)
            rows = len(values) - before - after
            first += before
            parts = [values[before + offset // frames_a_row :][:rows:rows_a_step] for offset in layer.offsets]
            values = (np.hstack(parts) if len(parts) > 1 else parts[0]) @ layer.weights.T
            values += layer.bias
            if layer.relu:
                np.maximum(values, 0, out=values)
            if layer.skip:
                its_first, earlier = outputs[-layer.skip]
                values += earlier[first - its_first :][:rows]
            outputs.append((first, values))
        return values
