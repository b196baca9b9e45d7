from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.lattice import best_path, depth, nbest, oracle_errors
from tests.naive import all_paths, assert_same_paths
from tests.tiny import TINY, lattices_in, mean_distance, text_table


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2", "tri3"])
def test_decoding_gives_kaldis_words(recipe, system):
    transforms = "exp/tri3/decode_test" if system == "tri3" else ""
    kaldi_dt.decode(f"exp/{system}/graph", "data/test", f"exp/{system}/ours", acwt=0.1, transform_dir=transforms)
    assert text_table(f"exp/{system}/ours/hyp.txt") == text_table(TINY / f"expected/test_best_words_{system}.txt")


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2"])
def test_denominator_lattices_agree_with_kaldis(tmp_path, system):
    kaldi_dt.make_denlats("data/train", "data/lang", f"exp/{system}", tmp_path / "den", beam=20, lattice_beam=10, nj=2)
    for job in ("lat.1.gz", "lat.2.gz"):
        ours, theirs = (
            [key for key, _ in kaldi_dt.read_lattices(Path(d, job))]
            for d in (tmp_path / "den", f"exp/{system}_denlats")
        )
        assert ours == theirs
    ours, theirs, lang = (
        lattices_in(tmp_path / "den"),
        lattices_in(f"exp/{system}_denlats"),
        LangDir("data/lang"),
    )
    for key, words in DataDir("data/train").text.items():
        a, b = best_path(ours[key]), best_path(theirs[key])
        assert a.words.tolist() == b.words.tolist()
        assert a.graph_cost + 0.1 * a.acoustic_cost == pytest.approx(b.graph_cost + 0.1 * b.acoustic_cost, abs=0.03)
        assert oracle_errors(ours[key], lang.word_ids(words)) == oracle_errors(theirs[key], lang.word_ids(words))
        strings = [tuple(path.words) for path in nbest(ours[key], 200)]
        assert len(set(strings)) == len(strings)
    assert np.mean([depth(lat) for lat in ours.values()]) == pytest.approx(
        np.mean([depth(lat) for lat in theirs.values()]), rel=0.1
    )
    kaldi_dt.train_mmi(
        "data/train",
        "data/lang",
        f"exp/{system}_ali",
        tmp_path / "den",
        tmp_path / "mmi",
        num_iters=2,
        tau=20,
    )
    assert mean_distance(tmp_path / "mmi/final.mdl", f"exp/{system}_mmi/2.mdl") < 0.02


def test_decoding_is_the_same_on_any_number_of_threads(recipe):
    for threads in (1, 3):
        kaldi_dt.decode("exp/tri2/graph", "data/test", f"exp/tri2/d{threads}", num_threads=threads, skip_scoring=True)
    assert all(
        Path("exp/tri2/d1", name).read_bytes() == Path("exp/tri2/d3", name).read_bytes()
        for name in ("lat.1.gz", "lat.2.gz")
    )


def test_another_model_and_no_leftovers(recipe):
    first = kaldi_dt.decode("exp/tri1/graph", "data/test", "exp/tri1_mmi/d", iter=1, nj=2)
    kaldi_dt.decode("exp/tri1/graph", "data/test", "exp/tri1/d", model="exp/tri1_mmi/1.mdl", nj=2)
    assert Path("exp/tri1/d/lat.2.gz").read_bytes() == Path("exp/tri1_mmi/d/lat.2.gz").read_bytes()
    assert first["score"]["words"] == 36 and Path("exp/tri1/d/wer_10_0.5").exists()
    kaldi_dt.decode("exp/tri1/graph", "data/test", "exp/tri1/d", nj=1, skip_scoring=True)
    assert sorted(path.name for path in Path("exp/tri1/d").iterdir()) == [
        "confidence.txt",
        "hyp.txt",
        "lat.1.gz",
        "log",
        "num_jobs",
        "results.json",
    ]


def test_directories_that_do_not_belong_together(recipe, command):
    command("decode exp/tri3/graph data/test exp/tri1/d").refused("num_pdfs", "mkgraph")
    command("decode exp/tri1/graph data/test exp/d").refused("exp/final.mdl", "one level above")
    command("mkgraph data/lang exp/tri1 graph").refused("G.fst")
    assert not list(Path("exp").glob("*/d/lat*"))


def test_rescoring_matches_kaldi(tmp_path):
    kaldi_dt.rescore_lattices("data/train", "data/lang", "exp/tri1_mmi", "exp/tri1_denlats", tmp_path)
    ours = lattices_in(tmp_path)
    for key, theirs in kaldi_dt.read_lattices("expected/lat_rescored_mmi2.gz"):
        assert_same_paths(all_paths(ours[key]), all_paths(theirs), tolerance=0.005)
    assert len(text_table(tmp_path / "hyp.txt")) == 48


def test_loglikes_match_kaldi(tmp_path, command):
    assert command("compute-loglikes exp/tri1_ali data/train", f"ark,scp:{tmp_path}/a.ark,{tmp_path}/a.scp").out == ""
    ours = dict(kaldi_dt.read_features(tmp_path / "a.scp"))
    for key, theirs in kaldi_dt.read_features("expected/loglikes.ark"):
        np.testing.assert_allclose(ours[key], theirs, atol=1e-3)


def test_a_model_from_elsewhere_brings_its_feature_options(tmp_path):
    kaldi_dt.decode("exp/tri2/graph", "data/test", tmp_path / "new/decode", model="exp/tri2/final.mdl", acwt=0.1)
    assert text_table(tmp_path / "new/decode/hyp.txt") == text_table("expected/test_best_words_tri2.txt")
