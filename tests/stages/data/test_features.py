from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import kaldi_dt
from tests.tiny import TINY, text_table


def expected(name):
    return dict(kaldi_dt.read_features(TINY / f"expected/{name}.ark"))


def features(data):
    return dict(kaldi_dt.read_features(f"{data}/feats.scp"))


def data_dir(audio, segments=None):
    Path("d").mkdir(exist_ok=True)
    Path("d/wav.scp").write_text("".join(f"{key} {place}\n" for key, place in audio.items()))
    Path("d/utt2spk").write_text("".join(f"{key} s\n" for key in segments or audio))
    if segments:
        Path("d/segments").write_text("".join(f"{key} {rest}\n" for key, rest in segments.items()))


def configure(*lines):
    Path("conf/mfcc.conf").write_text((TINY / "conf/mfcc.conf").read_text() + "\n".join(lines))


def test_features_match_kaldi(recipe):
    Path("conf/fbank.conf").write_text("--num-mel-bins=24\n--dither=0\n--sample-frequency=8000\n")
    for stage, name in ((kaldi_dt.make_mfcc, "mfcc"), (kaldi_dt.make_fbank, "fbank24")):
        stage("data/train", "exp/log", "new", compress=False)
        ours = features("data/train")
        for key, theirs in expected(name).items():
            np.testing.assert_allclose(ours[key], theirs, atol=2e-3)
    assert text_table("data/train/utt2num_frames") == text_table(TINY / "data/train/utt2num_frames")
    assert not Path("data/train/cmvn.scp").exists() and Path("exp/log/make-fbank.train.log").exists()


def test_cmvn_statistics_match_kaldi(recipe):
    theirs = dict(kaldi_dt.read_features("data/train/cmvn.scp"))
    kaldi_dt.compute_cmvn_stats("data/train")
    for speaker, ours in kaldi_dt.read_features("data/train/cmvn.scp"):
        np.testing.assert_allclose(ours, theirs.pop(speaker), rtol=1e-5)
    kaldi_dt.compute_cmvn_stats("data/train", fake_dims="0:2")
    raw, normalised = (
        features("data/train")["trf2-00"],
        next(kaldi_dt.read_model_features("data/train", "exp/tri1"))[1],
    )
    assert not theirs and (raw == normalised[:, :13]).all(axis=0).tolist()[:4] == [True, False, True, False]


def test_formats_pipes_channels_and_segments(recipe):
    audio = soundfile.read("wav/trf2-00.wav", dtype="int16")[0]
    soundfile.write("a b.flac", audio, 8000)
    soundfile.write("b.sph", audio, 8000, format="NIST")
    soundfile.write("c.wav", np.column_stack([0 * audio, audio]), 8000)
    Path("d.ark").write_bytes(b"d " + Path("wav/trf2-00.wav").read_bytes() + b"more")
    places = {"a": "a b.flac", "b": "b.sph", "c": "c.wav", "d": "d.ark:2", "e": "cat wav/trf2-00.wav |"}
    data_dir(places, {key: f"{key} 0 -1 {int(key == 'c')}" for key in places} | {"part": "a 0.5 1.0"})
    kaldi_dt.make_mfcc("d", compress=False)
    ours, theirs = features("d"), expected("mfcc")["trf2-00"]
    np.testing.assert_allclose(ours.pop("part"), theirs[50:98], atol=2e-3)
    np.testing.assert_allclose([ours[key] for key in places], [theirs] * 5, atol=2e-3)


def test_unusable_audio_is_skipped_and_named(recipe, command):
    soundfile.write("fast.wav", resample_poly(soundfile.read("wav/trf2-00.wav")[0], 2, 1), 16000)
    soundfile.write("short.wav", np.zeros(50), 8000)
    soundfile.write("silent.wav", np.zeros(8000), 8000)
    good = {f"g{n}": "silent.wav" for n in range(4)}
    data_dir(good | {"fast": "fast.wav", "short": "short.wav", "lost": "lost.wav", "text": "conf/mfcc.conf"})
    out = command("make-mfcc d").out
    assert all(
        said in out for said in ("16000 Hz in place of 8000 (fast)", "too little audio (short)", "(lost)", "(text)")
    )
    assert list(features("d")) == list(good) and np.isfinite(features("d")["g0"]).all()
    configure("--allow-downsample=true")
    command("make-mfcc d")
    assert np.corrcoef(features("d")["fast"].ravel(), expected("mfcc")["trf2-00"].ravel())[0, 1] > 0.999


def test_a_failure_leaves_the_old_features(recipe, command):
    configure("--sample-frequency=16000")
    command("make-mfcc data/train exp/log mfcc").refused("8000 Hz", "--sample-frequency")
    assert len(features("data/train")) == 48 and Path("data/train/cmvn.scp").exists()


def test_dither_can_be_repeated(recipe):
    configure("--dither=1")
    runs = [
        (kaldi_dt.make_mfcc("data/train", compress=False, num_threads=n), features("data/train")["trf2-00"])[1]
        for n in (1, 3)
    ]
    assert (runs[0] == runs[1]).all() and 1e-4 < np.abs(runs[0] - expected("mfcc")["trf2-00"]).mean() < 0.1


@pytest.mark.parametrize(
    "line",
    [
        "--num-ceps=40",
        "--window-type=round",
        "--high-freq=9000",
        "--num-mel-bins=200",
        "--frame-shift=0",
        "--dither=0,5",
        "--nonsense=1",
        "--frame-length=nan",
    ],
)
def test_a_bad_configuration(recipe, command, line):
    configure(line)
    command("make-mfcc data/train").refused("conf/mfcc.conf")
