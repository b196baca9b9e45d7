"""Which calls of Kaldi's scripts we serve, and with which command line."""

import shlex
import shutil
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.errors import InputError, UnsupportedError, UsageError
from kaldi_dt.shim.script_calls import stage_command
from kaldi_dt.stages.framework.definition import definition_of
from kaldi_dt.stages.registry import STAGES
from kaldi_dt.stages.turnkey.replaced_scripts import REPLACED_SCRIPTS, replacement_of
from tests.snapshots import snapshot

pytestmark = pytest.mark.usefixtures("linked_recipe")
DECODE = "exp/tri1/graph data/test exp/tri1/new"
RESCORE = "data/lang_test data/lang data/test exp/tri1/decode_test exp/tri1/new"


def served_as(line, criterion="mmi"):
    script, *words = shlex.split(line)
    return stage_command(replacement_of(script, criterion), words, Path(script))


def options_of(line):
    return dict(word[2:].split("=", 1) for word in served_as(line) if word.startswith("--") and "=" in word)


@pytest.mark.parametrize("script", REPLACED_SCRIPTS)
def test_the_table_names_stages_and_their_options(script):
    replacement = REPLACED_SCRIPTS[script]
    definition_of(STAGES[replacement.stage].load()).options.build(replacement.kaldi_defaults)


def test_empty_values_and_spaces_arrive_whole():
    line = "steps/align_si.sh --config '' --cmd 'queue.pl --mem 2G' --scale-opts '' 'my data' lang src ali"
    assert served_as(line) == [
        "align",
        "--cmd=queue.pl --mem 2G",
        "--scale-opts=",
        "--min-success=0.5",
        "--",
        "my data",
        "lang",
        "src",
        "ali",
    ]


def test_the_criterion_changes_only_train_mmi():
    assert served_as("steps/train_mmi.sh --boost 0.1 a b c d e", "pmce")[0] == "train-pmce"
    assert served_as("steps/train_mmi.sh --boost 0.1 a b c d e", "mmi")[0] == "train-mmi"
    assert served_as("steps/train_mpe.sh a b c d e", "pmce")[0] == "train-mpe"


def test_kaldis_defaults_are_passed_and_the_callers_options_win():
    assert options_of("steps/make_mfcc.sh data/test") == {"min-success": "0.95"}
    assert options_of("steps/make_mfcc.sh --min-success 0.5 data/test") == {"min-success": "0.5"}
    assert options_of(f"steps/decode_fmllr.sh {DECODE}")["local-score"] == "true"
    assert options_of(f"steps/decode.sh --num-threads 2 {DECODE}")["cmd"] == "run.pl"
    assert options_of(f"steps/decode.sh --num-threads 2 --cmd queue.pl {DECODE}")["cmd"] == "queue.pl"


def test_the_recipes_scoring_chooses_the_lm_weights_or_else_kaldis_are_tried():
    line = f"steps/decode.sh --scoring-opts '--max-lmwt 9' {DECODE}"
    assert options_of(line)["scoring-opts"] == "--min-lmwt 7 --max-lmwt 17 --max-lmwt 9"
    Path("local").mkdir()
    Path("local/score.sh").touch(0o755)
    assert options_of(line)["scoring-opts"] == "--max-lmwt 9"


def test_each_rescoring_script_takes_its_own_model_from_the_lang_dir():
    Path("exp/tri1/final.mdl").write_text("\0B</TransitionModel> <Nnet3> ")  # Its lattices will do.
    assert served_as(f"steps/lmrescore.sh {RESCORE}")[-4] == "data/lang/G.fst"
    assert served_as(f"steps/lmrescore_const_arpa.sh --cmd run.pl {RESCORE}")[-4] == "data/lang/G.carpa"


def test_configs_are_read_as_the_shell_reads_them():
    Path("a").write_text("# Beams.\nfirst_beam=10.0\nbeam=11.0 # wide\nacwt=0.2\nmax_active=300\n")
    Path("b").write_text('beam=12;\ntransform_dir="my dir"\niter=\n')
    found = options_of(f"steps/decode.sh --acwt 0.1 --config a --config b {DECODE}")
    wanted = {"beam": "12", "acwt": "0.1", "max-active": "300", "transform-dir": "my dir", "iter": ""}
    assert wanted.items() <= found.items() and "first-beam" not in found
    with pytest.raises(InputError, match="nowhere"):
        served_as(f"steps/decode.sh --config nowhere {DECODE}")


