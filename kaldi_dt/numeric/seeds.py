"""Random choices that depend on an utterance's key alone, and so not on threads, jobs or the order of the data."""

import zlib


def seed_of(key: str) -> int:
    """A 32-bit seed from a key. Bytes that are not UTF-8 count as they stand in the file."""
    return zlib.crc32(key.encode(errors="surrogateescape"))
