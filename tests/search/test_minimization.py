import kaldifst
import numpy as np
import pytest

from kaldi_dt.io.kaldi.fst import KaldifstBridge
from kaldi_dt.search.fst import make_fst
from kaldi_dt.search.minimization import minimize


def random_graph(random):
    """A deterministic graph with cycles, in which each state has copies, and the copies' costs have noise."""
    size, copies, labels = random.integers(2, 30), 4, 2
    dst = random.integers(size, size=(size, labels))
    dst[:, 0] = (np.arange(size) + 1) % size  # Every state reaches the final one.
    costs = random.integers(2, size=(size, labels)) / 2
    src, label = np.divmod(np.arange(size * copies * labels), labels)
    targets = dst[src % size, label] + size * random.integers(copies, size=len(src))
    targets[label == 0] = (src[label == 0] + 1) % (size * copies)
    finals = np.where(np.arange(size * copies) % size == 0, 0, np.inf)
    noisy = costs[src % size, label] + random.normal(0, 1e-5, len(src))
    return make_fst(0, src, targets, label + 1, label, noisy, finals)


def walk(fst, labels):
    state, seen = fst.start, []
    for label in labels:
        (arc,) = np.flatnonzero((fst.src == state) & (fst.ilabels == label))
        state = fst.dst[arc]
        seen.append((fst.olabels[arc], round(float(fst.costs[arc]), 3), fst.finals[state]))
    return seen


@pytest.mark.parametrize("seed", range(20))
def test_it_is_as_small_as_kaldis_and_keeps_every_path(seed):
    random = np.random.default_rng(seed)
    graph = random_graph(random)
    theirs = KaldifstBridge().to_library(graph)
    kaldifst.minimize_encoded(theirs)
    ours = minimize(graph)
    assert ours.num_states == theirs.num_states < graph.num_states
    labels = random.integers(1, 3, 200)
    assert walk(ours, labels) == walk(graph, labels)


def test_states_that_differ_only_far_ahead_stay_apart():
    chain = make_fst(0, range(100), range(1, 101), [1] * 100, [1] * 100, [0] * 100, [np.inf] * 100 + [0])
    assert minimize(chain).num_states == 101
