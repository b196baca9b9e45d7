"""An alignment's phones and their boundaries, which can be moved to frames at any rate.

Frames are given by their edges in seconds, as in features/timing.py.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.features.timing import move_bounds
from kaldi_dt.numeric.arrays import Array, row_of_each
from kaldi_dt.search.alignment import visit_bounds


class PhoneBoundaries(NamedTuple):
    """The phones of one utterance, each cut into the same number of parts.

    Phone k has its parts between the frames `bounds[k * parts : (k + 1) * parts + 1]`.
    """

    phones: Array
    bounds: Array

    @property
    def parts(self) -> int:
        """The number of parts in each phone."""
        return (len(self.bounds) - 1) // len(self.phones)

    @property
    def num_frames(self) -> int:
        return int(self.bounds[-1])

    def retimed(self, edges: Array, new_edges: Array) -> "PhoneBoundaries | None":
        """Move the boundaries from the frames `edges` to `new_edges`. Return None if those are fewer than the parts."""
        bounds = move_bounds(self.bounds, edges, new_edges)
        if bounds is None:
            return None
        return PhoneBoundaries(self.phones, bounds)

    def frame_labels(self) -> tuple[Array, Array]:
        """Return the part and the phone of each frame, as two (frames,) arrays."""
        segments, parts = np.divmod(row_of_each(self.bounds), self.parts)
        return parts, self.phones[segments]


def phone_boundaries(transitions: TransitionModel, alignment: Array, parts: int) -> PhoneBoundaries:
    """Cut each phone of an alignment of (frames,) transition-ids into `parts`.

    The parts are the phone's visits to HMM states if there are as many of those, and otherwise equal shares.
    """
    phones, bounds = transitions.segments(alignment)
    visits = visit_bounds(transitions, alignment)[0]
    starts = bounds[:-1, None] + np.diff(bounds)[:, None] * np.arange(parts) // parts
    first_visit = np.searchsorted(visits, bounds)
    by_state = (np.diff(first_visit) == parts) & (visits[first_visit[:-1]] == bounds[:-1])
    starts[by_state] = visits[first_visit[:-1][by_state, None] + np.arange(parts)]
    return PhoneBoundaries(phones, np.append(starts, bounds[-1]))
