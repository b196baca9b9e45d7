from pathlib import Path

import kaldifst
import numpy as np
import pytest

from kaldi_dt import InputError, read_lattices, write_lattices
from kaldi_dt.io.kaldi.fst import read_fst, write_fst
from tests.naive import all_paths, assert_same_paths, random_lattice


@pytest.mark.parametrize("path", ["expected/lat.txt.gz", "expected/lat_noncompact.gz"])
def test_kaldis_other_forms_hold_the_same_paths(tri1, path):
    lattices = dict(read_lattices(path))
    assert len(lattices) >= 4
    for key, lattice in lattices.items():
        assert lattice.num_frames == len(tri1.feats[key])
        assert_same_paths(all_paths(lattice), all_paths(tri1.lattices[key]), tolerance=0.01)


def test_the_arrays_are_what_the_text_says(tri1):
    lattice = tri1.lattices["trf2-00"]  # Its first line is "0 1 7 6.85909,3794.34,3_1_1_1_1_1_1_12_...".
    assert (lattice.src[0], lattice.words[0]) == (0, 7)
    assert (lattice.graph_costs[0], lattice.acoustic_costs[0]) == pytest.approx((6.85909, 3794.34), rel=1e-5)
    assert lattice.transition_ids[:8].tolist() == [3, 1, 1, 1, 1, 1, 1, 12]


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize("compact", [True, False])
def test_random_lattices_survive(tmp_path, flags, compact):
    lattices = {f"u{seed}": random_lattice(np.random.default_rng(seed), 5) for seed in range(20)}
    lattices["empty"] = lattices["u0"].with_arcs(np.arange(0))._replace(num_states=0)
    write_lattices(f"{flags}:{tmp_path}/a", lattices, compact)
    back = dict(read_lattices(tmp_path / "a"))
    assert list(back) == list(lattices)
    for key in lattices:
        assert_same_paths(all_paths(back[key]), all_paths(lattices[key]))


def test_states_in_any_order_and_dead_ends(tmp_path):
    (tmp_path / "a").write_text("u\n900000 3 5 1,2,7_7\n3 1 6\n900000 4 9 1,1,7\n1 0.5,0,8\n\n")
    assert all_paths(dict(read_lattices(tmp_path / "a"))["u"])[0][:3] == (1.7, (5, 6), (7, 7, 8))


def test_a_cycle_is_refused(tmp_path):
    (tmp_path / "a").write_text("u\n0 1 5 1,2,7\n1 0 5 1,2,7\n1\n\n")
    with pytest.raises(InputError, match="key u: the lattice has a cycle"):
        list(read_lattices(tmp_path / "a"))


@pytest.mark.parametrize(
    ("path", "kind"),
    [("exp/tri1/graph/HCLG.fst", kaldifst.StdConstFst), ("data/lang/L.fst", kaldifst.StdVectorFst)],
)
def test_graphs_are_what_openfst_reads(tmp_path, path, kind):
    ours, theirs = read_fst(path), kind.read(path)
    arcs = [
        (state, arc.nextstate, arc.ilabel, arc.olabel, arc.weight.value)
        for state in range(theirs.num_states)
        for arc in kaldifst.ArcIterator(theirs, state)
    ]
    assert list(zip(*ours[1:6], strict=True)) == arcs
    write_fst(tmp_path / "a", ours, const=kind is kaldifst.StdConstFst)
    assert kind.read(str(tmp_path / "a")).to_str() == theirs.to_str()
    assert (tmp_path / "a").read_bytes()[66:] == Path(path).read_bytes()[66:]


def test_symbol_tables_in_a_graph_are_passed_over(tmp_path):
    symbols = kaldifst.SymbolTable.read_text("data/lang/words.txt")
    fst = kaldifst.compile(
        "0 1 NINE SUN 0.5\n1\n", isymbols=symbols, osymbols=symbols, keep_isymbols=True, keep_osymbols=True
    )
    fst.write(str(tmp_path / "a"))
    assert [column.tolist() for column in read_fst(tmp_path / "a")[3:6]] == [[7], [11], [0.5]]


def test_a_text_lattice_that_is_cut_between_lines(tmp_path):
    (tmp_path / "a").write_text("u\n0 1 5 1,2,7\n")
    with pytest.raises(InputError, match="key u: the data is cut short"):
        list(read_lattices(tmp_path / "a"))
