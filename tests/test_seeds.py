import pytest

from kaldi_dt.numeric.seeds import seed_of


def crc32(data):
    """Bit by bit, from the definition."""
    register = 0xFFFFFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = (register >> 1) ^ 0xEDB88320 if register & 1 else register >> 1
    return register ^ 0xFFFFFFFF


@pytest.mark.parametrize("key", [b"", b"speaker-001", "ёж".encode(), b"caf\xe9"])
def test_a_seed_is_the_checksum_of_the_keys_bytes(key):
    assert seed_of(key.decode(errors="surrogateescape")) == crc32(key)
