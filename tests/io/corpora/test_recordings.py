"""Finding recordings, and reading them through ffmpeg."""

import shutil
import subprocess

import numpy as np
import pytest

from kaldi_dt import InputError
from kaldi_dt.io.corpora.audio import read_audio, write_wav
from kaldi_dt.io.corpora.recordings import find_audio, read_recording


def test_audio_is_found_in_any_case_and_once(tmp_path):
    (tmp_path / "a b").mkdir()
    for name in ("a b/One.WAV", "a b/._One.WAV", "two.m4a", "two.txt"):
        (tmp_path / name).touch()
    (tmp_path / "a b/loop").symlink_to(tmp_path)
    assert find_audio(tmp_path) == [tmp_path / "a b/One.WAV", tmp_path / "two.m4a"]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_lossless_m4a_gives_the_same_samples(tmp_path):
    wav, m4a = tmp_path / "a.wav", tmp_path / "a: b.m4a"
    write_wav(wav, np.random.default_rng(0).uniform(-0.5, 0.5, (4000, 2)), 8000)
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-i", wav, "-c:a", "alac", m4a], check=True)
    np.testing.assert_array_equal(read_recording(m4a).samples, read_audio(wav).samples)


def test_without_ffmpeg_the_remedy_names_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "a.m4a").write_bytes(b"\0\0\0 ftypM4A " + bytes(100))
    with pytest.raises(InputError, match="a.m4a.*Install ffmpeg"):
        read_recording(tmp_path / "a.m4a")
