import io
import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import (
    CLIPPED,
    CUT_SHORT,
    SEVERAL_CHANNELS,
    SILENT,
    SURPLUS,
    Audio,
    read_audio,
    write_wav,
)
from tests.tiny import TINY

SPEECH = soundfile.read(TINY / "wav/trf2-00.wav", dtype="int16")[0]
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def encoded(format, samples=SPEECH, rate=8000, **options):
    stream = io.BytesIO()
    soundfile.write(stream, samples, rate, format=format, **options)
    return stream.getvalue()


def patched(data, marker, offset, new):
    at = data.index(marker) + offset
    return data[:at] + new + data[at + len(new) :]


def wav_with(file_size, data_size):
    data = patched(encoded("WAV"), b"RIFF", 4, struct.pack("<I", file_size))
    return patched(data, b"data", 4, struct.pack("<I", data_size))


@pytest.fixture
def read(tmp_path):
    def read_as_file(data):
        (tmp_path / "audio").write_bytes(data)
        return read_audio(str(tmp_path / "audio"))

    return read_as_file


STREAMED = {
    "zeros": lambda: wav_with(0, 0),
    "a recorder that crashed": lambda: wav_with(36, 0),
    "only the first block counted": lambda: wav_with(0, 1000),
    "ffmpeg's WAV": lambda: wav_with(0xFFFFFFFF, 0xFFFFFFFF),
    "sox's WAV": lambda: wav_with(0x7FFFF024, 0x7FFFF000),
    "arecord's WAV": lambda: wav_with(0x80000024, 0x80000000),
    "SPHERE without a count": lambda: encoded("NIST").replace(b"sample_count", b"other_number"),
    "SPHERE with a count of 0": lambda: encoded("NIST").replace(b"-i 12125", b"-i 0    "),
    "FLAC": lambda: patched(encoded("FLAC"), b"fLaC", 22, bytes(20)),
}


@pytest.mark.parametrize("kind", STREAMED)
def test_a_header_without_sizes_is_read_to_the_end(read, kind):
    audio = read(STREAMED[kind]())
    np.testing.assert_array_equal(audio.samples[:, 0], SPEECH)
    assert audio.has_no_sizes and audio.findings([0]) == []


def test_from_a_pipe(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_with(0, 0))
    np.testing.assert_array_equal(read_audio(f"cat {tmp_path}/a.wav |").samples[:, 0], SPEECH)


@needs_ffmpeg
@pytest.mark.parametrize("format", ["wav", "aiff", "caf", "au", "flac"])
def test_what_ffmpeg_writes_to_a_pipe(format):
    audio = read_audio(f"ffmpeg -nostdin -v error -i {TINY}/wav/trf2-00.wav -f {format} - |")
    np.testing.assert_array_equal(audio.samples[:, 0], SPEECH)
    assert audio.findings([0]) == []


def mp3_without_a_count(samples):
    data = encoded("MP3", samples, 16000)
    return data[data.index(data[:2], data.index(b"LAME") + 36) :]


SPEECH_THEN_SILENCE = np.concatenate([SPEECH, np.zeros(40000, np.int16)])
STOPPED_EARLY = {
    "an MP3 whose first frames are large": lambda: (mp3_without_a_count(SPEECH_THEN_SILENCE), len(SPEECH_THEN_SILENCE)),
    "joined MP3": lambda: (2 * encoded("MP3"), 2 * len(SPEECH)),
    "joined Ogg": lambda: (encoded("OGG") + encoded("OGG"), 2 * len(SPEECH)),
    "AU with a size of 0": lambda: (patched(encoded("AU"), b".snd", 8, struct.pack(">I", 0)), len(SPEECH)),
}


@needs_ffmpeg
@pytest.mark.parametrize("kind", STOPPED_EARLY)
def test_where_libsndfile_stops_early_ffmpeg_reads_all(read, kind):
    data, length = STOPPED_EARLY[kind]()
    audio = read(data)
    assert length - 300 <= len(audio.samples) < length + 3000
    assert audio.findings([0]) == []