@pytest.mark.parametrize(
    ("line", "file", "content", "reason"),
    [
        (f"steps/decode.sh --only-kaldi 1 {DECODE}", "", "", "no option --only-kaldi"),
        (f"steps/decode.sh --config c {DECODE}", "c", "only_kaldi=1", "no option --only-kaldi"),
        (f"steps/decode.sh --config c {DECODE}", "c", "beam=$((6 + 7))", "c:1 is more than name=value"),
        ("steps/decode.sh --help", "", "", "help"),
        ("steps/decode.sh", "", "", "0 arguments"),
        (f"steps/decode.sh {DECODE}", "exp/tri1/online_cmvn", "", "online CMVN"),
        (f"steps/decode.sh {DECODE}", "exp/tri1/cmvn_opts", "--reverse=true", "--reverse is not supported"),
        (f"steps/decode.sh --iter 3 {DECODE}", "exp/tri1/3.mdl", "</TransitionModel>\n<SGMM2> ", "not a GMM"),
        ("utils/mkgraph.sh data/lang exp/tri1 g", "exp/tri1/final.mdl", "\0B</TransitionModel> <Nnet3> ", "not a GMM"),
        ("steps/align_si.sh d l exp/tri1 ali", "exp/tri1/final.mdl", "\0B</TransitionModel> <Nnet> ", "not a GMM"),
        ("utils/mkgraph.sh data/lang exp/tri1 g", "data/lang/phones/nonterm_phones_offset.int", "9", "grammar"),
        ("utils/prepare_lang.sh data/local/dict a t l", "data/local/dict/nonterminals.txt", "#nonterm:a", "grammar"),
        ("steps/train_mono.sh --stage 7 data/train data/lang exp/mono", "exp/mono/7.mdl", "", "a run of Kaldi's"),
        (f"steps/lmrescore.sh --mode 1 {RESCORE}", "", "", "--mode 1"),
        (f"steps/lmrescore.sh --self-loop-scale 1.0 {RESCORE}", "", "", "--self-loop-scale"),
        (f"steps/lmrescore.sh {RESCORE}", "data/lang/L_disambig.fst", "other", "not the lexicon of data/lang_test"),
        (f"steps/lmrescore_const_arpa.sh --stage 2 {RESCORE}", "", "", "a run of Kaldi's"),
        ("steps/make_mfcc.sh data/test", "conf/mfcc.conf", "--output-format=htk", "--output-format is not"),
    ],
)
def test_calls_for_kaldi_are_found_before_anything_is_written(line, file, content, reason):
    if file:
        Path(file).write_text(f"{content}\n")
    before = snapshot(".")
    with pytest.raises((UsageError, UnsupportedError), match=reason):
        served_as(line)
    assert snapshot(".") == before


@pytest.mark.parametrize("file", ["final.mdl", "final.mat", "cmvn_opts"])
def test_damaged_input_is_left_for_the_stage_to_report(file):
    Path("exp/tri1", file).write_text("damaged\n")
    assert served_as(f"steps/decode.sh {DECODE}")[0] == "decode"


def test_a_recipe_that_waits_for_clg_gets_kaldis_mkgraph():
    line = "utils/mkgraph.sh data/lang_test exp/tri1 exp/tri1/new"
    Path("run.sh").write_text("# ls data/lang_test/tmp/CLG_3_1.fst\n")
    assert served_as(line)[0] == "mkgraph"
    Path("run.sh").write_text("while [ ! -s data/lang_test/tmp/CLG_3_1.fst ]; do sleep 60; done\n")
    with pytest.raises(UnsupportedError, match="run.sh"):
        served_as(line)


def test_a_lexicon_with_disambiguation_symbols_is_for_kaldi():
    shutil.copyfile("data/lang/L_disambig.fst", "data/lang/L.fst")
    with pytest.raises(UnsupportedError, match="--unk-fst"):
        kaldi_dt.align("data/train", "data/lang", "exp/tri1", "exp/new")
