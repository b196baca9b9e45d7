"""Kaldi's own scripts and programs on what we write. These run only where KALDI_ROOT names a built Kaldi."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.dict_dir import read_dictionary
from kaldi_dt.io.kaldi import const_arpa
from kaldi_dt.io.kaldi.nnet3 import read_network_model, write_network_model
from kaldi_dt.io.kaldi.topology import read_topology
from kaldi_dt.lattice import best_path, depth, oracle_errors
from tests.jobs.test_slurm import HAS_TEST_SLURM
from tests.language.test_lm_rescore import paths
from tests.naive import all_paths, assert_same_paths, random_context_model, random_gmms
from tests.stages.data.test_lang import assert_same_fst
from tests.tiny import TINY, lattices_in, mean_distance, text_table

KALDI = Path(os.environ.get("KALDI_ROOT", "/nowhere")).resolve()
pytestmark = pytest.mark.skipif(not (KALDI / "src/gmmbin/gmm-latgen-faster").exists(), reason="needs KALDI_ROOT")
SCRIPTS = KALDI / "egs/wsj/s5"
needs_scripts = pytest.mark.skipif(not SCRIPTS.exists(), reason="needs Kaldi's scripts")


@pytest.fixture
def kaldi(recipe):
    for name in ("steps", "utils"):
        Path(name).symlink_to(SCRIPTS / name)
    folders = [recipe / "utils", KALDI / "tools/openfst/bin", *KALDI.glob("src/*bin"), os.environ["PATH"]]
    Path("path.sh").write_text(f"export LC_ALL=C PATH='{':'.join(map(str, folders))}'\n")

    def shell(command):
        if re.search(r"\b(steps|utils)/", command) and not SCRIPTS.exists():
            pytest.skip("needs Kaldi's scripts")
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", f". ./path.sh; {command}"], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return shell


def best_words(folder):
    return {key: best_path(lattice).words.tolist() for key, lattice in lattices_in(folder).items()}


@pytest.mark.parametrize(
    ("stage", "system"),
    [("pmce", "tri1"), ("pmce", "tri2"), ("mmi", "mono"), ("mpe", "tri2"), ("mce", "tri1")],
)
def test_kaldi_decodes_our_models_with_our_graph(kaldi, stage, system):
    getattr(kaldi_dt, f"train_{stage}")(
        "data/train", "data/lang", f"exp/{system}_ali", f"exp/{system}_denlats", "exp/new"
    )
    kaldi_dt.mkgraph("data/lang_test", "exp/new", "exp/new/graph")
    kaldi("steps/decode.sh --nj 2 --acwt 0.1 --skip-scoring true exp/new/graph data/test exp/new/theirs")
    kaldi_dt.decode(f"exp/{system}/graph", "data/test", "exp/new/ours", acwt=0.1)
    assert best_words("exp/new/ours") == best_words("exp/new/theirs") != {}


def test_kaldi_trains_on_our_lattices(kaldi):
    kaldi_dt.make_denlats("data/train", "data/lang", "exp/tri1", "den", nj=2, beam=20, lattice_beam=10)
    kaldi("steps/train_mmi.sh --num-iters 2 --tau 20 data/train data/lang exp/tri1_ali den out")
    assert mean_distance("out/final.mdl", "exp/tri1_mmi/2.mdl") < 0.02


@pytest.mark.parametrize("options", ["--cancel false", "--drop-frames true --weight-tau 0"])
def test_further_mmi_options_match_the_script(kaldi, command, options):
    kaldi_dt.make_denlats("data/train", "data/lang", "exp/tri1", "den", nj=2, lattice_beam=1)
    line = f"{options} --num-iters 2 --tau 20 data/train data/lang exp/tri1_ali den"
    kaldi(f"steps/train_mmi.sh {line} theirs")
    command(f"train-mmi {line} ours")
    assert mean_distance("ours/final.mdl", "theirs/final.mdl") < 1e-3


def test_kaldi_decodes_our_loglikes(kaldi):
    kaldi_dt.compute_loglikes("exp/tri2", "data/test", "ark:loglikes")
    Path("out").mkdir()
    kaldi(
        "latgen-faster-mapped --acoustic-scale=0.1 exp/tri2/final.mdl exp/tri2/graph/HCLG.fst ark:loglikes "
        "'ark:|gzip >out/lat.1.gz'"
    )
    assert best_words("out") == best_words("exp/tri2/decode_test")


def test_best_wer_and_compute_wer_agree_with_our_scores(kaldi):
    kaldi_dt.score("data/test", "data/lang", "exp/tri1/decode_test")
    scoring = Path("exp/tri1/decode_test/scoring_kaldi")
    assert (
        kaldi("grep WER exp/tri1/decode_test/wer_* | utils/best_wer.sh").split()[1]
        == (scoring / "best_wer").read_text().split()[1]
    )
    theirs = kaldi(
        f"compute-wer --print-args=false --text --mode=strict ark:data/test/text ark:{scoring}/penalty_0.5/9.txt"
    )
    assert theirs == (scoring.parent / "wer_9_0.5").read_text()


def test_depth_and_oracle_are_kaldis(kaldi, tri1):
    lattices = "'ark:gunzip -c exp/tri1_denlats/lat.*.gz|'"
    kaldi(f"lattice-depth {lattices} ark,t:depths")
    assert {key: float(value) for key, (value,) in text_table("depths").items()} == pytest.approx(
        {key: depth(lattice) for key, lattice in tri1.lattices.items()}, rel=1e-4
    )
    kaldi_dt.write_alignments("ark,t:wanted", {key: np.array([7, 11, 2]) for key in tri1.lattices})
    kaldi(f"lattice-oracle {lattices} ark:wanted ark:/dev/null ark,t:errors")
    assert {key: int(value) for key, (value,) in text_table("errors").items()} == {
        key: oracle_errors(lattice, [7, 11, 2]) for key, lattice in tri1.lattices.items()
    }


@pytest.mark.parametrize("binary", [True, False])
def test_kaldi_reads_every_form_that_we_write(kaldi, tri1, binary):
    random = np.random.default_rng(0)
    tree, transitions = random_context_model(random, 5, 2)
    model = kaldi_dt.Model(transitions, random_gmms(random, transitions.num_pdfs, 3))
    kaldi_dt.write_tree("tree", tree, binary)
    kaldi_dt.write_model("mdl", model, binary)
    kaldi_dt.write_accumulators("acc", kaldi_dt.read_accumulators(TINY / "expected/mmi_num.acc"), binary)
    kaldi("copy-tree tree tree2; gmm-copy mdl mdl2; gmm-sum-accs acc2 acc acc")
    assert kaldi_dt.read_tree("tree2") == tree and mean_distance("mdl", "mdl2") < 1e-5
    assert kaldi_dt.read_accumulators("acc2").sum_x == pytest.approx(
        2 * kaldi_dt.read_accumulators("acc").sum_x, rel=1e-5
    )
    for compact in (True, False):
        kaldi_dt.write_lattices("ark:lat" if binary else "ark,t:lat", tri1.lattices, compact)
        kaldi("lattice-copy ark:lat ark:lat2")
        for key, lattice in kaldi_dt.read_lattices("lat2"):
            assert_same_paths(all_paths(lattice), all_paths(tri1.lattices[key]))


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--position-dependent-phones false --sil-prob 0.0 --num-sil-states 3",
        "--share-silence-phones true --sil-prob 0.2",
    ],
)
def test_prepare_lang_matches_the_script(kaldi, command, options):
    Path("data/local/dict/lexicon.txt").unlink()
    for name, lines in (
        ("lexiconp", "SON 0.5 S AH N\nSO 1 S AH\n<UNK> 1 SPN"),
        ("silence_phones", "SPN"),
        ("extra_questions", "SIL SPN\nM N"),
    ):
        with open(f"data/local/dict/{name}.txt", "a") as file:
            print(lines, file=file)
    command(f"prepare-lang {options} data/local/dict <UNK> tmp ours")
    kaldi(
        f"utils/prepare_lang.sh {options} data/local/dict '<UNK>' tmp theirs; "
        "diff -rw -x '*.fst' -x log -x results.json -x topo ours theirs"
    )
    assert read_topology("ours/topo").entries == read_topology("theirs/topo").entries
    for name in ("L.fst", "L_disambig.fst"):
        assert_same_fst(f"ours/{name}", f"theirs/{name}")


def test_kaldi_takes_over_at_every_stage(kaldi, command):
    for line in (
        "make-mfcc data/train",
        "compute-cmvn-stats data/train",
        "prepare-lang data/local/dict !SIL tmp lang",
        "format-lm lang data/train/text lang_test",
        "train-mono --nj 2 --totgauss 150 data/train lang mono",
        "train-deltas 80 200 data/train lang mono tri1",
        "train-lda-mllt --dim 20 80 200 data/train lang tri1 tri2",
        "align --nj 2 data/train lang tri2 tri2_ali",
    ):
        assert command(line).status == 0
    kaldi("utils/validate_data_dir.sh data/train; utils/validate_lang.pl lang; utils/validate_lang.pl lang_test")
    for system in ("mono", "tri1", "tri2"):
        kaldi(f"utils/mkgraph.sh lang_test {system} {system}/graph")
        kaldi(f"steps/decode.sh --nj 2 --skip-scoring true {system}/graph data/train {system}/decode")
        assert kaldi_dt.score("data/train", "lang", f"{system}/decode")["wer"] < 25
    kaldi("steps/train_deltas.sh --num-iters 3 80 200 data/train lang tri2_ali theirs")


def test_kaldi_accepts_data_from_lhotse(kaldi):
    pytest.importorskip("lhotse")
    kaldi_dt.export_lhotse("data/train", "manifests")
    kaldi_dt.import_lhotse("manifests/recordings.jsonl.gz", "manifests/supervisions.jsonl.gz", "imported")
    kaldi("utils/validate_data_dir.sh --no-feats imported; steps/make_mfcc.sh --nj 2 imported")
    assert text_table("imported/utt2num_frames") == text_table("data/train/utt2num_frames")


@pytest.mark.parametrize("launcher", ["run.pl", "slurm.pl --config slurm.conf"])
@needs_scripts
def test_jobs_through_kaldis_launchers(kaldi, launcher):
    if "slurm" in launcher and not HAS_TEST_SLURM:
        pytest.skip("needs tools/slurm.sh")
    Path("slurm.conf").write_text("command sbatch --export=PATH\noption num_threads=* --cpus-per-task $0\n")
    inputs = ("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats")
    kaldi_dt.train_mmi(*inputs, "my JOB", num_iters=1, tau=20, cmd=launcher, force_jobs=True, num_threads=2)
    assert mean_distance("my JOB/final.mdl", "exp/tri1_mmi/1.mdl") < 0.01
    assert any("Iteration 0: part 1 is done" in log.read_text() for log in Path("my JOB/log").glob("*-job.*.log"))


def test_kaldi_computes_and_decodes_with_a_network_of_plain_features(kaldi):
    pytest.importorskip("torch")
    options = {"features": "plain", "num_epochs": 10, "hidden_dim": 48, "minibatch_size": 160, "num_threads": 1}
    kaldi_dt.train_nnet("data/train", "data/lang", "exp/tri1_ali", "exp/nnet", **options)
    kaldi_dt.compute_loglikes("exp/nnet", "data/test", "ark:ours.ark")
    ours = dict(kaldi_dt.read_features("ours.ark"))
    write_network_model("our_text.mdl", read_network_model("exp/nnet/final.mdl"), binary=False)
    kaldi("nnet3-am-copy --binary=false exp/nnet/final.mdl their_text.mdl")
    write_network_model("read_back.mdl", read_network_model("their_text.mdl"))
    feats = "ark:apply-cmvn --utt2spk=ark:data/test/utt2spk scp:data/test/cmvn.scp scp:data/test/feats.scp ark:- |"
    for model in ("exp/nnet/final.mdl", "our_text.mdl", "read_back.mdl"):
        kaldi(f"nnet3-compute --use-gpu=no --use-priors=true {model} '{feats}' ark:theirs.ark")
        theirs = dict(kaldi_dt.read_features("theirs.ark"))
        assert theirs.keys() == ours.keys()
        for key, loglikes in theirs.items():
            np.testing.assert_allclose(ours[key], loglikes, atol=1e-3)

    skips = "--skip-scoring true --skip-diagnostics true"
    kaldi(f"steps/nnet3/decode.sh --nj 2 {skips} exp/tri1/graph data/test exp/nnet/theirs")
    kaldi_dt.decode("exp/tri1/graph", "data/test", "exp/nnet/ours", acwt=0.1, beam=15, lattice_beam=8)
    assert best_words("exp/nnet/ours") == best_words("exp/nnet/theirs") != {}


@pytest.mark.parametrize("options", [{"order": 1}, {"order": 4}, {"order": 5, "max_ngrams": 150}])
def test_format_lm_gives_the_grammar_of_arpa2fst(kaldi, options):
    lines = [f"{' '.join(words)}\n" for words in text_table("data/train/text").values()]
    Path("text").write_text("".join(lines).replace("FUN", "NEW", 9))  # The lexicon lacks it.
    kaldi_dt.train_lm("text", "lm.arpa", **options)
    kaldi_dt.format_lm("data/lang", "lm.arpa", "lang")
    kaldi("arpa2fst --disambig-symbol=#0 --read-symbol-table=lang/words.txt lm.arpa G.fst")
    assert_same_fst("lang/G.fst", "G.fst")


def assert_same_costs(ours, theirs):
    """Of the word strings in our lattices. Kaldi's --mode 4 also adds those that sound the same."""
    ours = lattices_in(ours)
    for key, lattice in lattices_in(theirs).items():
        found, expected = (
            {words: graph + acoustic for words, _, graph, acoustic in paths(each)} for each in (ours.pop(key), lattice)
        )
        assert found == pytest.approx({words: expected[words] for words in found}, abs=0.01)
    assert not ours


