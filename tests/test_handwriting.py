"""The handwriting recipe's data, from scikit-learn's small digits blown up to MNIST's size."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import zoom
from sklearn.datasets import load_digits

import kaldi_dt
from kaldi_dt.io.kaldi.fst import read_fst
from tests.tiny import ROOT, text_table


def prepare(*arguments):
    path = os.pathsep.join([str(ROOT), str(ROOT / "egs/common")])
    command = [sys.executable, ROOT / "egs/handwriting/s5/local/prepare_data.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": path})


def test_strings_spell_their_codes_and_share_no_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    digits = load_digits()
    images = np.pad(zoom(digits.images[:300], (1, 2.5, 2), order=1), ((0, 0), (4, 4), (6, 6))).reshape(300, -1)
    np.savetxt("digits.csv", np.column_stack([images * 255 / 16, digits.target[:300]]), "%d", ",")
    done = prepare("40", "digits.csv")
    assert done.returncode == 0, done.stderr

    lexicon, used = text_table("data/local/dict/lexicon.txt"), []
    assert len(lexicon) == 10 + 1 and "composed" in Path("data/local/corpus_note").read_text()
    for part, size in (("train", 60), ("dev", 12), ("test", 12)):
        text, own = (text_table(f"data/{part}/{name}") for name in ("text", "utt2images"))
        feats = dict(kaldi_dt.read_features(f"data/{part}/feats.scp"))
        assert abs(len(text) - size) <= 1 and list(feats) == list(text)
        for key, code in text.items():
            assert code == [str(digits.target[int(n)]) for n in own[key]]
            assert len(feats[key]) >= 3 * sum(len(lexicon[digit]) for digit in code)
            assert feats[key][:2, 0].max() < 0.2 < feats[key][:, 0].mean()
        counts = np.unique(sum(own.values(), []), return_counts=True)[1]
        assert counts.max() == (2 if part == "train" else 1)
        used.append(set(sum(own.values(), [])))
    assert sum(map(len, used)) == len(set.union(*used))

    kaldi_dt.prepare_lang("data/local/dict", "<blank>", "data/lang", position_dependent_phones=False)
    kaldi_dt.format_lm("data/lang", "data/local/lm.arpa", "data/lang_test")
    grammar = read_fst(Path("data/lang_test/G.fst"))
    first = grammar.costs[(grammar.src == grammar.start) & (grammar.olabels > 0)]
    np.testing.assert_allclose(first, np.full(10, np.log(11)), rtol=1e-4)
