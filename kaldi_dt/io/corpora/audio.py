"""What a `wav.scp` line points to: WAV, FLAC, uncompressed NIST SPHERE and whatever else libsndfile reads."""

import io
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.levels import is_clipped, is_silent
from kaldi_dt.io.corpora.audio_headers import CheckedHeader, check_header
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, is_pipe, read_bytes, split_offset, write_bytes
from kaldi_dt.io.kaldi.tables import check_location

FULL_SCALE = 32768
_UNKNOWN_LENGTH = 2**63 - 1  # What libsndfile reports for a FLAC stream that has no count.
_VALUES_AT_ONCE = 1 << 22

# What may be wrong with a recording that can be read. results.json has these words.
CUT_SHORT = "shorter than its header says"
SURPLUS = "longer than its header says"
SEVERAL_CHANNELS = "more than one channel"
SILENT = "silent"
CLIPPED = "clipped"
FINDING_REMEDIES = {
    CUT_SHORT: "What is there is used, and may not fit the transcript: copy the file again",
    SURPLUS: "The rest is not used: write the file again, with a true header",
    SEVERAL_CHANNELS: "Only the first is used: choose with --channel",
    SILENT: "Check the recording, and the channel",
    CLIPPED: "Loud sounds are distorted: use a copy with less gain, if there is one",
}


class UnknownAudioFormat(InputError):
    """A file that libsndfile does not read, though another decoder may."""


class Audio(NamedTuple):
    """A whole recording."""

    samples: Array  # [sample, channel], on the scale of 16-bit integers.
    rate: int
    has_no_sizes: bool = False  # Its header was written to a pipe, so it was read to its end.
    is_cut_short: bool = False
    has_surplus: bool = False

    @property
    def num_channels(self) -> int:
        return self.samples.shape[1]

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate

    def findings(self, channels: Iterable[int | None] = (None,)) -> list[str]:
        """What a user should know who uses these channels, as keys of `FINDING_REMEDIES`.

        None stands for the first channel where nobody chose it.
        """
        channels = set(channels)
        numbers = {channel or 0 for channel in channels}
        used = [self.samples[:, number] for number in numbers if number < self.num_channels]
        holds = {
            CUT_SHORT: self.is_cut_short,
            SURPLUS: self.has_surplus,
            SEVERAL_CHANNELS: self.num_channels > 1 and None in channels,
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
        return _decode(check_header(data))


class _AudioBytes(io.BytesIO):
    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """A damaged header can ask for any place. An error in libsndfile's callback would only print a traceback."""
        try:
            return super().seek(offset, whence)
        except (ValueError, OverflowError):
            return self.tell()


def _decode(header: CheckedHeader) -> Audio:
    """Read as far as there are samples, whatever number the header gives."""
    import soundfile

    class ForwardOnlySoundFile(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Or else soundfile would seek after each read, which fails at the end of a stream of unknown length."""
            return False

    try:
        file = ForwardOnlySoundFile(_AudioBytes(header.data))
    except (soundfile.LibsndfileError, ValueError) as error:
        if b"embedded-shorten" in header.data[:1024]:
            remedy = "Read it through `sph2pipe -f wav FILE |`"
            raise UnknownAudioFormat("it is SPHERE with shorten coding", remedy) from error
        if header.is_cut_short:
            raise InputError("it is cut short", "Copy it again") from error
        raise UnknownAudioFormat("it is not audio that libsndfile reads", "Convert it to WAV or FLAC") from error

    with file:
        blocks = []
        length = 0
        is_cut_short = header.is_cut_short
        has_ended = False
        # The library converts samples a few at a time, with a call back into Python for each read.
        is_16_bit = file.subtype == "PCM_16"
        dtype = np.int16 if is_16_bit else np.float32
        while not has_ended:
            block = np.empty((min(file.frames + 1, _VALUES_AT_ONCE // file.channels), file.channels), dtype)
            try:
                count = len(file.read(out=block))
                has_ended = count < len(block)
            except soundfile.LibsndfileError:  # The decoder met a broken frame; those before it are in the block.
                count = max(file.tell() - length, 0)
                is_cut_short = True
                has_ended = True
            blocks.append(block[:count])
            length += count
            limits.check_limit(2 * length * file.channels, limits.WHOLE_FILE_BYTES, "its size in bytes at 16 bits")

        has_no_sizes = header.has_no_sizes or file.frames == _UNKNOWN_LENGTH
        if length < file.frames and not has_no_sizes:
            is_cut_short = True
        if is_cut_short and not length:
            raise InputError("it is cut short before its first sample", "Copy it again")
        samples = np.concatenate(blocks, dtype=np.float32)
        if not is_16_bit:
            samples *= FULL_SCALE
            if not np.isfinite(samples).all():
                raise InputError("some samples are not numbers", "Make the file again")
        return Audio(samples, file.samplerate, has_no_sizes, is_cut_short, header.has_surplus)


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
