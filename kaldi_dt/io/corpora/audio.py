"""The one reader of audio: libsndfile, and ffmpeg for what that cannot read whole."""

import io
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.levels import is_clipped, is_silent
from kaldi_dt.io.corpora.audio_headers import check_header, is_placeholder
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, is_pipe, read_bytes, split_offset, write_bytes
from kaldi_dt.io.kaldi.tables import check_location
from kaldi_dt.numeric.arrays import Array

if TYPE_CHECKING:
    import soundfile

FULL_SCALE = 32768
_UNKNOWN_LENGTH = 2**63 - 1  # What libsndfile reports for a FLAC stream that has no count.
_VALUES_AT_ONCE = 1 << 22
_TAG_BYTES = 1024  # So much may follow the audio of a file, and be no more than its tags.
_WRONG_SIZE = re.compile(r"([0-9]+) \(should be ([0-9]+)\)")  # In libsndfile's log.

# What may be wrong with a recording that can be read. results.json has these words.
CUT_SHORT = "shorter than its header says"
SURPLUS = "longer than its header says"
SEVERAL_CHANNELS = "more than one channel"
SILENT = "silent"
CLIPPED = "clipped"
NARROW = "of a narrower band than the model's"
FINDING_REMEDIES = {
    CUT_SHORT: "What is there may not fit a transcript: copy the file again",
    SURPLUS: "The rest is not used: write the file again, with a true header",
    SEVERAL_CHANNELS: "The speaker's own is used: --channel chooses another",
    SILENT: "Check the recording, and the channel",
    CLIPPED: "Loud sounds are distorted: use a copy with less gain, if there is one",
    NARROW: "Expect more errors: use a copy at a higher sample rate, or a model trained on such audio",
}


class Audio(NamedTuple):
    """A whole recording."""

    samples: Array  # [sample, channel], on the scale of 16-bit integers.
    rate: int
    has_no_sizes: bool = False  # Its header was written to a pipe, so it was read to its end.
    is_cut_short: bool = False
    has_surplus: bool = False
    needs_ffmpeg: bool = False

    @property
    def num_channels(self) -> int:
        return self.samples.shape[1]

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate

    def findings(self, channels: Iterable[int], were_given: bool = True) -> list[str]:
        """What a user should know who uses these channels, as keys of `FINDING_REMEDIES`."""
        used = [self.samples[:, number] for number in set(channels) if number < self.num_channels]
        holds = {
            CUT_SHORT: self.is_cut_short,
            SURPLUS: self.has_surplus,
            SEVERAL_CHANNELS: self.num_channels > 1 and not were_given,
            SILENT: any(map(is_silent, used)),
            CLIPPED: any(map(is_clipped, used)),
        }
        return [finding for finding in holds if holds[finding]]


def _archived_wave(reader: Reader) -> bytes:
    head = reader.take(8)
    return head + reader.take(struct.unpack("<I", head[4:])[0])


def is_plain_file(location: str) -> bool:
    """Whether a `wav.scp` entry is a whole file, and not a command or an offset into an archive."""
    return not is_pipe(location) and split_offset(location)[1] is None


def read_audio(location: PathLike) -> Audio:
    """The recording that a `wav.scp` entry names. A Path is a file, whatever its name."""
    if isinstance(location, str):
        check_location(location)
    if isinstance(location, str) and not is_pipe(location) and not is_plain_file(location):
        data = read_object(location, _archived_wave, "audio")
    else:
        data = read_bytes(location, any)
    with error_context(location):
        audio = _with_libsndfile(data)
        return _with_ffmpeg(data, Path(location).suffix) if audio is None else audio


class _AudioBytes(io.BytesIO):
    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """A damaged header can ask for any place. An error in libsndfile's callback would only print a traceback."""
        try:
            return super().seek(offset, whence)
        except (ValueError, OverflowError):
            return self.tell()


