"""The one rule for which channels of a recording are used, in training and in use."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from kaldi_dt.numeric.arrays import Array

Span = tuple[float, float]  # In seconds.
_BLOCK_SECONDS = 0.1
_BLOCKS_AT_ONCE = 600
_LOUDER = 4  # A channel with so many times another's power has the nearer microphone.
_AUDIBLE = 30  # One with less than this part of another's power may have only noise.
_SPEECH_RANGE = 300  # A block with less than this part of the power of the loud ones has no speech.
_LEAST_TURNS = 0.03  # The share of the speech in which a channel must be the louder one, to have a voice of its own.
_LEAST_BLOCKS = 3


class Samples(Protocol):
    """(samples, channels), perhaps read only as it is sliced."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> Array: ...


def channels_of(samples: Samples, rate: int, spans: Sequence[Span] = ()) -> tuple[int, ...]:
    """The channels whose mean has the speech. `spans` are the times at which one speaker talks, if they are known.

    That speaker has the first channel, unless another rises much more then, or is much louder. Without spans, several
    channels are used only if each has a voice of its own, as in a call. So a silent one never is, nor two that cancel.
    """
    if samples[:1].shape[1] == 1 or not len(samples):
        return (0,)
    powers = _block_powers(samples, rate)
    if not spans and len(voices := _voices(powers)) > 1:
        return voices
    blocks = np.arange(len(powers) + 1) * _BLOCK_SECONDS
    is_own = np.full(len(powers), not spans)
    for start, end in spans:
        is_own[blocks[1:].searchsorted(start, "right") : blocks.searchsorted(end)] = True
    own = powers[is_own].sum(axis=0)
    # Each of two microphones hears both speakers, and one may be set much louder.
    rises = np.sort(shares := (own * (own * _AUDIBLE > own.max())) / np.maximum(powers.sum(axis=0), 1))
    if rises[-2] and rises[-1] > _LOUDER * rises[-2]:
        return (int(shares.argmax()),)
    return (int(own.argmax()),) if own.max() > _LOUDER * own[0] else (0,)


def mixed(samples: Array, channels: Sequence[int]) -> Array:
    """(samples,): the mean of these channels."""
    if len(channels) == 1:
        return np.ascontiguousarray(samples[:, channels[0]])
    return samples[:, list(channels)].mean(axis=1)


def _block_powers(samples: Samples, rate: int) -> Array:
    """(blocks, channels), about each block's own mean."""
    size = max(min(round(_BLOCK_SECONDS * rate), len(samples)), 1)
    step = size * _BLOCKS_AT_ONCE
    powers = [samples[:0]]
    for start in range(0, len(samples), step):
        part = samples[start : start + step]
        powers.append(part[: len(part) // size * size].reshape(-1, size, part.shape[1]).var(axis=1))
    return np.concatenate(powers)


def _voices(powers: Array) -> tuple[int, ...]:
    """The channels that are by far the loudest in a fair part of the speech."""
    second, first = np.sort(powers, axis=1)[:, -2:].T
    is_speech = first * _SPEECH_RANGE > np.quantile(first, 0.95)
    turns = np.bincount(powers.argmax(axis=1)[is_speech & (first > _LOUDER * second)])
    return tuple(np.flatnonzero(turns >= max(_LEAST_TURNS * is_speech.sum(), _LEAST_BLOCKS)).tolist())
