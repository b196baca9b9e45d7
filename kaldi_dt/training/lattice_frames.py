"""What the lattice criteria share: a lattice and its reference, indexed for rescoring in every iteration."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionIds
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.posteriors import distinct_pairs, gather, spread
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.statistics import Posteriors


class LatticeFrames(NamedTuple):
    """A lattice and a reference alignment, indexed by the pairs that they use.

    A pair is a distinct (frame, transition-id). Kaldi cancels numerator and denominator on those.
    """

    lattice: Lattice  # Without its transition-ids.
    frames: Array  # [pair]
    pdfs: Array  # [pair]
    of_element: Array  # The pair of each frame of each arc.
    aligned: Array  # The pair of each frame of the reference.

    def rescore(self, loglikes: Array, acwt: float) -> tuple[Array, float]:
        """Each arc's total cost under `loglikes` [pair], and the reference's scaled acoustic log-likelihood."""
        costs = self.lattice.graph_costs - acwt * gather(loglikes, self.lattice.offsets, self.of_element)
        return costs, acwt * float(loglikes[self.aligned].sum(dtype=np.float64))

    def on_pairs(self, arc_values: Array) -> Array:
        """[pair]: the sum of `arc_values` [arc] over the arcs that use each pair."""
        return spread(arc_values, self.lattice.offsets, self.of_element, len(self.frames))

    def posteriors(self, weights: Array) -> Posteriors:
        """Signed pdf posteriors from `weights` [pair]."""
        return Posteriors(self.frames, self.pdfs, weights)

    def reference_minus(self, arc_posteriors: Array) -> Array:
        """[pair]: the reference's occupancy minus the lattice's, given `arc_posteriors` [arc]."""
        weights = -self.on_pairs(arc_posteriors)
        weights[self.aligned] += 1
        return weights


def lattice_frames(lattice: Lattice, alignment: Array, ids: TransitionIds) -> LatticeFrames:
    """Index a lattice and its reference `alignment` [frame], so that each pair is scored only once."""
    frames = np.append(lattice.frames(), np.arange(len(alignment), dtype=np.int32))
    pairs = distinct_pairs(frames, np.append(lattice.transition_ids, alignment))
    of_element, aligned = np.split(pairs.of_element, [len(lattice.transition_ids)])
    bare = lattice._replace(transition_ids=np.empty(0, np.int32))
    return LatticeFrames(bare, pairs.frames, ids.pdf[pairs.transition_ids], of_element, aligned)


def count_frames(lattice: Lattice, flags: Array) -> Array:
    """[arc]: on how many of its frames `flags` is set. `flags` is laid out as `lattice.transition_ids`."""
    return np.diff(np.append(0, np.cumsum(flags))[lattice.offsets]).astype(np.float64)


def boosted(lattice: Lattice, alignment: Array, ids: TransitionIds, boost: float, silence: list[int]) -> Lattice:
    """Make arcs likelier by `boost` for each frame on a wrong phone that is not silence."""
    if not boost:
        return lattice
    phones = ids.phone[lattice.transition_ids]
    wrong = (phones != ids.phone[alignment][lattice.frames()]) & ~np.isin(ids.phone, silence)[lattice.transition_ids]
    return lattice._replace(graph_costs=(lattice.graph_costs - boost * count_frames(lattice, wrong)).astype(np.float32))
