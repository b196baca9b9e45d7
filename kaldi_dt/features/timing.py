"""Frames at other rates than the ordinary one, and the way between two rates.

Frame t lasts from `edges[t]` to `edges[t + 1]`, in seconds. As everywhere in Kaldi, ordinary frame t lasts from
t to t + 1 hundredths.
"""

import numpy as np

from kaldi_dt.numeric.arrays import Array

GRID = 0.01  # The ordinary frame shift.
_MAX_WINDOW = 0.05  # Seconds. The frames may fall short of the audio by up to a window.
_MAX_DRIFT = 0.01  # A frame shift that was cut to whole samples may be short by this share.
_TIE = 1e-6  # Seconds. Keeps rounding from deciding about a middle that lies on an edge.


def even_edges(num_frames: int, shift: float = GRID) -> Array:
    """The (num_frames + 1,) edges of frames that are `shift` seconds apart."""
    return shift * np.arange(num_frames + 1)


def middles(edges: Array) -> Array:
    """The time of the middle of each frame."""
    return (edges[:-1] + edges[1:]) / 2


def same_audio(edges: Array, other: Array) -> bool:
    """Whether both can be the frames of one utterance: equally long but for a window, a frame and some drift."""
    tolerance = _MAX_WINDOW + max(edges[1], other[1]) + _MAX_DRIFT * edges[-1]
    return bool(abs(edges[-1] - other[-1]) < tolerance)


def centred(edges: Array, other: Array) -> Array:
    """`edges` on the clock of `other`. Whatever their windows, both are spread about the middle of the audio."""
    return edges + (other[-1] - edges[-1]) / 2


def frames_at(edges: Array, times: Array) -> Array:
    """The frame that covers each time. Times outside all frames go to the first or the last."""
    return np.searchsorted(edges[1:-1], times + _TIE)


def resample(values: Array, edges: Array, new_edges: Array) -> Array:
    """Move (frames, dim) `values` to new frames, each of which gets their mean over its time."""
    # The end frames are stretched to cover the new ones. A mean is then a difference of the running integral.
    stretched = np.concatenate([[min(edges[0], new_edges[0])], edges[1:-1], [max(edges[-1], new_edges[-1])]])
    areas = values * np.diff(stretched)[:, None]
    before_frame = np.vstack([np.zeros(values.shape[1]), np.cumsum(areas, axis=0)])
    frames = np.searchsorted(stretched[1:-1], new_edges)
    integral = before_frame[frames] + values[frames] * (new_edges - stretched[frames])[:, None]
    return (np.diff(integral, axis=0) / np.diff(new_edges)[:, None]).astype(np.float32)


def move_bounds(bounds: Array, edges: Array, new_edges: Array) -> Array | None:
    """Segments from frame `bounds[k]` up to `bounds[k + 1]`, in the new frames; None if those are too few.

    A bound goes to the nearest new edge, or as near as leaves each segment a frame.
    """
    num_frames = len(new_edges) - 1
    num_segments = len(bounds) - 1
    if num_frames < num_segments:
        return None
    nearest = np.searchsorted(middles(new_edges), edges[bounds] - _TIE)
    nearest[0], nearest[-1] = 0, num_frames
    # Bound k has k segments before it. The frames that it has beyond those k may never fall, nor exceed all spare ones.
    earliest = np.arange(len(bounds))
    spare = np.minimum(nearest - earliest, num_frames - num_segments)
    return earliest + np.maximum.accumulate(spare)


def grid_of(edges: Array) -> Array:
    """The edges of the ordinary frames that cover the same time as `edges`."""
    return centred(even_edges(max(round(edges[-1] / GRID), 1)), edges)