@needs_scripts
@pytest.mark.parametrize("words", [{}, {"FUN": "NEW", "SUN": "!SIL"}])
def test_const_arpa_files_and_their_costs_are_kaldis(kaldi, words, monkeypatch):
    """With other `words`, the model lacks some of the lattices' and the lexicon one of the model's."""
    text = [each for part in ("train", "test") for each in text_table(f"data/{part}/text").values()]
    Path("text").write_text("\n".join(" ".join(words.get(word, word) for word in each) for each in text))
    kaldi_dt.train_lm("text", "new.arpa.gz", order=4, oov_word="!SIL")
    kaldi_dt.train_lm("data/train/text", "old.arpa", max_ngrams=120, oov_word="!SIL")
    kaldi_dt.format_lm("data/lang", "old.arpa", "lang")
    kaldi("utils/build_const_arpa_lm.sh new.arpa.gz lang kaldis")
    monkeypatch.setattr(const_arpa, "_FURTHEST_LINK", 200)  # Otherwise only a huge model has the table of addresses.
    monkeypatch.setattr(const_arpa, "_CHILDREN_AT_ONCE", 50)
    kaldi_dt.build_const_arpa_lm("new.arpa.gz", "lang", "built")
    assert Path("built/G.fst").read_bytes() == Path("lang/G.fst").read_bytes()
    kaldi(
        "fstprint lang/G.fst | awk 'NF > 3 {$3 = $4} 1' | fstcompile > G.fst; for lang in kaldis built; do "
        "lattice-lmrescore --lm-scale=-1 'ark:gunzip -c exp/tri1/decode_test/lat.*.gz|' G.fst ark:- |"
        "lattice-lmrescore-const-arpa ark:- $lang/G.carpa ark:- | gzip > $lang/lat.1.gz; echo 1 > $lang/num_jobs; done"
    )
    assert_same_costs("built", "kaldis")
    for lm in ("kaldis", "built/G.carpa", *([] if words else ["new.arpa.gz"])):
        kaldi_dt.lm_rescore("lang", lm, "data/test", "exp/tri1/decode_test", "ours", skip_scoring=True)
        assert_same_costs("ours", "kaldis")


