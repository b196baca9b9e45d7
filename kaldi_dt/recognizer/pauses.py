"""Cutting a long recording at its pauses, by loudness alone."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from kaldi_dt.numeric.arrays import Array

T = TypeVar("T")
_LONGEST_TURN = 120.0  # Seconds. More speech is normalised and adapted in parts: its speaker or its room may change.
LONGEST_PIECE = 30.0  # Seconds. The work on a lattice grows faster than its length.
_SHORTEST_PIECE = 5.0
_PAUSE = 0.3  # Loudness is averaged over this long, so that the closure of a stop is no pause.
_LONG_PAUSE = 2.0  # Of a longer one only the ends are kept, as it would pull the features' mean away from speech.
_KEPT_OF_PAUSE = 0.5
# A long pause stays this many decibels below the loud parts. Softly spoken words are well above that.
_PAUSE_DEPTH = 35.0
_LOUD_PERCENTILE = 90
_ABOVE_FLOOR = 6.0  # Decibels. Steady noise stays within this of its quietest stretch.
_LEAST_SPEECH = 10.0  # Decibels above the noise.


def frame_levels(samples: Array, hop: int, num_frames: int) -> Array:
    """The power of each frame's samples in decibels, where 0 is one step of 16-bit audio."""
    whole = min(len(samples) // hop, num_frames)
    hops = samples[: whole * hop].reshape(whole, hop)
    powers = np.einsum("ij,ij->i", hops, hops) / hop - hops.mean(axis=1) ** 2
    return np.pad(10 * np.log10(np.maximum(powers, 1)), (0, num_frames - whole))


def pieces_of(levels: Array, shift: float) -> list[slice]:
    """Ranges of frames to decode one by one. They cover everything but the insides of long pauses."""
    if not len(levels):
        return []
    width = min(max(round(_PAUSE / shift), 1), len(levels))
    padded = np.pad(levels, (width // 2, (width - 1) // 2), mode="edge")
    smooth = np.convolve(padded, np.full(width, 1 / width), mode="valid")
    pieces = []
    for first, end in _between_long_pauses(smooth, shift):
        longest, shortest = round(LONGEST_PIECE / shift), round(_SHORTEST_PIECE / shift)
        while end - first > longest:
            earliest = first + shortest
            cut = earliest + int(smooth[earliest : min(first + longest, end - shortest) + 1].argmin())
            pieces.append(slice(first, cut))
            first = cut
        pieces.append(slice(first, end))
    return pieces


def adaptation_groups(pieces: Sequence[T], seconds: Sequence[float]) -> list[list[T]]:
    """Runs of pieces of about equal length, each of which is taken for one speaker's."""
    lengths = np.array(seconds)
    total = max(lengths.sum(), 1.0)
    group_of = (lengths.cumsum() - lengths / 2) * np.ceil(total / _LONGEST_TURN) // total
    groups: dict[float, list[T]] = {}
    for group, piece in zip(group_of.tolist(), pieces, strict=True):
        groups.setdefault(group, []).append(piece)
    return list(groups.values())


def _between_long_pauses(levels: Array, shift: float) -> list[tuple[int, int]]:
    """A frame is quiet if it is far below the speech, or no louder than the steady noise."""
    floor = levels.min()
    above_noise = levels[levels > floor + _LEAST_SPEECH]
    if not len(above_noise):  # Loudness tells nothing here, so the search decides.
        return [(0, len(levels))] if levels.max() > _LEAST_SPEECH else []
    is_quiet = levels < max(np.percentile(above_noise, _LOUD_PERCENTILE) - _PAUSE_DEPTH, floor + _ABOVE_FLOOR)
    changes = np.flatnonzero(np.diff(is_quiet, prepend=False, append=False)).reshape(-1, 2)
    kept = round(_KEPT_OF_PAUSE / shift)
    stretches = []
    first = 0
    for start, end in changes[(changes[:, 1] - changes[:, 0]) * shift > _LONG_PAUSE].tolist():
        if start:
            stretches.append((first, start + kept))
        first = end - kept if end < len(levels) else end
    return [*stretches, (first, len(levels))] if first < len(levels) else stretches
