import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt import InputError

MMI = ("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats", "out")


def interrupt(*arguments, **keywords):
    raise KeyboardInterrupt


def test_a_finished_model_stays_until_the_next_is_whole(recipe, monkeypatch):
    kaldi_dt.train_mmi(*MMI, num_iters=1)
    first = Path("out/final.mdl").read_bytes()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("kaldi_dt.trainers.gmm.iterate", interrupt)
        kaldi_dt.train_mmi(*MMI, num_iters=2)
    assert Path("out/final.mdl").read_bytes() == first
    kaldi_dt.train_mmi(*MMI, num_iters=2)
    assert Path("out/final.mdl").read_bytes() != first


def test_a_model_that_a_failed_run_has_removed_is_in_a_backup(recipe, monkeypatch):
    kaldi_dt.train_mono("data/train", "data/lang", "out", num_iters=2)
    first = Path("out/final.mdl").read_bytes()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("kaldi_dt.system.saving.write_scorer", interrupt)
        kaldi_dt.train_mono("data/train", "data/lang", "out", num_iters=3)
    assert Path("out/backup.1/final.mdl").read_bytes() == first
    assert kaldi_dt.align("data/test", "data/lang", "out/backup.1", "ali")["used"] == 12


def test_only_another_corpus_makes_a_backup_even_under_the_same_path(recipe):
    for iterations in (2, 3):
        kaldi_dt.train_mono("data/train", "data/lang", "out", num_iters=iterations)
    assert not list(Path("out").glob("backup.*"))
    first = Path("out/final.mdl").read_bytes()
    shutil.rmtree("data/train")
    shutil.copytree("data/test", "data/train")
    kaldi_dt.train_mono("data/train", "data/lang", "out", num_iters=2)
    assert Path("out/backup.1/final.mdl").read_bytes() == first


def test_training_leaves_out_silent_and_cut_recordings_and_stops_for_too_many(recipe):
    soundfile.write("wav/tef1-00.wav", np.zeros(9000), 8000)
    Path("wav/tef1-01.wav").write_bytes(Path("wav/tef1-01.wav").read_bytes()[:15000])
    kaldi_dt.make_mfcc("data/test")
    kaldi_dt.compute_cmvn_stats("data/test")
    with pytest.raises(InputError, match="2 of 12 utterances cannot be used.*--min-success below 0.95"):
        kaldi_dt.align("data/test", "data/lang", "exp/tri1", "ali")
    assert kaldi_dt.align("data/test", "data/lang", "exp/tri1", "ali", min_success=0.8)["skipped_utterances"] == {
        "tef1-00": "a silent recording",
        "tef1-01": "a recording that is shorter than its header says",
    }
