from kaldi_dt.io.corpora.recordings import find_audio


def test_audio_is_found_in_any_case_and_once(tmp_path):
    (tmp_path / "a b").mkdir()
    for name in ("a b/One.WAV", "a b/._One.WAV", "two.m4a", "two.txt"):
        (tmp_path / name).touch()
    (tmp_path / "a b/loop").symlink_to(tmp_path)
    assert find_audio(tmp_path) == [tmp_path / "a b/One.WAV", tmp_path / "two.m4a"]
