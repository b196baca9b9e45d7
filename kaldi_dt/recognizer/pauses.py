"""Where a recording has no speech, by loudness alone, and cutting it there."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
_LEAST_SPEECH = 10.0  # Decibels above one step of 16-bit audio.
_OCTAVES = (250, 500, 1000, 2000, 4000)  # Their edges in Hz.
# Sound is steady if, for so many blocks, no octave's level changes more than that of noise does by chance.
_BLOCK = 0.1  # Seconds: whole periods of any mains hum.
_STEADY_BLOCKS = 15
_FEWEST_STEADY_BLOCKS = 9  # If that is the whole recording.
_BLOCKS_NEAR_CHANGE = 3  # A soft sound may begin or end a word.
_STEADY_RANGES = np.hypot(7.5 * 4.34 / np.sqrt(_BLOCK * np.diff(_OCTAVES)), 2.0)  # Decibels: chance, and some drift.


def frame_powers(samples: Array, rate: int, hop: int, num_frames: int) -> Array:
    """(frames, 5): the power of each frame's samples, and of their differences by octave."""
    whole = min(len(samples) // hop, num_frames)
    hops = samples[: whole * hop].reshape(whole, hop)
    spectra = np.fft.rfft(np.diff(hops), hop)  # Rumble would else leak into every octave.
    octaves = np.searchsorted(_OCTAVES, np.fft.rfftfreq(hop, 1 / rate), side="right")
    shares = np.float32(2 / hop**2) * (octaves[:, None] == np.arange(1, len(_OCTAVES)))
    powers = np.column_stack([hops.var(axis=1), (spectra.real**2 + spectra.imag**2) @ shares])
    return np.pad(powers, ((0, num_frames - whole), (0, 0))).astype(np.float32)


def blank_frames(powers: Array) -> Array:
    """[frame]: whether it is digital silence, with at most an editor's dither."""
    return powers[:, 0] < 1


def steady_frames(powers: Array, shift: float, margin: int = _BLOCKS_NEAR_CHANGE) -> Array:
    """[frame]: whether it is silence, hum or hiss, as is all within `margin` blocks. Speech keeps changing."""
    size = max(round(_BLOCK / shift), 1)
    count = len(powers) // size
    if count < _FEWEST_STEADY_BLOCKS:
        return np.zeros(len(powers), bool)
    octaves = powers[: count * size, 1:].reshape(count, size, -1).mean(axis=1)
    levels = _decibels(octaves)
    width = min(_STEADY_BLOCKS, count)
    starts = (np.ptp(sliding_window_view(levels, width, axis=0), axis=2) < _STEADY_RANGES).all(axis=1)
    changes = np.convolve(starts, np.ones(width)) == 0
    is_near_change = np.convolve(changes, np.ones(2 * margin + 1), mode="same") > 0
    return ~is_near_change[(np.arange(len(powers)) // size).clip(max=count - 1)]


def _decibels(powers: Array) -> Array:
    return 10 * np.log10(np.maximum(powers, 1))


def pieces_of(powers: Array, shift: float) -> list[slice]:
    """Ranges of frames to decode one by one. They cover everything but the insides of long pauses."""
    levels = _decibels(powers[:, 0])
    is_steady = steady_frames(powers, shift)
    if is_steady.all() or levels.max() < _LEAST_SPEECH:
        return []
    width = min(max(round(_PAUSE / shift), 1), len(levels))
    padded = np.pad(levels, (width // 2, (width - 1) // 2), mode="edge")
    smooth = np.convolve(padded, np.full(width, 1 / width), mode="valid")
    is_quiet = smooth < np.percentile(smooth[~is_steady], _LOUD_PERCENTILE) - _PAUSE_DEPTH
    pieces = []
    for first, end in _between_long_pauses(is_steady | is_quiet, shift):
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


def _between_long_pauses(is_quiet: Array, shift: float) -> list[tuple[int, int]]:
    changes = np.flatnonzero(np.diff(is_quiet, prepend=False, append=False)).reshape(-1, 2)
    kept = round(_KEPT_OF_PAUSE / shift)
    stretches = []
    first = 0
    for start, end in changes[(changes[:, 1] - changes[:, 0]) * shift > _LONG_PAUSE].tolist():
        if start:
            stretches.append((first, start + kept))
        first = end - kept if end < len(is_quiet) else end
    return [*stretches, (first, len(is_quiet))] if first < len(is_quiet) else stretches
