"""Frames at other rates than the ordinary one, and the way between two rates.

Frame t lasts from `edges[t]` to `edges[t + 1]`, in seconds. As everywhere in Kaldi, ordinary frame t lasts from
t to t + 1 hundredths.
"""

import numpy as np

from kaldi_dt.arrays import Array

GRID = 0.01  # The ordinary frame shift.
_WINDOW, _DRIFT = 0.05, 0.01  # Seconds; and the share by which a shift cut to whole samples may be short.
_TIE = 1e-6  # Seconds. Keeps rounding from deciding about a middle that lies on an edge.


def even_edges(num_frames: int, shift: float = GRID) -> Array:
    return shift * np.arange(num_frames + 1)


def middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def same_audio(edges: Array, other: Array) -> bool:
    """Whether both can be the frames of one utterance: equally long but for a window, a frame and some drift."""
    return bool(abs(edges[-1] - other[-1]) < _WINDOW + max(edges[1], other[1]) + _DRIFT * edges[-1])


def centred(edges: Array, other: Array) -> Array:
    """`edges` on the clock of `other`. Whatever their windows, both are spread about the middle of the audio."""
    return edges + (other[-1] - edges[-1]) / 2


def frames_at(edges: Array, times: Array) -> Array:
    """The frame that covers each time; the first and last reach on for ever."""
    return np.searchsorted(edges[1:-1], times + _TIE)


def resample(values: Array, edges: Array, new_edges: Array) -> Array:
    """Each new frame gets the mean of the rows of `values` over its time."""
    outer = np.concatenate([[min(edges[0], new_edges[0])], edges[1:-1], [max(edges[-1], new_edges[-1])]])
    before = np.vstack([np.zeros(values.shape[1]), np.cumsum(values * np.diff(outer)[:, None], axis=0)])
    frames = np.searchsorted(outer[1:-1], new_edges)
    integral = before[frames] + values[frames] * (new_edges - outer[frames])[:, None]
    return (np.diff(integral, axis=0) / np.diff(new_edges)[:, None]).astype(np.float32)


def move_bounds(bounds: Array, edges: Array, new_edges: Array) -> Array | None:
    """Segments from frame `bounds[k]` up to `bounds[k + 1]`, in the new frames; None if those are too few.

    A bound goes to the nearest new edge, or as near as leaves each segment a frame.
    """
    num_frames, places = len(new_edges) - 1, np.arange(len(bounds))
    if num_frames < places[-1]:
        return None
    nearest = np.searchsorted(middles(new_edges), edges[bounds] - _TIE)
    nearest[0], nearest[-1] = 0, num_frames
    return np.maximum.accumulate(np.minimum(nearest - places, num_frames - places[-1])) + places


def grid_of(edges: Array) -> Array:
    """The ordinary frames over the same time."""
    return centred(even_edges(max(round(edges[-1] / GRID), 1)), edges)
