import json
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
    out = command("make-mfcc --min-success 0.5 d").out
    assert all(
        said in out for said in ("16000 Hz in place of 8000 (fast)", "too little audio (short)", "(lost)", "(text)")
    )
    assert list(features("d")) == list(good) and np.isfinite(features("d")["g0"]).all()
    configure("--allow-downsample=true")
    command("make-mfcc --min-success 0.5 d")
    correlation = np.corrcoef(features("d")["fast"].ravel(), expected("mfcc")["trf2-00"].ravel())[0, 1]
    assert correlation == pytest.approx(0.99856, abs=2e-5)  # As with Kaldi, whose filter dulls the top of the band.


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


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("up16000", "--sample-frequency=16000 --allow-upsample=true"),
        ("up11025", "--sample-frequency=11025 --allow-upsample=true"),
        ("down6000", "--sample-frequency=6000 --allow-downsample=true"),
        ("warp0.9", "--vtln-warp=0.9 --output-format=kaldi --max-feature-vectors=-1"),
        ("warp1.1", "--vtln-warp=1.1 --use-energy=true"),
        ("fbank_warp0.9", "--vtln-warp=0.9 --use-energy=true --use-power=false --htk-compat=true"),
    ],
)
def test_resampled_and_warped_features_match_kaldi(recipe, command, name, options):
    data_dir({"r": "wav/trf2-00.wav"}, {"u": "r 0.3 0.6"})
    configure(options)
    kind = "fbank" if "fbank" in name else "mfcc"
    command(f"make-{kind} --compress false --{kind}-config conf/mfcc.conf d")
    np.testing.assert_allclose(features("d")["u"], expected("feats_resampled_and_warped")[name], atol=0.02)


def test_warps_by_speaker_and_by_utterance(recipe, command):
    data_dir({"r": "wav/trf2-00.wav"}, {"u": "r 0.3 0.6", "v": "r 0.3 0.6"})
    warped = expected("feats_resampled_and_warped")["warp0.9"]
    Path("d/utt2warp").write_text("u 0.9\n")
    assert kaldi_dt.make_mfcc("d", compress=False, min_success=0.5)["skipped_utterances"] == {
        "v": "no VTLN warp factor"
    }
    np.testing.assert_allclose(features("d")["u"], warped, atol=5e-3)
    Path("d/spk2warp").write_text("s 0.9\n")
    kaldi_dt.make_mfcc("d", compress=False)
    np.testing.assert_allclose(features("d")["v"], warped, atol=5e-3)
    for bad in ("0,9", "-1", "50", "0.05"):
        Path("d/spk2warp").write_text(f"s {bad}\n")
        command("make-mfcc d").refused("d/spk2warp", "key s")


@pytest.mark.parametrize("stage", ["make-mfcc d", "make-box-feats d box"])
def test_doubtful_recordings_are_named(recipe, command, stage):
    audio = soundfile.read("wav/trf2-00.wav")[0]
    Path("cut.wav").write_bytes(Path("wav/trf2-00.wav").read_bytes()[:12000])
    soundfile.write("right.wav", np.column_stack([0 * audio, audio]), 8000)
    soundfile.write("mute.wav", 0 * audio, 8000)
    soundfile.write("loud.flac", (20 * audio).clip(-1, 1), 8000)
    data_dir(
        {
            "cut": "cat cut.wav |",
            "good": "wav/trf2-00.wav",
            "loud": "loud.flac",
            "mute": "mute.wav",
            "right": "right.wav",
        }
    )
    named = {
        "shorter than its header says": ["cut"],
        "more than one channel": ["right"],
        "silent": ["mute"],
        "clipped": ["loud"],
    }
    out = command(stage).out
    results = json.loads(Path(stage.split()[-1], "results.json").read_text())
    assert results.get("make-mfcc", results)["audio_findings"] == named
    assert all(f"{finding} ({key})" in out for finding, (key,) in named.items())


def test_choosing_the_channel(recipe, command):
    audio = soundfile.read("wav/trf2-00.wav", dtype="int16")[0]
    soundfile.write("right.wav", np.column_stack([0 * audio, audio]), 8000)
    data_dir({"u": "right.wav"})
    for configured, given in (("--channel=1", None), ("--channel=0", 1)):
        configure(configured)
        assert kaldi_dt.make_mfcc("d", compress=False, channel=given)["audio_findings"] == {}
        np.testing.assert_allclose(features("d")["u"], expected("mfcc")["trf2-00"], atol=2e-3)
    assert kaldi_dt.make_box_feats("d", "box", mfcc_config="conf/mfcc.conf")["audio_findings"] == {}
    command("make-box-feats --channel 2 d box").refused("no channel 2")


def test_the_least_share_of_successes(recipe, command):
    data_dir({f"u{number:02}": "wav/trf2-00.wav" for number in range(19)} | {"lost": "lost.wav"})
    assert command("make-mfcc d").status == 0
    Path("d/utt2spk").write_text(Path("d/utt2spk").read_text() + "absent s\n")
    command("make-mfcc d").refused("2 of 21", "absent", "lost", "--min-success")
    assert (
        kaldi_dt.make_mfcc("d", min_success=0.9)["skipped"] == 2 and command("make-mfcc --min-success 95 d").status == 2
    )
    data_dir({"a": "wav/trf2-00.wav", "b": "lost.wav", "c": "lost.wav"})
    assert command("make-mfcc d").status == 1 and command("make-mfcc --min-success 0.3 d").status == 0


def test_the_files_that_kaldis_scripts_leave(recipe):
    old = Path("data/test/feats.scp").read_text()
    configure("--frame-shift=10")
    kaldi_dt.make_mfcc("data/test", "log", "new", nj=2)
    assert Path("data/test/.backup/feats.scp").read_text() == old
    parts = [Path(f"new/raw_mfcc_test.{job}.scp").read_text() for job in (1, 2)]
    assert "".join(parts) == Path("data/test/feats.scp").read_text()
    assert Path("data/test/frame_shift").read_text() == "0.010\n"
    Path("data/test/split2").mkdir()
    kaldi_dt.compute_cmvn_stats("data/test", "log", "new")
    assert Path("new/cmvn_test.scp").read_text() == Path("data/test/cmvn.scp").read_text()
    assert Path("data/test/split2").stat().st_mtime < Path("data/test/feats.scp").stat().st_mtime


def test_two_channel_statistics(recipe):
    Path("d").mkdir()
    sides = {"a": [[5.0, 1], [0, 2]], "b": [[1.0, 3], [4, 4]], "c": [[1.0, 1]]}
    kaldi_dt.write_features("ark,scp:d/f.ark,d/feats.scp", {key: np.array(rows) for key, rows in sides.items()})
    Path("d/utt2spk").write_text("a a\nb b\nc c\n")
    Path("d/reco2file_and_channel").write_text("a call A\nb call B\nc other A\n")
    kaldi_dt.compute_cmvn_stats("d", two_channel=True)
    stats = dict(kaldi_dt.read_features("d/cmvn.scp"))
    np.testing.assert_allclose(stats["a"], [[5, 1.02, 1.01], [25, 1.04, 0]], rtol=1e-6)
    np.testing.assert_allclose(stats["b"], [[4.01, 4.03, 1.01], [16.01, 16.09, 0]], rtol=1e-6)
    np.testing.assert_allclose(stats["c"], [[1, 1, 1], [1, 1, 0]])
