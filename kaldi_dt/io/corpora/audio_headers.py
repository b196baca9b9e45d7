"""The sizes in the headers of audio files.

An encoder that writes to a pipe cannot go back to fill them in, and leaves zero or a huge number. libsndfile takes some
of those at their word, and says nothing of a file that is cut short. So the sizes are judged and put right here.
"""

import re
import struct
from typing import NamedTuple

# What sox, arecord and ffmpeg write for "unknown" lies near 2**31, near 2**32, or far beyond any file.
_PLACEHOLDERS = (range(0x7EFF_0000, 0x8001_0000), range(0xFFFF_0000, 1 << 32), range(1 << 62, 1 << 64))
_CHUNK_NAME = re.compile(rb"[\x20-\x7e]{4}")
_TAGS = (b"ID3", b"TAG", b"APETAGEX")  # Music players append these to any file.
_RF64_SIZES_AT = 20  # Those of the file and of the samples, in 64 bits each.
_AU_UNKNOWN_SIZE = b"\xff" * 4
_OGG_PAGE_HEADER = 27
_OGG_END_OF_STREAM = 4
_ID3_HEADER = 10
_MP3_COUNT_WITHIN = 64  # A count of frames, if there is one, starts within so many bytes of the first frame.
_MP3_RATES = (44100, 48000, 32000)  # MPEG-2 has half of these, and MPEG-2.5 a quarter.
_MP3_ENDLESS_COUNT = b"Xing" + struct.pack(">II", 1, 1 << 30)  # The flag for a count of frames, and that count.


class CheckedHeader(NamedTuple):
    """An audio file's bytes with sizes that libsndfile accepts, and what the header said of its length."""

    data: bytes
    has_no_sizes: bool = False
    is_cut_short: bool = False
    has_surplus: bool = False  # Samples follow those that the header counts.


class _Container(NamedTuple):
    """The layout of a format that is a row of chunks, each with a name and a size."""

    first_chunk: int
    size_format: str
    samples_chunk: bytes
    alignment: int
    file_size_at: int | None
    name_bytes: int = 4
    sizes_include_header: bool = False
    preamble: int = 0  # Bytes before the samples in their chunk.

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + struct.calcsize(self.size_format)

    @property
    def overhead(self) -> int:
        """The bytes that a chunk's size counts beyond its contents."""
        return self.header_bytes if self.sizes_include_header else 0

    def size_of(self, data: bytes, chunk: int) -> int:
        """The stated size of the contents of the chunk that starts at this offset."""
        return max(struct.unpack_from(self.size_format, data, chunk + self.name_bytes)[0] - self.overhead, 0)

    def aligned(self, offset: int) -> int:
        return offset + -offset % self.alignment


_CONTAINERS = {
    b"RIFF": _Container(12, "<I", b"data", alignment=2, file_size_at=4),
    b"RIFX": _Container(12, ">I", b"data", alignment=2, file_size_at=4),
    b"RF64": _Container(12, "<I", b"data", alignment=2, file_size_at=None),
    b"FORM": _Container(12, ">I", b"SSND", alignment=2, file_size_at=4, preamble=8),
    b"caff": _Container(8, ">Q", b"data", alignment=1, file_size_at=None, preamble=4),
    b"riff": _Container(40, "<Q", b"data", alignment=8, file_size_at=16, name_bytes=16, sizes_include_header=True),
}


def check_header(data: bytes) -> CheckedHeader:
    """Compare the sizes in the header of a whole audio file with what follows. Unknown formats pass unchanged."""
    magic = data[:4]
    try:
        if magic in _CONTAINERS:
            return _check_chunks(data, _CONTAINERS[magic])
        if magic == b".snd":
            return _check_au(data)
        if magic == b"NIST":
            return _check_sphere(data)
        if magic == b"OggS":
            return CheckedHeader(data, is_cut_short=not _ends_its_stream(data))
        return _check_mp3(data)
    except (struct.error, OverflowError, LookupError):  # The header is itself damaged, which libsndfile will report.
        return CheckedHeader(data)


def _is_placeholder(size: int) -> bool:
    return any(size in sizes for sizes in _PLACEHOLDERS)


def _check_chunks(data: bytes, container: _Container) -> CheckedHeader:
    chunk = container.first_chunk
    while data[chunk : chunk + 4] != container.samples_chunk:
        chunk = container.aligned(chunk + container.header_bytes + container.size_of(data, chunk))
    start = chunk + container.header_bytes
    stated = container.size_of(data, chunk)
    if data.startswith(b"RF64"):
        stated = struct.unpack_from("<QQ", data, _RF64_SIZES_AT)[1]

    is_empty = stated <= container.preamble
    if is_empty:
        data = _without_repeated_headers(data, start + container.preamble)
    available = len(data) - start
    if stated > available:
        is_unknown = _is_placeholder(stated)
        mended = _with_sizes(data, container, chunk)
        return CheckedHeader(mended, has_no_sizes=is_unknown, is_cut_short=not is_unknown)

    if not _samples_follow(data, container, start + stated):
        return CheckedHeader(data)
    if is_empty or _file_size_is_unknown(data, container):
        return CheckedHeader(_with_sizes(data, container, chunk), has_no_sizes=True)
    return CheckedHeader(data, has_surplus=True)