def test_rescoring_with_a_grammar_gives_the_costs_of_lmrescore_sh(kaldi):
    kaldi_dt.train_lm("data/train/text", "data/test/text", "new.arpa", order=4, max_ngrams=150, oov_word="!SIL")
    kaldi_dt.format_lm("data/lang", "new.arpa", "lang")
    inputs = ["data/lang_test", "lang", "data/test", "exp/tri1/decode_test"]
    kaldi(f"steps/lmrescore.sh --skip-scoring true {' '.join(inputs)} theirs")
    kaldi_dt.lm_rescore(*inputs, "ours", skip_scoring=True)
    assert_same_costs("ours", "theirs")


def test_learn_prons_gives_kaldis_dictionary(kaldi):
    with open("data/local/dict/lexicon.txt", "a") as file:
        file.write("FUN F AH N N\nUNHEARD N AH\n")
    Path("data/local/dict/lexiconp.txt").unlink()
    kaldi_dt.learn_prons("data/train", "data/lang", "exp/tri1_ali", "data/local/dict", "ours")
    kaldi(
        "steps/get_prons.sh data/train data/lang exp/tri1_ali; sleep() { :; }; export -f sleep;"
        "utils/dict_dir_add_pronprobs.sh --max-normalize true data/local/dict "
        "exp/tri1_ali/{pron_counts,sil_counts,pron_bigram_counts}_nowb.txt theirs; utils/validate_dict_dir.pl ours"
    )
    ours, theirs = (read_dictionary(Path(name)) for name in ("ours", "theirs"))
    found, expected = (
        [number for entry in sorted(each.pronunciations) for number in (entry.probability, *entry.silence)]
        for each in (ours, theirs)
    )
    assert [*found, *ours.sentence_silence] == pytest.approx([*expected, *theirs.sentence_silence], rel=1e-5)
