import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from tests.tiny import TINY, text_table

EXPECTED = TINY / "expected/perturbed"


def write_tables(folder, **tables):
    Path(folder).mkdir(exist_ok=True)
    for name, text in tables.items():
        Path(folder, name.replace("_scp", ".scp")).write_text(text)


def audio_of(folder, key):
    return soundfile.read(text_table(f"{folder}/wav.scp")[key][0], dtype="int16")[0].astype(float)


@pytest.mark.parametrize(
    ("source", "name", "options"),
    [
        ("whole", "whole_sp", {}),
        ("segmented", "segmented_prefix", {"always_include_prefix": True}),
        ("segmented", "segmented_suffix", {"include_spk_prefix": False}),
    ],
)
def test_the_tables_are_kaldis(recipe, source, name, options):
    kaldi_dt.perturb_speed(EXPECTED / source, "out", **options)
    for path in (EXPECTED / name).iterdir():
        ours, theirs = text_table(Path("out", path.name)), text_table(path)
        assert list(ours) == list(theirs), path.name
        if path.name in ("utt2dur", "reco2dur"):
            np.testing.assert_allclose(np.array([*ours.values()], float), np.array([*theirs.values()], float), 1e-5)
        elif path.name != "wav.scp":
            assert ours == theirs, path.name


def test_the_audio_is_faster_and_our_stages_read_it(recipe):
    def tone(samples):
        return 10000 * np.sin(2 * np.pi * 440 / 8000 * samples)

    soundfile.write("a b.flac", np.column_stack([np.zeros(8000), np.rint(tone(np.arange(8000)))]).astype("i2"), 8000)
    write_tables("d", wav_scp="../r a b.flac\n", segments="u ../r 0.11 -1 1\n", utt2spk="u s\n")
    assert kaldi_dt.perturb_speed("d", "out", no_pipes=True)["audio_findings"] == {"silent": ["../r"]}
    faster = audio_of("out", "sp1.1-../r")
    np.testing.assert_allclose(faster[200:-200, 1], tone(1.1 * np.arange(7273))[200:-200], atol=1.5)
    assert text_table("out/segments")["sp1.1-u"] == ["sp1.1-../r", "0.10", "-1", "1"]
    kaldi_dt.make_mfcc("out", no_pipes=True)
    kaldi_dt.make_box_feats("out", "box", no_pipes=True, rates="10:25")
    frames = {"sp0.9-u": ["97"], "sp1.1-u": ["79"], "u": ["87"]}
    assert text_table("out/utt2num_frames") == text_table("box/utt2num_frames") == frames


@pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")
def test_the_audio_is_that_of_sox(recipe):
    kaldi_dt.perturb_speed(EXPECTED / "whole", "out")
    for speed in ("0.9", "1.1"):
        subprocess.run(["sox", "-D", "wav/tef1-00.wav", "sox.wav", "speed", speed], check=True)
        theirs = soundfile.read("sox.wav", dtype="int16")[0]
        assert np.linalg.norm(audio_of("out", f"sp{speed}-tef1-00") - theirs) < 0.01 * np.linalg.norm(theirs)


def test_volume(recipe):
    kaldi_dt.perturb_speed("data/test", "plain")
    kaldi_dt.perturb_speed("data/test", "out", volume=True, scale_high=4)
    volumes = {key: float(volume) for key, (volume,) in text_table("out/reco2vol").items()}
    assert len(set(volumes.values())) == 36 and min(volumes.values()) >= 0.125 and max(volumes.values()) <= 4
    for key, volume in volumes.items():  # So nothing is clipped.
        np.testing.assert_allclose(audio_of("out", key), volume * audio_of("plain", key), atol=0.51 * (1 + volume))


def test_what_is_refused_or_skipped(recipe, command):
    Path("data/test/wav.scp").write_text(Path("data/test/wav.scp").read_text().replace("tef1-00.wav", "lost.wav"))
    assert list(kaldi_dt.perturb_speed("data/test", "out")["skipped_utterances"]) == ["tef1-00"]
    assert len(text_table("out/text")) == len(text_table("out/wav.scp")) == 33
    command("perturb-speed out again").refused("perturbed already")
    command("perturb-speed data/test data/train").refused("data/train/feats.scp")
    write_tables("d", wav_scp="tef1-01 out/wav/sp0.9-tef1-01.wav\n", utt2spk="tef1-01 s\n")
    command("perturb-speed d out").refused("take the place")
    command("perturb-speed data/test d").refused("did not make")
    assert Path("out/wav.scp").exists() and Path("d/wav.scp").exists()
    for speeds in ("1,1.0", "0.1", "fast"):
        assert command(f"perturb-speed --speeds {speeds} data/test new").status == 2
