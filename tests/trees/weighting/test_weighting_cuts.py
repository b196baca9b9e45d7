import itertools

import numpy as np
import pytest

from kaldi_dt.trees.weighting.cuts import balanced_cut, confusion_graph, minimum_cut
from kaldi_dt.trees.weighting.growing import most_confused


def random_graph(seed):
    """From empty, through disconnected, to complete."""
    random = np.random.default_rng(seed)
    size = random.integers(2, 9)
    upper = np.triu(random.integers(1, 20, (size, size)) * (random.random((size, size)) < seed % 5 / 4), 1)
    return upper + upper.T


def weight(graph, side):
    return graph[side][:, ~side].sum()


def test_minimum_cut_against_brute_force():
    least = []
    for graph in map(random_graph, range(60)):
        sides = [np.array([True, *rest]) for rest in itertools.product([True, False], repeat=len(graph) - 1)][1:]
        least.append(min(weight(graph, side) for side in sides))
        side = minimum_cut(graph)
        assert 0 < side.sum() < len(graph) and weight(graph, side) == least[-1]
    assert 15 < least.count(0) < 45


def test_a_balanced_cut_leaves_a_third_on_each_side():
    for graph in map(random_graph, range(60)):
        assert len(graph) <= 3 * balanced_cut(graph).sum() <= 2 * len(graph)


@pytest.mark.parametrize("between", [0, 1])
def test_a_balanced_cut_finds_two_groups_where_the_minimum_peels_one_vertex(between):
    group = np.random.default_rng(0).permutation(12) < 5
    graph = np.where(group[:, None] == group, 20, between) * (1 - np.eye(12, dtype=int))
    graph[3] = graph[:, 3] = graph[3] // 20
    assert (balanced_cut(graph) == (group == group[0])).all()
    assert minimum_cut(graph).sum() == (11 if between else (group == group[0]).sum())


def test_confusions_count_in_both_directions():
    labels, predicted = np.array([0, 0, 1, 1, 2, 2, 2, 2, 3]), np.array([1, 1, 0, 1, 0, 2, 2, 2, 3])
    assert confusion_graph(labels, predicted, 4).tolist() == [[0, 3, 1, 0], [3, 0, 0, 0], [1, 0, 0, 0], [0] * 4]
    scores = 1000.0 * np.eye(4)[predicted]
    chosen = [np.flatnonzero(most_confused(labels, scores, share)).tolist() for share in (0.45, 0.8, 1)]
    assert chosen == [[0], [0, 1], [0, 1, 2]]
