"""The public lattice functions take lists and other dtypes, or say what they need."""

import inspect
import math

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt import InputError, Lattice, UsageError
from kaldi_dt import lattice as ops

# Word 7 costs 1 + 0.1 * 10 and word 8 costs 2 + 0.1 * 20. Each takes two frames.
LISTS = Lattice(2, [0, 0, 1], [1, 1, 2], [7, 8, 0], [1, 2, 0], [10, 20, 0], [0, 2, 4, 4], [1, 1, 2, 2])
FLOATS = Lattice(2, *(np.array(column, float) for column in LISTS[1:]))
BEST_POSTERIOR = 1 / (1 + math.exp(-2))


@pytest.mark.parametrize("lattice", [LISTS, FLOATS], ids=["lists", "floats"])
def test_a_lattice_built_by_hand(lattice):
    assert (lattice.num_frames, ops.depth(lattice)) == (2, 2)
    assert lattice.state_times().tolist() == [0, 2, 2]
    assert lattice.frames().tolist() == [0, 1, 0, 1]
    assert lattice.costs(1, word_penalty=5).tolist() == [16, 27, 0]
    assert lattice.with_arcs([1, 2]).transition_ids.tolist() == [2, 2]
    assert [path.words.tolist() for path in ops.nbest(lattice, math.inf)] == [[7], [8]]
    assert ops.arc_posteriors(lattice)[0] == pytest.approx([BEST_POSTERIOR, 1 - BEST_POSTERIOR, 1])
    _, ids, posteriors = ops.frame_posteriors(lattice)
    assert posteriors[ids == 1] == pytest.approx([BEST_POSTERIOR] * 2)
    for function in (ops.prune, ops.determinize):
        assert set(function(lattice, 1).words) == {0, 7}


@pytest.mark.parametrize("ignore", [[9], {9}, np.array([9]), 9, {9: "<unk>"}.keys()])
def test_words_to_ignore_in_any_collection(ignore):
    assert ops.oracle_errors(LISTS, (8, 9)) == 1
    assert ops.oracle_errors(LISTS, (8, 9), ignore) == 0


def test_rescoring_with_a_matrix(tri1):
    transitions = tri1.model.transitions
    loglikes = np.outer([-1, -2], np.arange(1, transitions.num_pdfs + 1))
    expected = [3 * (transitions.ids.pdf[1] + 1), 3 * (transitions.ids.pdf[2] + 1), 0]
    for scores in (loglikes, loglikes.tolist()):
        assert ops.rescore(LISTS, transitions, scores).acoustic_costs.tolist() == expected
    for wrong in (loglikes.T, loglikes[0], loglikes * np.nan):
        with pytest.raises(InputError, match="likelihood"):
            ops.rescore(LISTS, transitions, wrong)


@pytest.mark.parametrize(
    "change", [{"dst": [1, 10**8, 2]}, {"src": [0, -5, 1]}, {"offsets": [0, 2]}, {"num_states": 1}]
)
def test_methods_refuse_a_malformed_lattice(change):
    with pytest.raises(InputError, match="not a sorted"):
        LISTS._replace(**change).frames()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda model: ops.best_path(("key", LISTS)), InputError, "expected a Lattice, not a tuple"),
        (lambda model: ops.depth(LISTS._replace(words=[7.5, 8, 0])), InputError, "whole numbers"),
        (lambda model: ops.depth(LISTS._replace(dst=[1, 2**32 + 1, 2])), InputError, "fit int32"),
        (lambda model: ops.oracle_errors(LISTS, ["yes"]), InputError, "word ids"),
        (lambda model: ops.phone_segments(LISTS, model), InputError, "model.transitions"),
        (lambda model: ops.rescore(LISTS, model, [[0]]), InputError, "model.transitions"),
        (lambda model: LISTS.with_arcs([-1]), InputError, "no such arc"),
        (lambda model: LISTS.with_arcs([True, False, True]), InputError, "masks"),
        (lambda model: ops.arc_posteriors(LISTS, math.nan), UsageError, "acwt"),
        (lambda model: ops.best_path(LISTS, [0.1, 0.2, 0.3]), UsageError, "acwt"),
        (lambda model: ops.determinize(LISTS, 5, -1), UsageError, "acwt"),
        (lambda model: ops.prune(LISTS, math.nan), UsageError, "beam"),
        (lambda model: ops.nbest(LISTS, None), UsageError, "n must be"),
    ],
)
def test_wrong_arguments(tri1, call, error, message):
    with pytest.raises(error, match=message):
        call(tri1.model)


def test_reprs_are_short(tri1):
    assert repr(LISTS) == "Lattice(2 states, 3 arcs)"
    assert repr(ops.best_path(LISTS)) == "LatticePath(1 words, 2 frames, graph cost 1.00, acoustic cost 10.00)"
    assert len(repr(ops.phone_segments(LISTS, tri1.model.transitions))) < 30


def test_functions_document_every_parameter():
    readers_and_writers = [getattr(kaldi_dt, name) for name in kaldi_dt.__all__ if name.startswith(("read_", "write_"))]
    for function in readers_and_writers + [getattr(ops, name) for name in ops.__all__ if name.islower()]:
        for name in inspect.signature(function).parameters:
            assert f"\n{name} : " in inspect.getdoc(function), (function.__name__, name)
