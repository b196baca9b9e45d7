"""What a `wav.scp` line points to: WAV, FLAC, uncompressed NIST SPHERE and whatever else libsndfile reads."""

import io
import struct
from pathlib import Path

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import is_pipe, read_bytes, split_offset, write_bytes
from kaldi_dt.io.kaldi.tables import check_location

FULL_SCALE = 32768


def _archived_wave(reader: Reader) -> bytes:
    head = reader.take(8)
    return head + reader.take(struct.unpack("<I", head[4:])[0])


def is_plain_file(location: str) -> bool:
    """Whether a `wav.scp` entry is a whole file, and not a command or an offset into an archive."""
    return not is_pipe(location) and split_offset(location)[1] is None


def read_audio(location: str) -> tuple[Array, int]:
    """The samples, of shape (num_samples, num_channels) on the scale of 16-bit integers, and the sample rate."""
    import soundfile

    check_location(location)
    in_archive = not is_pipe(location) and not is_plain_file(location)
    data = read_object(location, _archived_wave, "audio") if in_archive else read_bytes(location, any)
    try:
        samples, rate = soundfile.read(io.BytesIO(data), dtype="float32", always_2d=True)
    except (soundfile.LibsndfileError, ValueError) as error:
        if b"embedded-shorten" in data[:1024]:
            raise InputError(
                "it is SPHERE with shorten coding", "Read it through `sph2pipe -f wav FILE |`", location
            ) from error
        raise InputError("it is not audio that libsndfile reads", "Convert it to WAV or FLAC", location) from error
    if not np.isfinite(samples).all():
        raise InputError("some samples are not numbers", "Make the file again", location)
    samples *= FULL_SCALE
    return samples, rate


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
