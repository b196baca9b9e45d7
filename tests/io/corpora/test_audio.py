import io
import struct

import numpy as np
import pytest
import soundfile

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import CLIPPED, CUT_SHORT, SEVERAL_CHANNELS, SILENT, SURPLUS, Audio, read_audio
from tests.tiny import TINY

SPEECH = soundfile.read(TINY / "wav/trf2-00.wav", dtype="int16")[0]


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


def with_repeated_headers():
    """What libsndfile, and so sox, sends down a pipe as W64."""
    empty = encoded("W64", SPEECH[:0])
    return empty + empty + SPEECH.tobytes() + encoded("W64")[: len(empty)]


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
    "RIFX": lambda: patched(encoded("WAV", endian="BIG"), b"data", 4, bytes(4)),
    "RF64": lambda: patched(encoded("RF64"), b"ds64", 8, bytes(24)),
    "W64": lambda: patched(encoded("W64"), b"data", 16, struct.pack("<Q", 2**63 - 1))[: 104 + SPEECH.nbytes],
    "sox's W64": with_repeated_headers,
    "AIFF": lambda: patched(encoded("AIFF"), b"SSND", 4, bytes(4)),
    "CAF": lambda: patched(encoded("CAF"), b"data", 4, b"\xff" * 8),
    "AU": lambda: patched(encoded("AU"), b".snd", 8, bytes(4)),
    "SPHERE without a count": lambda: encoded("NIST").replace(b"sample_count", b"other_number"),
    "SPHERE with a count of 0": lambda: encoded("NIST").replace(b"-i 12125", b"-i 0    "),
    "FLAC": lambda: patched(encoded("FLAC"), b"fLaC", 22, bytes(20)),
}


@pytest.mark.parametrize("kind", STREAMED)
def test_a_header_without_sizes_is_read_to_the_end(read, kind):
    audio = read(STREAMED[kind]())
    np.testing.assert_array_equal(audio.samples[:, 0], SPEECH)
    assert audio.has_no_sizes and audio.findings() == []


def test_from_a_pipe(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_with(0, 0))
    np.testing.assert_array_equal(read_audio(f"cat {tmp_path}/a.wav |").samples[:, 0], SPEECH)


@pytest.mark.skipif("MP3" not in soundfile.available_formats(), reason="this libsndfile has no MP3")
@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (16000, 2), (44100, 1), (48000, 2)])
def test_an_mp3_without_a_count_is_read_past_the_guess(read, rate, channels):
    """Its first frames are the largest, so a guess from them is far too short."""
    samples = np.concatenate([SPEECH, np.zeros(40000, np.int16)])
    data = encoded("MP3", np.tile(samples[:, None], channels), rate)
    audio = read(data[data.index(data[:2], data.index(b"LAME") + 36) :])
    assert len(samples) <= len(audio.samples) < len(samples) + 3000 and not audio.is_cut_short


@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "NIST", "FLAC", "OGG"])
def test_a_file_that_is_cut_short(read, format):
    data = encoded(format, np.tile(SPEECH, 4))
    whole = read(data)
    cut = read(data[: len(data) * 3 // 4])
    assert whole.findings() == [] and not whole.has_no_sizes and cut.findings() == [CUT_SHORT]
    assert 0.4 < len(cut.samples) / len(whole.samples) < 0.8
    np.testing.assert_array_equal(cut.samples, whole.samples[: len(cut.samples)])


def test_what_follows_the_samples(read):
    chunk = b"LIST" + struct.pack("<I", 20) + bytes(20)
    for tail in (chunk, b"TAG" + bytes(125)):
        audio = read(encoded("WAV") + tail)
        assert len(audio.samples) == len(SPEECH) and audio.findings() == []
    assert len(read(encoded("WAV", SPEECH[:0]) + chunk).samples) == 0
    audio = read(wav_with(1036, 1000))
    assert len(audio.samples) == 500 and audio.findings() == [SURPLUS]


@pytest.mark.parametrize("format", ["WAV", "RF64", "W64", "AIFF", "CAF", "AU", "NIST", "FLAC", "OGG"])
def test_a_damaged_header_gives_audio_or_a_clear_error(read, format):
    data = encoded(format, SPEECH[:500])
    for at in range(0, 110, 3):
        for damaged in (data[:at], data[:at] + b"\xff" * 4 + data[at + 4 :], data[:at] + bytes(4) + data[at + 4 :]):
            try:
                assert read(damaged).samples.size <= 8 * len(data)
            except InputError as error:
                assert error.file.endswith("audio")


def test_levels_and_channels():
    def findings(*channels, used=(None,)):
        return Audio(np.column_stack(channels).astype(np.float32), 8000).findings(used)

    speech = SPEECH.astype(float)
    loud = 4 * 32767 * speech / np.abs(speech).max()
    hum = 500 + np.random.default_rng(0).integers(-2, 3, len(speech))
    assert findings(loud / 4) == findings(np.rint(speech / 100)) == []
    assert findings(0 * speech) == findings(hum) == [SILENT]
    assert findings(loud.clip(-32768, 32767)) == findings(loud.clip(-16000, 16000) / 2) == [CLIPPED]
    assert findings(hum, speech) == [SEVERAL_CHANNELS, SILENT]
    assert findings(hum, speech, used=[1]) == [] and findings(hum, speech, used=[0, 1]) == [SILENT]
