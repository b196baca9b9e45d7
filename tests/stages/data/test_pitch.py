from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.io.dirs.feature_record import RECORD
from kaldi_dt.recognizer import front_end
from kaldi_dt.recognizer.audio import load_waveform
from kaldi_dt.shim.unsupported_inputs import check_supported
from kaldi_dt.stages.data.make_mfcc_pitch import MakeMfccPitchOptions
from tests.stages.data.test_features import data_dir, expected, features


def configure(*lines):
    Path("conf/pitch.conf").write_text("\n".join(["--sample-frequency=8000", *lines]))


def test_the_features_are_kaldis(recipe):
    data_dir({"trf2-00": "wav/trf2-00.wav"})
    Path("post.conf").write_text("--delta-pitch-noise-stddev=0")
    kaldi_dt.make_mfcc_pitch("d", compress=False, pitch_postprocess_config="post.conf")
    np.testing.assert_allclose(features("d")["trf2-00"], expected("mfcc_pitch")["trf2-00"], atol=2e-3)
    assert Path("d/data/raw_mfcc_pitch_d.1.ark").exists() and Path("d/conf/pitch.conf").exists()


def test_short_audio_and_unequal_lengths_are_skipped(recipe):
    """Without snipped edges, the library would end the process on the short one."""
    configure("--snip-edges=false")
    soundfile.write("short.wav", soundfile.read("wav/trf2-00.wav")[0][2000:2280], 8000)
    data_dir({"a": "wav/trf2-00.wav", "b": "short.wav"})
    results = kaldi_dt.make_mfcc_pitch("d", paste_length_tolerance=3, min_success=0)
    assert results["skipped_utterances"] == {"b": "too little audio"}
    with pytest.raises(InputError, match="paste-length-tolerance"):
        kaldi_dt.make_mfcc_pitch("d", paste_length_tolerance=0)


@pytest.mark.parametrize(
    "line",
    [
        "--min-f0=500",
        "--min-f0=0",
        "--delta-pitch=0",
        "--frame-shift=0.1",
        "--lowpass-cutoff=3000",
        "--max-f0=nan",
        "--upsample-filter-width=0",
        "--sample-frequency=16000",
    ],
)
def test_bad_options_do_not_reach_the_library(command, recipe, line):
    configure(line)
    command("make-mfcc-pitch data/test").refused("conf/pitch.conf")


def test_an_overlay_leaves_online_pitch_to_kaldi(recipe):
    check_supported("make-mfcc-pitch", {"data": "data/test"}, MakeMfccPitchOptions(), {})
    configure("--frames-per-chunk=10")
    with pytest.raises(UnsupportedError, match="frames-per-chunk"):
        check_supported("make-mfcc-pitch", {"data": "data/test"}, MakeMfccPitchOptions(), {})


def test_a_system_with_pitch_is_exported(command, recipe):
    kaldi_dt.make_mfcc_pitch("data/train")
    kaldi_dt.compute_cmvn_stats("data/train")
    kaldi_dt.train_deltas(60, 150, "data/train", "data/lang", "exp/tri1_ali", "exp/pitch", num_iters=3)
    kaldi_dt.export_model("exp/pitch", "data/lang", "ours")
    command("align data/test data/lang exp/pitch exp/ali").refused("dimension")
    Path("exp/pitch", RECORD).unlink()  # As if Kaldi had trained it.
    command("export-model --mfcc-config conf/mfcc.conf exp/pitch data/lang kaldis").refused("--pitch-config")
    kaldi_dt.export_model(
        "exp/pitch", "data/lang", "kaldis", mfcc_config="conf/mfcc.conf", pitch_config="conf/pitch.conf"
    )
    ours, kaldis = (
        kaldi_dt.load(name, words=["NINE", "SUN", "FINE"]).transcribe("wav/trf2-00.wav") for name in ("ours", "kaldis")
    )
    assert ours == kaldis and ours.text == "NINE SUN FINE"


def test_long_audio_has_no_seams(monkeypatch):
    rates = {"sample_frequency": 8000.0, "pitch_sample_frequency": 8000.0}
    settings = Extractor("mfcc_pitch", rates | {"dither": 0.0, "pitch_delta_pitch_noise_stddev": 0.0}).settings
    analysis = front_end.FrontEnd(FeatureRecord("mfcc_pitch", settings), Pipeline())
    waveform = load_waveform(np.tile(soundfile.read("wav/trf2-00.wav", dtype="int16")[0], 6), 8000)
    whole = analysis.frames(waveform).raw
    monkeypatch.setattr(front_end, "_FRAMES_AT_ONCE", 300)
    np.testing.assert_allclose(analysis.frames(waveform).raw, whole, atol=0.1)
