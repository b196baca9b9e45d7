import kaldialign
import numpy as np
import pytest
from scipy.special import logsumexp

from kaldi_dt import lattice as ops
from kaldi_dt.lattice import determinization
from kaldi_dt.lattice.exclusion import without_words
from kaldi_dt.lattice.posteriors import expected_gain
from tests.naive import all_paths, assert_same_paths, random_lattice


@pytest.fixture(params=range(15))
def lattice(request):
    return random_lattice(np.random.default_rng(request.param))


def best_of_each_string(paths):
    return list({path[1]: path for path in reversed(paths)}.values())


def test_posteriors(lattice):
    paths = all_paths(lattice)
    total, expected = logsumexp([-path[0] for path in paths]), np.zeros(lattice.num_arcs)
    for cost, _, _, arcs in paths:
        expected[list(arcs)] += np.exp(-cost - total)
    posteriors, ours = ops.arc_posteriors(lattice)
    assert ours == pytest.approx(total) and posteriors == pytest.approx(expected)


def test_expected_gain_and_its_slopes(lattice):
    gains, costs, paths = (
        np.arange(lattice.num_arcs) % 4.0,
        lattice.costs(0.1),
        [list(p[3]) for p in all_paths(lattice)],
    )

    def expectation(costs):
        return np.average([gains[arcs].sum() for arcs in paths], weights=[np.exp(-costs[arcs].sum()) for arcs in paths])

    slopes, value = expected_gain(lattice, costs, gains)
    differences = [(expectation(costs - step) - expectation(costs + step)) / 2e-5 for step in 1e-5 * np.eye(len(costs))]
    assert value == pytest.approx(expectation(costs)) and slopes == pytest.approx(differences, abs=1e-6)


def test_nbest_and_best(lattice):
    paths = all_paths(lattice)
    assert [tuple(path.arcs) for path in ops.nbest(lattice, 9)] == [path[3] for path in paths[:9]]
    assert len(ops.nbest(lattice, 10**6)) == len(paths)
    assert tuple(ops.best_path(lattice, word_penalty=2.0).arcs) == min(paths, key=lambda p: p[0] + 2 * len(p[1]))[3]


def test_pruning(lattice):
    paths = all_paths(lattice)
    kept = sorted({arc for path in paths if path[0] <= paths[0][0] + 4 for arc in path[3]})
    assert sorted(ops.prune(lattice, 4).graph_costs) == sorted(lattice.graph_costs[kept])


@pytest.mark.parametrize("ignore", [(), (2,)])
def test_oracle(lattice, ignore):
    reference = [1, 2, 3, 3, 1]
    strings = {tuple(w for w in path[1] if w not in ignore) for path in all_paths(lattice)}
    fewest = min(kaldialign.edit_distance([w for w in reference if w not in ignore], s)["total"] for s in strings)
    assert ops.oracle_errors(lattice, reference, ignore) == fewest


def test_excluding_a_string(lattice):
    paths = all_paths(lattice)
    for words in (paths[0][1], paths[-1][1], (9,)):
        assert_same_paths(all_paths(without_words(lattice, words)), [path for path in paths if path[1] != words])


def test_determinising_keeps_each_strings_best_path(lattice):
    assert_same_paths(all_paths(ops.determinize(lattice, np.inf)), best_of_each_string(all_paths(lattice)))


def test_determinising_with_a_beam(lattice):
    paths = best_of_each_string(all_paths(lattice))
    limit = min(paths)[0] + 3
    ours = all_paths(ops.determinize(lattice, 3))
    assert_same_paths([p for p in ours if p[0] <= limit], [p for p in paths if p[0] <= limit])
    assert len({path[1] for path in ours}) == len(ours)


def test_determinising_narrows_the_beam_when_out_of_room(monkeypatch):
    lattice = random_lattice(np.random.default_rng(0), num_states=150)
    full = ops.determinize(lattice, 25)
    monkeypatch.setattr(determinization, "MAX_NODES", 0)
    narrowed = ops.determinize(lattice, 25)
    assert narrowed.num_arcs < full.num_arcs
    np.testing.assert_array_equal(ops.best_path(narrowed).transition_ids, ops.best_path(lattice).transition_ids)
