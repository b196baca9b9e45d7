"""Kaldi's own egs/mini_librispeech/s5/run.sh, unedited, under an overlay. It needs a built Kaldi in KALDI_ROOT."""

import gzip
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import kaldi_dt
from kaldi_dt.stages.turnkey.replaced_scripts import REPLACED_SCRIPTS
from tests.snapshots import snapshot
from tests.tiny import TINY, text_table

KALDI = Path(os.environ.get("KALDI_ROOT", "/nowhere")).resolve()
pytestmark = pytest.mark.skipif(not (KALDI / "egs/wsj/s5").exists(), reason="needs KALDI_ROOT, with Kaldi's scripts")
RECIPE = "egs/mini_librispeech/s5"
RATE = 16000  # What the recipe's conf/mfcc.conf expects. The tiny system has half of it.
NOISE = 0.003


def copy_recipe(root):
    """A copy of the recipe's folder, with links to the rest of Kaldi where its path.sh and its own links look."""
    shutil.copytree(KALDI / RECIPE, root / RECIPE, symlinks=True, ignore=shutil.ignore_patterns("data", "exp"))
    for name in ("src", "tools", "egs/wsj", "egs/librispeech"):
        (root / name).symlink_to(KALDI / name)
    for name in ("download_and_untar.sh", "download_lm.sh", "chain2/run_tdnn.sh"):
        (root / RECIPE / "local" / name).unlink()
        (root / RECIPE / "local" / name).write_text("#!/bin/sh\n")
        (root / RECIPE / "local" / name).chmod(0o755)
    return root / RECIPE


def write_data(part, folder, speeds):
    """The tiny data at each of several speeds, in percent, each as other speakers with other noise."""
    random = np.random.default_rng(0)
    tables = {"text": [], "wav.scp": [], "utt2spk": []}
    (folder / "wav").mkdir(parents=True)
    for key, words in text_table(TINY / "data" / part / "text").items():
        samples, rate = soundfile.read(TINY / "wav" / f"{key}.wav")
        for speed in speeds:
            copy = resample_poly(samples, 100 * RATE // rate, speed)
            name = f"{speed:03}{key}"
            soundfile.write(folder / "wav" / f"{name}.wav", copy + random.normal(0, NOISE, len(copy)), RATE)
            tables["text"].append(f"{name} {' '.join(words)}\n")
            tables["wav.scp"].append(f"{name} {folder}/wav/{name}.wav\n")
            tables["utt2spk"].append(f"{name} {name.partition('-')[0]}\n")
    for name, lines in tables.items():
        (folder / name).write_text("".join(sorted(lines)))


def supply_stage_1():
    write_data("train", Path("data/train_clean_5"), range(90, 111, 2))  # The recipe takes a subset of 500.
    write_data("test", Path("data/dev_clean_2"), range(96, 105, 2))  # It decodes in ten jobs.
    dictionary = shutil.copytree(TINY / "data/local/dict", Path("data/local/dict_nosp"))
    (dictionary / "lexiconp.txt").unlink()
    for name, line in (("lexicon.txt", "<UNK> SPN"), ("silence_phones.txt", "SPN")):
        (dictionary / name).write_text(f"{(dictionary / name).read_text()}{line}\n")
    Path("data/local/lm").mkdir()
    for size in ("small", "med", "large"):
        Path(f"data/local/lm/lm_tg{size}.arpa.gz").write_bytes(
            gzip.compress((TINY / "data/local/lm.arpa").read_bytes())
        )
    shell(
        "for d in data/train_clean_5 data/dev_clean_2; do utils/utt2spk_to_spk2utt.pl $d/utt2spk > $d/spk2utt; done; "
        "utils/prepare_lang.sh data/local/dict_nosp '<UNK>' data/local/lang_tmp_nosp data/lang_nosp"
    )


def shell(line):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # Kaldi's Python scripts would write into its tree.
    done = subprocess.run(
        ["bash", "-ec", line], env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    Path("output.log").write_text(done.stdout)
    assert done.returncode == 0, done.stdout[-4000:]
    return done.stdout


def best_error_rate(folder):
    return float(shell(f"grep WER {folder}/wer_* | utils/best_wer.sh").split()[1])


def test_mini_librispeech_runs_unedited_from_features_to_the_rescored_decodes(tmp_path, monkeypatch):
    kaldis_folders = [KALDI / name for name in (RECIPE, "egs/wsj/s5/steps", "egs/wsj/s5/utils")]
    kaldi_before = [snapshot(folder) for folder in kaldis_folders]
    monkeypatch.chdir(copy_recipe(tmp_path))
    kaldi_dt.overlay(".")
    supply_stage_1()

    output = shell("./run.sh --stage 2 --train-cmd run.pl --decode-cmd run.pl")

    # Every call of a replaced script was served, in the order of run.sh, whose first loop goes round twice.
    from_stage_2 = Path("run.sh").read_text().partition("-le 2 ]")[2]
    called = [name for name in re.findall(r"(?:steps|utils)/\w+\.sh", from_stage_2) if name in REPLACED_SCRIPTS]
    assert re.findall(r"^(\S+): running kaldi-dt", output, re.MULTILINE) == called[:2] + called
    assert {"steps/train_sat.sh", "steps/align_fmllr.sh", "steps/decode_fmllr.sh", "steps/lmrescore.sh"} <= set(called)
    assert "using Kaldi's script" not in output
    assert json.loads(Path("exp/tri3b/results.json").read_text())["stage"] == "train-sat"

    # Kaldi's get_prons.sh found every word of the text in our alignments, and we used the probabilities.
    counts = [int(line.split()[0]) for line in open("exp/tri3b/pron_counts_nowb.txt") if "<eps>" not in line]
    assert sum(counts) == sum(map(len, text_table("data/train_clean_5/text").values()))
    assert Path("data/local/dict/lexiconp_silprob.txt").exists()
    assert Path("data/lang/L.fst").read_bytes() != Path("data/lang_nosp/L.fst").read_bytes()

    # The recipe's local/score.sh scored our lattices. The three LMs are the same, so rescoring changes little.
    rates = []
    for size in ("small", "med", "large"):
        assert Path(f"exp/tri3b/decode_tg{size}_dev_clean_2/scoring/7.0.0.tra").stat().st_size
        rates.append(best_error_rate(f"exp/tri3b/decode_tg{size}_dev_clean_2"))
    # So does decoding our model with Kaldi's script. The ten words sound alike, and a guess gets nine of them wrong.
    shell("steps.kaldi/decode_fmllr.sh --nj 1 exp/tri3b/graph_tgsmall data/dev_clean_2 exp/tri3b/decode_kaldi")
    rates.append(best_error_rate("exp/tri3b/decode_kaldi"))
    assert max(rates) < 70 and max(rates) - min(rates) < 2, rates

    assert kaldi_dt.overlay(".", undo=True)["kept"] == []
    assert [snapshot(folder) for folder in kaldis_folders] == kaldi_before
    for name in ("steps", "utils"):
        assert os.readlink(name) == os.readlink(KALDI / RECIPE / name)
    assert Path("run.sh").read_bytes() == (KALDI / RECIPE / "run.sh").read_bytes()
