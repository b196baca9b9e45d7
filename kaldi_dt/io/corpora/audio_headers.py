"""The sizes in the headers of WAV and SPHERE files.

An encoder that writes WAV to a pipe cannot go back to fill them in, and leaves zero or a huge number. Kaldi reads such
audio to its end, where libsndfile takes a zero at its word. So the sizes are judged and put right here.
"""

import re
import struct
from typing import NamedTuple

# What sox, arecord and ffmpeg write for "unknown" lies near 2**31, near 2**32, or far beyond any file.
_PLACEHOLDERS = (range(0x7EFF_0000, 0x8001_0000), range(0xFFFF_0000, 1 << 32), range(1 << 62, 1 << 64))
_CHUNK_HEADER = struct.Struct("<4sI")  # Its name and its size.
_FIRST_CHUNK = 12
_CHUNK_NAME = re.compile(rb"[\x20-\x7e]{4}")
_TAGS = (b"ID3", b"TAG", b"APETAGEX")  # Music players append these to any file.


class CheckedHeader(NamedTuple):
    """An audio file's bytes with sizes that libsndfile accepts, and what the header said of its length."""

    data: bytes
    has_no_sizes: bool = False
    is_cut_short: bool = False
    has_surplus: bool = False  # Samples follow those that the header counts.


def check_header(data: bytes) -> CheckedHeader | None:
    """Compare the sizes in the header of a whole file with what follows. None unless it is WAV or SPHERE."""
    try:
        if data.startswith(b"RIFF"):
            return _check_wav(data)
    except struct.error:  # The header is itself damaged, which the decoder will report.
        return None
    return _check_sphere(data) if data.startswith(b"NIST") else None


def is_placeholder(size: int) -> bool:
    """Whether a size or count in a header stands for "unknown"."""
    return size == 0 or any(size in sizes for sizes in _PLACEHOLDERS)


def _check_wav(data: bytes) -> CheckedHeader:
    file_size = _CHUNK_HEADER.unpack_from(data)[1]
    start, name, size = _FIRST_CHUNK, b"", 0
    while name != b"data":
        chunk = start + size + size % 2
        name, size = _CHUNK_HEADER.unpack_from(data, chunk)
        start = chunk + _CHUNK_HEADER.size

    if size > len(data) - start:
        is_unknown = is_placeholder(size)
        return CheckedHeader(_with_sizes(data, start), has_no_sizes=is_unknown, is_cut_short=not is_unknown)
    if not _samples_follow(data, start + size):
        return CheckedHeader(data)
    if size == 0 or is_placeholder(file_size):
        return CheckedHeader(_with_sizes(data, start), has_no_sizes=True)
    return CheckedHeader(data, has_surplus=True)


def _samples_follow(data: bytes, end: int) -> bool:
    """Whether there is anything from `end` on but padding, another chunk or a tag."""
    for offset in (end + end % 2, end):  # Some writers leave the padding out.
        room = len(data) - offset - _CHUNK_HEADER.size
        if room < 0 or data.startswith(_TAGS, offset):
            return False
        name, size = _CHUNK_HEADER.unpack_from(data, offset)
        if _CHUNK_NAME.match(name) and size <= room:
            return False
    return True


def _with_sizes(data: bytes, start: int) -> bytes:
    """The file with a header that counts as samples all from `start` on."""
    header = bytearray(data[:start])
    _CHUNK_HEADER.pack_into(header, 0, b"RIFF", len(data) - _CHUNK_HEADER.size)
    _CHUNK_HEADER.pack_into(header, start - _CHUNK_HEADER.size, b"data", len(data) - start)
    return bytes(header) + data[start:]


def _check_sphere(data: bytes) -> CheckedHeader:
    """libsndfile reads SPHERE to its end whatever the header counts, so nothing needs mending."""
    header = data[: max(data.find(b"end_head"), 0)]

    def number(pattern: bytes, default: int) -> int:
        match = re.search(pattern + rb"\s+([0-9]{1,18})", header)
        return int(match[1]) if match else default

    count = number(rb"sample_count -i", 0)
    frame_bytes = number(rb"channel_count -i", 1) * number(rb"sample_n_bytes -\w+", 1)
    if is_placeholder(count):
        return CheckedHeader(data, has_no_sizes=True)
    return CheckedHeader(data, is_cut_short=number(rb"NIST_1A", 0) + count * frame_bytes > len(data))
