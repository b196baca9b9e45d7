"""From a pretrained encoder's outputs to features that Gaussians can model. It imports no PyTorch."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.features.resampling import resample
from kaldi_dt.numeric.arrays import Array

RATE = 16000
HOP = 320  # Samples from one output to the next.
# A longer recording is encoded in parts of `_CORE` seconds, each with `_CONTEXT` more on either side.
LONGEST_WHOLE = 28
_CORE = 20
_CONTEXT = 4
_FULL_SCALE = 32768
_LEAST_VARIANCE = 1e-8


class EncoderId(NamedTuple):
    """Which layer of which weights. `name` is a hub's or a folder's, and `revision` is empty for a folder."""

    name: str
    revision: str
    digest: str  # Of the weights.
    layer: int


class Encoding(Protocol):
    """Gives (outputs, width) for samples from -1 to 1 at `RATE`. Output t stands for the sample `offset + t * HOP`."""

    offset: int
    width: int

    def __call__(self, samples: Array) -> Array: ...


class Samples(Protocol):
    """An array, or what reads a slice of a long recording only when that is asked for."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> Array: ...


class EncoderTransform(NamedTuple):
    """An encoder with the (dim, width + 1) affine `matrix` that reduces its outputs."""

    encoder: EncoderId
    matrix: Array


def for_encoder(samples: Array, rate: int) -> Array:
    """16-bit sample values at any rate, as an encoder takes them."""
    return (resample(samples, rate, RATE) if rate != RATE else samples).astype(np.float32) / _FULL_SCALE


def estimate_reduction(parts: Iterable[Array], dim: int) -> Array:
    """The principal components of (outputs, width) arrays, once each of their dimensions has unit variance."""
    count, sums, products = 0, np.zeros(1), np.zeros(1)
    for part in (each.astype(np.float64) for each in parts):
        count, sums, products = count + len(part), sums + part.sum(axis=0), products + part.T @ part
    if count <= dim:
        raise InputError(f"{count} frames are too few to estimate {dim} dimensions", "Give --transform-from")
    mean = sums / count
    covariance = products / count - np.outer(mean, mean)
    scales = np.maximum(np.diag(covariance), _LEAST_VARIANCE) ** -0.5
    vectors = np.linalg.eigh(covariance * np.outer(scales, scales))[1].T[::-1][:dim]
    signs = np.sign(vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)])  # Else the library would choose.
    linear = signs[:, None] * vectors * scales
    return np.column_stack([linear, -linear @ mean]).astype(np.float32)


def encoder_features(encode: Encoding, matrix: Array, samples: Samples, rate: int, times: Array) -> Array:
    """(times, dim) features at these rising times in seconds."""
    if matrix.shape[1] != encode.width + 1:
        raise InputError("the reduction does not fit its encoder", "Copy or make it again")
    length = len(samples)
    feats = np.empty((len(times), len(matrix)), np.float32)
    is_whole = length <= LONGEST_WHOLE * rate
    for start in [0] if is_whole else range(0, -(-length // rate), _CORE):
        own = slice(None) if is_whole else slice(*np.searchsorted(times, [start, start + _CORE]))
        if len(times[own]):
            first = max(start - _CONTEXT, 0)
            end = length if is_whole else min((start + _CORE + _CONTEXT) * rate, length)
            reduced = encode(for_encoder(samples[first * rate : end], rate)) @ matrix[:, :-1].T + matrix[:, -1]
            feats[own] = _interpolated(reduced, ((times[own] - first) * RATE - encode.offset) / HOP)
    return feats


def _interpolated(rows: Array, places: Array) -> Array:
    places = places.clip(0, len(rows) - 1)
    before = places.astype(int)
    shares = (places - before)[:, None]
    return (1 - shares) * rows[before] + shares * rows[np.minimum(before + 1, len(rows) - 1)]
