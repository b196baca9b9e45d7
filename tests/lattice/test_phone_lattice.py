from collections import Counter

import numpy as np
import pytest

from kaldi_dt.lattice.paths import prune
from kaldi_dt.lattice.phones import phone_lattice
from tests.naive import all_paths, assert_same_paths, random_context_model, random_lattice


def check(lattice, transitions, left, right):
    split = phone_lattice(lattice, transitions, left, right)
    assert (np.diff(split.lattice.src) >= 0).all() and (split.lattice.src < split.lattice.dst).all()
    paths = all_paths(split.lattice)
    assert_same_paths(paths, all_paths(lattice))
    rows = [tuple(row) for row in np.column_stack([split.starts, split.ends, split.windows]).tolist()]
    assert rows == sorted(set(rows))
    values = np.random.default_rng(0).normal(size=len(rows))
    for _, _, ids, arcs in paths[:: 1 + len(paths) // 40]:
        phones, bounds = transitions.segments(np.array(ids, np.int32))
        padded = [0] * left + phones.tolist() + [0] * right
        expected = [(bounds[i], bounds[i + 1], *padded[i : i + left + 1 + right]) for i in range(len(phones))]
        assert Counter(rows[i] for i in split.segments[np.isin(split.arcs, arcs)]) == Counter(expected)
        total = sum(values[rows.index(row)] for row in expected)
        assert split.arc_sums(values)[list(arcs)].sum() == pytest.approx(total)


@pytest.mark.parametrize("left, right", [(0, 0), (1, 0), (0, 1), (1, 1), (2, 2)])
def test_every_path_emits_its_own_phones(tri1, left, right):
    random = np.random.default_rng(left + 3 * right)
    transitions = random_context_model(random, 1, 0)[1]
    for _ in range(5):
        lattice = random_lattice(random, 6)
        ids = random.integers(1, transitions.num_ids + 1, len(lattice.transition_ids), np.int32)
        check(lattice._replace(transition_ids=ids), transitions, left, right)
    for lattice in list(tri1.lattices.values())[:3]:
        check(prune(lattice, 8.0), tri1.model.transitions, left, right)
