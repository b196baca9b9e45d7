"""Frames whose rate is chosen anew for each segment of 30 ms."""

import numpy as np

from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.timing import GRID, middles
from kaldi_dt.numeric.arrays import Array, offsets_of

SEGMENT = 3  # The length of a segment, in ordinary frames.
SHIFTS = np.array([10.0, 7.5, 5.0])  # Milliseconds, which are also the paper's rate-of-speech values.
WINDOW_IN_SHIFTS = 2.5


def segment_bounds(num_frames: int) -> Array:
    """Return the (segments + 1,) boundaries of the segments, in ordinary frames. The last segment may be short."""
    return np.append(np.arange(0, num_frames, SEGMENT), num_frames)


def frame_edges(shifts: Array, num_frames: int) -> tuple[Array, Array]:
    """The edges of the frames that fill each segment at its shift, and the shift of each frame."""
    bounds = GRID * segment_bounds(num_frames)
    counts = np.rint(1000 * np.diff(bounds) / shifts).astype(np.int64)
    offsets = offsets_of(counts)
    return np.interp(np.arange(offsets[-1] + 1), offsets, bounds), np.repeat(shifts, counts)


def features(mfcc: InstantMfcc, wave: Array, edges: Array, shifts: Array, own_deltas: bool) -> Array:
    """MFCCs with deltas for each frame, in a window that goes with its entry in `shifts`.

    With `own_deltas`, as in the paper, deltas are taken over frames at that shift. Otherwise they span the
    ordinary time, so that they mean the same at every rate.
    """
    instants = middles(edges) / GRID - 0.5
    feats = np.empty((len(instants), mfcc.dim), np.float32)
    for shift in np.unique(shifts).tolist():
        at_shift = shifts == shift
        delta_step = shift if own_deltas else 1000 * GRID
        feats[at_shift] = mfcc.with_deltas(wave, instants[at_shift], WINDOW_IN_SHIFTS * shift, delta_step)
    return feats
