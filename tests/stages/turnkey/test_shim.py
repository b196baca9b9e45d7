"""The scripts of an overlay, run by a shell as a recipe runs them, on a mock of Kaldi's tree."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import kaldi_dt

pytestmark = pytest.mark.usefixtures("linked_recipe")
KALDIS_STATUS = 7


def shell(line, folder="."):
    return subprocess.run(["bash", "-c", line], capture_output=True, text=True, cwd=folder)


def test_a_call_is_served_whatever_path_sh_does_to_python():
    Path("other").mkdir()
    for name in ("other/python", "other/python3", "other/numpy.py", "numpy.py"):
        Path(name).write_text("#!/bin/sh\nexit(9)\n")
        Path(name).chmod(0o755)
    Path("path.sh").write_text(
        "export PATH=$PWD/other:$PWD/utils:$PATH PYTHONPATH=$PWD/other PYTHONHOME=/no LC_ALL=C\n"
    )
    kaldi_dt.overlay(".")
    done = shell(". ./path.sh; prepare_lang.sh --phone-symbol-table '' data/local/dict '!SIL' tmp 'my lang'")
    assert done.returncode == 0 and "Kaldi's script" not in done.stderr, done
    assert Path("my lang/words.txt").read_text() == Path("data/lang/words.txt").read_text()


def test_pmce_stands_behind_train_mmi():
    kaldi_dt.overlay(".", criterion="pmce")
    done = shell("steps/train_mmi.sh --num-iters 1 data/train data/lang exp/tri1_ali exp/tri1_denlats exp/new")
    assert done.returncode == 0, done
    assert json.loads(Path("exp/new/results.json").read_text())["stage"] == "train-pmce"


def test_a_call_that_we_cannot_serve_goes_to_kaldi_unchanged_with_one_line():
    kaldi_dt.overlay(".", criterion="pmce")
    done = shell("steps/train_mmi.sh --only-kaldi '' 'my data' lang ali lats exp/new")
    assert done.stdout == "kaldi steps/train_mmi.sh [--only-kaldi] [] [my data] [lang] [ali] [lats] [exp/new]\n"
    assert done.stderr == (
        "steps/train_mmi.sh: using Kaldi's script, which trains by MMI and not as train-pmce: "
        "There is no option --only-kaldi.\n"
    )
    assert done.returncode == KALDIS_STATUS and not Path("exp/new").exists()


def test_bad_input_is_our_error_and_no_fallback():
    kaldi_dt.overlay(".")
    done = shell("utils/mkgraph.sh data/lang exp/tri1 graph")
    assert done.returncode == 1 and "G.fst" in done.stderr and "Kaldi's script" not in done.stderr


@pytest.mark.parametrize("python", ["/gone/python", "/bin/false"])
def test_kaldi_serves_once_we_are_uninstalled(monkeypatch, python):
    monkeypatch.setattr(sys, "executable", python)
    kaldi_dt.overlay(".")
    done = shell("steps/decode.sh a b c")
    assert done.stdout == "kaldi steps/decode.sh [a] [b] [c]\n" and "no longer has kaldi-dt" in done.stderr


def test_sourcing():
    kaldi_dt.overlay(".")
    done = shell(". utils/parse_options.sh; echo $parsed; . steps/decode.sh a")
    assert done.stdout == "yes\nkaldi steps/decode.sh [a]\n" and "sourced" in done.stderr


def test_a_recipe_that_links_to_this_one_gets_kaldis_scripts(tmp_path):
    kaldi_dt.overlay(".", criterion="pmce")
    (tmp_path / "s6").mkdir()
    (tmp_path / "s6/steps").symlink_to("../s5/steps")
    done = shell("steps/train_mmi.sh a b c d e", tmp_path / "s6")
    assert (done.stdout, done.stderr) == ("kaldi steps/train_mmi.sh [a] [b] [c] [d] [e]\n", "")
