"""Merging the states of a graph that have the same future, as Kaldi's fstminimizeencoded does.

Each state has a hash of its final cost, its arcs and the hashes of the states that they lead to. Rounds of hashing tell
ever more states apart, until one adds none: Moore's algorithm. On flat arrays that is several times as fast as OpenFst.
"""

import numpy as np

from kaldi_dt.compiled.kernels import int64, kernel, mix_bits, uint64, wrapping
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.fst import Fst

_COST_STEP = 1 / 1024  # Costs are rounded to this, so that the noise of determinisation keeps no states apart.
_ROUNDS_BETWEEN_COUNTS = 8  # Counting the distinct hashes takes as long as several rounds.


def minimize(fst: Fst) -> Fst:
    """The smallest graph with the same arcs on each path. Of equal states the first stays, and the order is kept."""
    costs = _rounded(fst.costs)
    finals = _rounded(fst.finals)
    arc_hashes = _hash_arcs(fst.ilabels, fst.olabels, costs.view(np.int32))
    first_arcs = fst.first_arcs()
    hashes = finals.view(np.int32).astype(np.int64)
    num_states = 0
    while True:
        hashes = _refine(hashes, first_arcs, arc_hashes, fst.dst, _ROUNDS_BETWEEN_COUNTS)
        distinct = int(np.count_nonzero(np.diff(np.sort(hashes)))) + 1
        if distinct == num_states:
            break
        num_states = distinct

    _, firsts, groups = np.unique(hashes, return_index=True, return_inverse=True)
    stays = np.zeros(fst.num_states, bool)
    stays[firsts] = True
    number = (np.cumsum(stays, dtype=np.int32) - 1)[firsts][groups]
    arcs = stays[fst.src]
    return Fst(
        int(number[fst.start]),
        number[fst.src[arcs]],
        number[fst.dst[arcs]],
        fst.ilabels[arcs],
        fst.olabels[arcs],
        costs[arcs],
        finals[stays],
    )


def _rounded(costs: Array) -> Array:
    """Adding 0 turns -0 into 0, whose bits differ."""
    return (np.floor(costs / _COST_STEP + 0.5) * _COST_STEP + 0).astype(np.float32)


@kernel
def _hash_arcs(ilabels: Array, olabels: Array, cost_bits: Array) -> Array:
    hashes = np.empty(len(ilabels), np.int64)
    for arc in range(len(hashes)):
        labels = mix_bits(int64(ilabels[arc]) << 32 | olabels[arc])
        hashes[arc] = mix_bits(labels ^ cost_bits[arc])
    return hashes


@kernel
def _refine(hashes: Array, first_arcs: Array, arc_hashes: Array, dst: Array, rounds: int) -> Array:
    """The arcs' hashes are added up, so that their order does not matter."""
    following = np.empty(len(hashes), np.int64)
    for _ in range(rounds):
        for state in range(uint64(len(hashes))):
            total = mix_bits(hashes[state])
            for arc in range(uint64(first_arcs[state]), uint64(first_arcs[state + uint64(1)])):
                total = wrapping(int64(1), total, mix_bits(arc_hashes[arc] ^ hashes[uint64(dst[arc])]))
            following[state] = total
        hashes, following = following, hashes
    return hashes
