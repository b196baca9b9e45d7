"""A weighted transducer as flat arrays."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array


class Fst(NamedTuple):
    """Each array has one element an arc, sorted by `src`, but `finals` has a cost for each state (or infinity)."""

    start: int
    src: Array
    dst: Array
    ilabels: Array
    olabels: Array
    costs: Array
    finals: Array

    @property
    def num_states(self) -> int:
        return len(self.finals)

    def first_arcs(self) -> Array:
        """[state + 1]: the index of each state's first arc, and lastly the number of arcs."""
        return np.searchsorted(self.src, np.arange(self.num_states + 1))


def make_fst(start: int, src: Array, dst: Array, ilabels: Array, olabels: Array, costs: Array, finals: Array) -> Fst:
    """Make an `Fst` from arcs in any order and of any numeric type."""
    order = np.argsort(src, kind="stable")
    src, dst, ilabels, olabels = (np.asarray(column, np.int32)[order] for column in (src, dst, ilabels, olabels))
    return Fst(
        int(start),
        src,
        dst,
        ilabels,
        olabels,
        np.asarray(costs, np.float32)[order],
        np.asarray(finals, np.float32),
    )
