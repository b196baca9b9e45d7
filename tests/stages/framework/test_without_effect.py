"""Options and files that have no effect, or can hardly be meant, get a warning."""

from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.stages.framework.arguments import split_arguments
from kaldi_dt.stages.registry import STAGES


def warnings_of(caplog, line):
    name, *words = line.split()
    options = STAGES[name].load().definition.options
    options.build(split_arguments(words, options)[1])
    return caplog.messages


@pytest.mark.parametrize(
    "line",
    [
        "train-pmce --boost 0.1",
        "train-pmce --units words --preset paper",
        "train-mpe --weight-tau 5",
        "train-mce --nbest 3 --competitors lattice",
        "train-mmi --dev-transform-dir exp/tri3",
        "train-mmi --phone-map map",
        "train-weight-tree --acwt 0.2 --num-iters 0",
        "train-tpc --codebook-size 7 --schmm-dir exp/schmm",
        "make-denlats --max-mem 5",
        "decode --iter 2 --model 3.mdl",
        "decode --min-active 900 --max-active 800",
        "decode --scoring-opts --max-lmwt=3 --skip-scoring true",
        "decode-fmllr --first-beam 3 --si-dir si",
        "align --retry-beam 20 --beam 30",
        "train-mono --realign-iters 5 --num-iters 5",
        "train-gdt --focus 0.3 --num-iters 0",
        "train-lda-mllt --mllt-iters 40",
        "train-lda-mllt --dim 20 --use-lda-mat lda.mat",
        "train-sat --cluster-thresh 5 --train-tree false",
        "train-sat --silence-weight 0.5 --fmllr-update-type none",
        "perturb-speed --scale-low 0.5",
    ],
)
def test_the_first_option_has_no_effect(caplog, line):
    (warning,) = warnings_of(caplog, line)
    assert warning.startswith(f"{line.split()[1]} has no effect: ")


@pytest.mark.parametrize("line", ["decode --acwt 10", "train-mmi --acwt 10", "make-denlats --acwt 12"])
def test_an_lm_weight_given_as_the_acoustic_scale(caplog, line):
    (warning,) = warnings_of(caplog, line)
    assert "--acwt" in warning


@pytest.mark.parametrize(
    "line",
    [
        "align --retry-beam 0",
        "train-mono --realign-iters 4 --num-iters 5",
        "train-pmce --boost 0 --cancel true",
        "train-pmce --phone-map map",
        "train-pmce --preset paper",
        *STAGES,
    ],
)
def test_defaults_and_options_with_an_effect_pass_quietly(caplog, line):
    assert warnings_of(caplog, line) == []


def test_a_map_and_words_that_match_nothing(tmp_path, caplog):
    Path(tmp_path, "map").write_text("aa ao\n")
    word = Path("data/test/text").read_text().split()[1]
    arguments = ("data/test", "exp/tri1/graph", "exp/tri1/decode_test")
    options = {"out_dir": tmp_path / "out", "max_lmwt": 1}
    kaldi_dt.score(*arguments, **options, ignore_words=word)
    assert "no effect" not in caplog.text
    kaldi_dt.score(*arguments, **options, ignore_words=word.swapcase(), phone_map=tmp_path / "map")
    assert "map has no effect" in caplog.text and f"no such word. Did you mean {word}?" in caplog.text