def _without_repeated_headers(data: bytes, header_bytes: int) -> bytes:
    """Each time that libsndfile tries to update a header in a pipe, it appends another. sox writes through it."""
    magic = data[:8]
    if not data.startswith(magic, header_bytes):
        return data
    end = len(data)
    if end >= 3 * header_bytes and data.startswith(magic, end - header_bytes):
        end -= header_bytes
    return data[:header_bytes] + data[2 * header_bytes : end]


def _file_size_is_unknown(data: bytes, container: _Container) -> bool:
    if container.file_size_at is None:
        return False
    (size,) = struct.unpack_from(container.size_format, data, container.file_size_at)
    return size == 0 or _is_placeholder(size)


def _samples_follow(data: bytes, container: _Container, end: int) -> bool:
    """Whether there is anything from `end` on but padding, another chunk or a tag."""
    for offset in (container.aligned(end), end):  # Some writers leave the padding out.
        room = len(data) - offset - container.header_bytes
        if room < 0 or data.startswith(_TAGS, offset):
            return False
        if _CHUNK_NAME.match(data, offset) and container.size_of(data, offset) <= room:
            return False
    return True


def _with_sizes(data: bytes, container: _Container, chunk: int) -> bytes:
    """The file with a header that counts all from the samples' chunk, which is at this offset, to the end."""
    start = chunk + container.header_bytes
    header = bytearray(data[:start])
    file_size = len(data) if container.sizes_include_header else len(data) - container.header_bytes
    if data.startswith(b"RF64"):
        struct.pack_into("<QQ", header, _RF64_SIZES_AT, file_size, len(data) - start)
    else:
        size = len(data) - start + container.overhead
        struct.pack_into(container.size_format, header, chunk + container.name_bytes, size)
    if container.file_size_at is not None:
        struct.pack_into(container.size_format, header, container.file_size_at, file_size)
    return bytes(header) + data[start:]


def _check_au(data: bytes) -> CheckedHeader:
    start, stated = struct.unpack_from(">II", data, 4)
    if stated == 0 or _is_placeholder(stated):
        return CheckedHeader(data[:8] + _AU_UNKNOWN_SIZE + data[12:], has_no_sizes=True)
    return CheckedHeader(data, is_cut_short=start + stated > len(data), has_surplus=start + stated < len(data))


def _check_sphere(data: bytes) -> CheckedHeader:
    """libsndfile reads SPHERE to its end whatever the header counts, so nothing needs mending."""
    header = data[: max(data.find(b"end_head"), 0)]

    def number(pattern: bytes, default: int) -> int:
        match = re.search(pattern + rb"\s+([0-9]{1,18})", header)
        return int(match[1]) if match else default

    count = number(rb"sample_count -i", 0)
    frame_bytes = number(rb"channel_count -i", 1) * number(rb"sample_n_bytes -\w+", 1)
    if count == 0 or _is_placeholder(count):
        return CheckedHeader(data, has_no_sizes=True)
    return CheckedHeader(data, is_cut_short=number(rb"NIST_1A", 0) + count * frame_bytes > len(data))


def _ends_its_stream(data: bytes) -> bool:
    """Whether the last page of an Ogg file is whole and is marked as the last."""
    page = data.rfind(b"OggS\0")
    flags, num_segments = struct.unpack_from("5xB20xB", data[page:].ljust(_OGG_PAGE_HEADER, b"\0"))
    table = page + _OGG_PAGE_HEADER
    end = table + num_segments + sum(data[table : table + num_segments])
    return bool(flags & _OGG_END_OF_STREAM) and end <= len(data)


def _check_mp3(data: bytes) -> CheckedHeader:
    """Without a count, libsndfile guesses the length from the first frame and stops there. So it gets a huge count."""
    start = 0
    if data.startswith(b"ID3"):
        for byte in data[6:_ID3_HEADER]:  # The tag's size has seven bits to the byte.
            start = start << 7 | byte
        start += _ID3_HEADER
    head = data[start : start + _MP3_COUNT_WITHIN]
    is_layer_3 = head[0] == 0xFF and head[1] & 0xE6 == 0xE2
    if not is_layer_3 or b"Xing" in head or b"Info" in head:
        return CheckedHeader(data)

    # The count goes into an empty frame of the stream's own version, rate and channels, after the side information.
    version = head[1] >> 3 & 3
    rate = _MP3_RATES[head[2] >> 2 & 3] // {3: 1, 2: 2, 0: 4}[version]
    is_mono = head[3] >> 6 == 3
    if version == 3:
        frame_bytes = 144 * 128_000 // rate
        side_bytes = 17 if is_mono else 32
    else:
        frame_bytes = 72 * 80_000 // rate
        side_bytes = 9 if is_mono else 17
    header = bytes([0xFF, head[1] | 1, 0x90 | head[2] & 0x0C, head[3]])  # No checksum, and the bit rate used above.
    frame = (header + bytes(side_bytes) + _MP3_ENDLESS_COUNT).ljust(frame_bytes, b"\0")
    return CheckedHeader(frame + data[start:], has_no_sizes=True)