@pytest.mark.parametrize("kind", STOPPED_EARLY)
def test_without_ffmpeg_no_part_passes_for_the_whole(read, kind, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="Install ffmpeg"):
        read(STOPPED_EARLY[kind]()[0])


def test_an_mp3_that_is_shorter_than_the_guess_is_not_cut_short(read):
    audio = read(mp3_without_a_count(SPEECH_THEN_SILENCE[::-1]))
    assert len(audio.samples) >= len(SPEECH_THEN_SILENCE)
    assert audio.findings([0]) == []


@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "AU", "NIST", "FLAC", "OGG", "MP3"])
def test_a_file_that_is_cut_short(read, format):
    data = encoded(format, np.tile(SPEECH, 4))
    whole = read(data)
    cut = read(data[: len(data) * 3 // 4])
    assert whole.findings([0]) == [] and not whole.has_no_sizes and cut.findings([0]) == [CUT_SHORT]
    assert 0.4 < len(cut.samples) / len(whole.samples) < 0.8
    np.testing.assert_array_equal(cut.samples, whole.samples[: len(cut.samples)])


def test_what_follows_the_samples(read):
    chunk = b"LIST" + struct.pack("<I", 20) + bytes(20)
    for tail in (chunk, b"TAG" + bytes(125)):
        audio = read(encoded("WAV") + tail)
        assert len(audio.samples) == len(SPEECH) and audio.findings([0]) == []
    assert len(read(encoded("WAV", SPEECH[:0]) + chunk).samples) == 0
    audio = read(wav_with(1036, 1000))
    assert len(audio.samples) == 500 and audio.findings([0]) == [SURPLUS]


@pytest.mark.parametrize("format", ["WAV", "RF64", "W64", "AIFF", "CAF", "AU", "NIST", "FLAC", "OGG"])
def test_a_damaged_header_gives_audio_or_a_clear_error(read, format, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))  # Hundreds of runs of ffmpeg would be slow.
    data = encoded(format, SPEECH[:500])
    for at in range(0, 110, 3):
        for damaged in (data[:at], data[:at] + b"\xff" * 4 + data[at + 4 :], data[:at] + bytes(4) + data[at + 4 :]):
            try:
                assert read(damaged).samples.size <= 8 * len(data)
            except InputError as error:
                assert error.file.endswith("audio")


def test_levels_and_channels():
    def findings(*channels, used=()):
        return Audio(np.column_stack(channels).astype(np.float32), 8000).findings(used or [0], were_given=bool(used))

    speech = SPEECH.astype(float)
    loud = 4 * 32767 * speech / np.abs(speech).max()
    hum = 500 + np.random.default_rng(0).integers(-2, 3, len(speech))
    assert findings(loud / 4) == findings(np.rint(speech / 100)) == []
    assert findings(0 * speech) == findings(hum) == [SILENT]
    assert findings(loud.clip(-32768, 32767)) == findings(loud.clip(-16000, 16000) / 2) == [CLIPPED]
    assert findings(hum, speech) == [SEVERAL_CHANNELS, SILENT]
    assert findings(hum, speech, used=[1]) == [] and findings(hum, speech, used=[0, 1]) == [SILENT]


@needs_ffmpeg
def test_lossless_m4a_gives_the_same_samples(tmp_path):
    wav, m4a = tmp_path / "a.wav", tmp_path / "a: b.m4a"
    write_wav(wav, np.random.default_rng(0).uniform(-0.5, 0.5, (4000, 2)), 8000)
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-i", wav, "-c:a", "alac", m4a], check=True)
    np.testing.assert_array_equal(read_audio(m4a).samples, read_audio(wav).samples)


def test_without_ffmpeg_the_remedy_names_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "a.m4a").write_bytes(b"\0\0\0 ftypM4A " + bytes(100))
    with pytest.raises(InputError, match="a.m4a.*Install ffmpeg"):
        read_audio(tmp_path / "a.m4a")