def _with_libsndfile(data: bytes) -> Audio | None:
    """None if it does not know the format, or stops early, as in an MP3 without a count or in joined Ogg files."""
    import soundfile

    class ForwardOnlySoundFile(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Or else soundfile would seek after each read, which fails at the end of a stream of unknown length."""
            return False

    header = check_header(data)
    stream = _AudioBytes(header.data if header else data)
    try:
        file = ForwardOnlySoundFile(stream)
    except (soundfile.LibsndfileError, ValueError):
        return None
    with file:
        samples, is_broken = _read_samples(file)
        ends_where_stated = header and not _is_mpeg(file)
        if not (ends_where_stated or is_broken) and len(data) - stream.tell() > _TAG_BYTES:
            return None
        has_no_sizes = header.has_no_sizes if header else file.frames == _UNKNOWN_LENGTH
        is_cut_short = is_broken or (header.is_cut_short if header else logs_a_cut(file.extra_info))
        is_cut_short |= len(samples) < file.frames and not has_no_sizes and _states_its_length(file, data)
        if is_cut_short and not len(samples):
            raise InputError("it is cut short before its first sample", "Copy it again")
        return Audio(samples, file.samplerate, has_no_sizes, is_cut_short, bool(header and header.has_surplus))


def _read_samples(file: "soundfile.SoundFile") -> tuple[Array, bool]:
    """The samples up to the end or to a broken frame, and whether it was such a frame."""
    import soundfile

    blocks = []
    length = 0
    has_ended = is_broken = False
    # The library converts samples a few at a time, with a call back into Python for each read.
    is_16_bit = file.subtype == "PCM_16"
    dtype = np.int16 if is_16_bit else np.float32
    while not has_ended:
        block = np.empty((min(file.frames + 1, _VALUES_AT_ONCE // file.channels), file.channels), dtype)
        try:
            count = len(file.read(out=block))
        except soundfile.LibsndfileError:  # The frames before the broken one are in the block.
            count = max(file.tell() - length, 0)
            is_broken = True
        has_ended = is_broken or count < len(block)
        blocks.append(block[:count])
        length += count
        limits.check_limit(2 * length * file.channels, limits.WHOLE_FILE_BYTES, "its size in bytes at 16 bits")

    samples = np.concatenate(blocks, dtype=np.float32)
    if not is_16_bit:
        samples *= FULL_SCALE
        if not np.isfinite(samples).all():
            raise InputError("some samples are not numbers", "Make the file again")
    return samples, is_broken


def logs_a_cut(log: str) -> bool:
    """libsndfile takes a file as it is, and tells only its log that the header promised more."""
    sizes = [(int(stated), int(found)) for stated, found in _WRONG_SIZE.findall(log)]
    return "lacks an end-of-stream" in log or any(s > found + 1 and not is_placeholder(s) for s, found in sizes)


def _states_its_length(file: "soundfile.SoundFile", data: bytes) -> bool:
    """The length of an MP3 without a count of frames is only libsndfile's guess."""
    return not _is_mpeg(file) or b"Xing" in data or b"Info" in data


def _is_mpeg(file: "soundfile.SoundFile") -> bool:
    """An MP3 stream may also lie in a WAV file."""
    return file.subtype.startswith("MPEG")


def _with_ffmpeg(data: bytes, suffix: str) -> Audio:
    """The first audio stream, at its own rate and with all its channels. Formats without a header need `suffix`."""
    if not shutil.which("ffmpeg"):
        if b"embedded-shorten" in data[:1024]:
            raise InputError("it is SPHERE with shorten coding", "Install ffmpeg, or use `sph2pipe -f wav FILE |`")
        raise InputError("it is not audio that libsndfile reads whole", "Install ffmpeg, or convert it to WAV or FLAC")
    with tempfile.TemporaryDirectory() as folder:
        source, wav = Path(folder, f"source{suffix if suffix[1:].isalnum() else ''}"), Path(folder, "audio.wav")
        source.write_bytes(data)
        # A playlist could otherwise make ffmpeg open addresses on the network.
        reading = ["-protocol_whitelist", "file", "-i", str(source)]
        # As in a player, silence fills the time before a video's sound starts, and any gap in it.
        writing = ["-map", "0:a:0", "-af", "aresample=async=1:first_pts=0", "-c:a", "pcm_s16le"]
        writing += ["-fs", str(limits.WHOLE_FILE_BYTES), str(wav)]
        writing += ["-map", "0:v:0?", "-map", "0:a:0", "-c", "copy", "-f", "null", "-"]  # Time starts with either.
        ended = subprocess.run(["ffmpeg", "-nostdin", *reading, *writing], capture_output=True, check=False)
        audio = None if ended.returncode else _with_libsndfile(read_bytes(wav))
    if audio is None or not len(audio.samples):
        raise InputError("it is not audio that libsndfile or ffmpeg reads", "Check that it plays")
    return audio._replace(needs_ffmpeg=True)


def write_wav(path: Path, samples: Array, rate: int) -> None:
    """Write samples between -1 and 1 as a 16-bit WAV file."""
    import soundfile

    buffer = io.BytesIO()
    soundfile.write(
        buffer,
        np.rint(samples * FULL_SCALE).clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16),
        rate,
        format="WAV",
    )
    write_bytes(path, buffer.getvalue())
