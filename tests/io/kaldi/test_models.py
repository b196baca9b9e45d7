import re
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt import Model, read_model, read_tree, write_model, write_tree
from kaldi_dt.acoustic.tree import ContextTree, Leaf, Split
from tests.naive import random_context_model, random_gmms

SYSTEMS = ["mono", "tri1", "tri2", "tri3"]


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    ("name", "read", "write"), [("final.mdl", read_model, write_model), ("tree", read_tree, write_tree)]
)
def test_binary_and_text_keep_kaldis_bytes(tmp_path, system, name, read, write):
    original = Path("exp", system, name)
    write(tmp_path / "text", read(original), binary=False)
    for source in (original, tmp_path / "text"):
        write(tmp_path / "binary", read(source))
        assert (tmp_path / "binary").read_bytes() == original.read_bytes()


def test_text_model_has_kaldis_tokens_and_values(tmp_path, tri1):
    write_model(tmp_path / "a", tri1.model, binary=False)
    ours, theirs = (path.read_text().split() for path in (tmp_path / "a", Path("expected/final.mdl.txt")))
    is_markup = re.compile(r"[<\[\]]").match
    assert [word if is_markup(word) else "" for word in ours] == [word if is_markup(word) else "" for word in theirs]
    np.testing.assert_allclose(*([float(w) for w in words if not is_markup(w)] for words in (ours, theirs)), rtol=1e-5)
    np.testing.assert_allclose(read_model("expected/final.mdl.txt").gmms.means, tri1.model.gmms.means, rtol=1e-5)


def test_text_tree_is_kaldis(tmp_path, tri1):
    assert read_tree("expected/tree.txt") == tri1.tree
    write_tree(tmp_path / "a", tri1.tree, binary=False)
    assert (tmp_path / "a").read_text().split() == Path("expected/tree.txt").read_text().split()


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(("width", "central"), [(1, 0), (2, 1), (5, 2)])
def test_tuples_and_other_context_widths(tmp_path, binary, width, central):
    random = np.random.default_rng(width)
    tree, transitions = random_context_model(random, width, central)
    model = Model(transitions, random_gmms(random, transitions.num_pdfs, 3))
    write_tree(tmp_path / "tree", tree, binary)
    write_model(tmp_path / "mdl", model, binary)
    back = read_model(f"cat {tmp_path}/mdl |")
    assert b"<Tuples>" in (tmp_path / "mdl").read_bytes()
    assert read_tree(tmp_path / "tree") == tree and back.transitions.topology == transitions.topology
    np.testing.assert_array_equal(back.transitions.tuples, transitions.tuples)
    np.testing.assert_array_equal(back.gmms.means, model.gmms.means)


def test_a_tree_deeper_than_pythons_stack(tmp_path):
    nodes = [node for i in range(3000) for node in (Split(0, (i,), [2 * i + 1, 2 * i + 2]), Leaf(i))] + [Leaf(3000)]
    write_tree(tmp_path / "tree", ContextTree(1, 0, tuple(nodes)))
    assert read_tree(tmp_path / "tree").pdf([2999], 0) == 2999


def test_wrong_constants_are_recomputed_as_kaldi_does(tmp_path, tri1):
    (tmp_path / "a").write_text(Path("expected/final.mdl.txt").read_text().replace("[ -67.01161", "[ 5"))
    np.testing.assert_allclose(read_model(tmp_path / "a").gmms.gconsts, tri1.model.gmms.gconsts, rtol=1e-5)


def test_accumulators_keep_kaldis_bytes(tmp_path):
    original = Path("expected/mmi_num.acc")
    kaldi_dt.write_accumulators(tmp_path / "text", kaldi_dt.read_accumulators(original), binary=False)
    kaldi_dt.write_accumulators(tmp_path / "binary", kaldi_dt.read_accumulators(tmp_path / "text"))
    assert (tmp_path / "binary").read_bytes() == original.read_bytes()


def test_a_neural_model_is_named(tmp_path):
    head = Path("expected/final.mdl.txt").read_text().partition("<DIMENSION>")[0]
    (tmp_path / "a").write_text(head + "<Nnet3> \n")
    with pytest.raises(kaldi_dt.InputError, match="neural"):
        read_model(tmp_path / "a")
