"""The files in expected/ctm are those of Kaldi's get_train_ctm.sh and get_ctm.sh."""

from pathlib import Path

import pytest

import kaldi_dt
from tests.tiny import TINY

EXPECTED = TINY / "expected/ctm"


def test_alignments_give_kaldis_ctm(recipe):
    kaldi_dt.get_ctm("data/train", "data/lang", "exp/tri1_ali")
    assert Path("exp/tri1_ali/ctm").read_text() == (EXPECTED / "train.ctm").read_text()


@pytest.mark.parametrize("lmwt", [5, 20])
def test_lattices_give_kaldis_ctm(tmp_path, lmwt):
    kaldi_dt.get_ctm("data/test", "data/lang", "exp/tri1/decode_test", tmp_path)
    assert (tmp_path / f"score_{lmwt}/test.ctm").read_text() == (EXPECTED / f"test_{lmwt}.ctm").read_text()


def test_segments_give_times_in_the_recording_as_kaldis_script_does(recipe):
    keys = [line.split()[0] for line in Path("data/train/text").read_text().splitlines()]
    Path("data/train/segments").write_text(
        "".join(f"{key} talk {2.505 * i:.3f} {2.505 * i + 2:.3f}\n" for i, key in enumerate(keys))
    )
    Path("data/train/wav.scp").write_text("talk talk.wav\n")
    Path("data/train/reco2file_and_channel").write_text("talk file B\n")
    kaldi_dt.get_ctm("data/train", "data/lang", "exp/tri1_ali")
    assert Path("exp/tri1_ali/ctm").read_text() == (EXPECTED / "segments.ctm").read_text()


def test_a_directory_without_alignments_or_lattices_is_refused(tmp_path, command):
    command("get-ctm data/train data/lang exp/tri1", tmp_path).refused("lat.1.gz", "align or decode")
