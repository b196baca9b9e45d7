from kaldi_dt.numeric.seeds import seed_of


def test_a_seed_is_the_crc32_of_the_keys_bytes():
    assert seed_of("123456789") == 0xCBF43926  # The standard's check value.
    assert seed_of("caf\udce9") != seed_of("café") == seed_of("caf\udcc3\udca9")
