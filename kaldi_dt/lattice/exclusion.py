"""A lattice without one word sequence."""

import numpy as np

from kaldi_dt.compiled.kernels import grown, kernel
from kaldi_dt.lattice.lattice import Lattice, tidy
from kaldi_dt.numeric.arrays import Array


def without_words(lattice: Lattice, words: Array) -> Lattice:
    """Every path but those that spell `words`. Subtracting their likelihood instead would cancel badly."""
    first_arc = np.searchsorted(lattice.src, np.arange(lattice.num_states + 2))
    num_copies, copied = _follow_words(lattice, first_arc, np.asarray(words, np.int32))
    arcs, src, dst = copied.reshape(-1, 3).T
    # The copies, which still agree with `words`, come first; a path that departs goes on in the original.
    dst = np.append(np.where(dst < 0, num_copies + lattice.dst[arcs], dst), num_copies + lattice.dst)
    src = np.append(src, num_copies + lattice.src)
    both = lattice.with_arcs(np.append(arcs, np.arange(lattice.num_arcs)))
    return tidy(
        both._replace(num_states=num_copies + lattice.num_states, src=src.astype(np.int32), dst=dst.astype(np.int32))
    )


@kernel
def _follow_words(lattice: Lattice, first_arc: Array, words: Array) -> tuple[int, Array]:
    """Copy each state once for each prefix of `words` that reaches it. Returns (arc, src, dst or -1) triples."""
    # Each state's copies form a linked list, counted from 1: `latest` is its head, and `earlier` its links.
    # `matched` is the length of each copy's prefix.
    latest = np.zeros(lattice.num_states + 1, np.int64)
    earlier = np.zeros(16, np.int64)
    matched = np.zeros(16, np.int64)
    triples = np.zeros(48, np.int64)
    latest[0] = 1
    count = 1
    filled = 0
    for state in range(lattice.num_states):
        copy = latest[state] - 1
        while copy >= 0:
            for arc in range(first_arc[state], first_arc[state + 1]):
                word = lattice.words[arc]
                dst = lattice.dst[arc]
                num_matched = matched[copy]
                target = -1
                agrees = word == 0 or (num_matched < len(words) and words[num_matched] == word)
                if word != 0:
                    num_matched += 1
                if agrees and dst == lattice.num_states and num_matched == len(words):
                    continue
                if count == len(earlier) or filled + 3 > len(triples):
                    earlier = grown(earlier, 0)
                    matched = grown(matched, 0)
                    triples = grown(triples, 0)
                if agrees and dst < lattice.num_states:
                    target = latest[dst] - 1
                    while target >= 0 and matched[target] != num_matched:
                        target = earlier[target] - 1
                    if target < 0:
                        target = count
                        count = count + 1
                        earlier[target] = latest[dst]
                        matched[target] = num_matched
                        latest[dst] = count
                triples[filled] = arc
                triples[filled + 1] = copy
                triples[filled + 2] = target
                filled += 3
            copy = earlier[copy] - 1
    return count, triples[:filled]
