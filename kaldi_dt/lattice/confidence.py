"""The confidence in a lattice's best path."""

import math

from kaldi_dt.arrays import Array
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import cheapest_arcs
from kaldi_dt.lattice.posteriors import forward_backward

_DIGITS = 10  # Beyond these, rounding errors would rank the lattices that have only one path.


def confidence(lattice: Lattice, costs: Array) -> float:
    """The posterior of the cheapest path. In a determinised lattice it is that of the path's words."""
    if not lattice.num_states:
        return 0.0
    total = forward_backward(lattice, costs)[1][0]
    log_posterior = -costs[cheapest_arcs(lattice, costs)].sum() - total
    posterior = math.exp(min(log_posterior, 0))
    return float(f"{posterior:.{_DIGITS}g}")
