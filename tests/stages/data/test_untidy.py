"""A recipe whose text files are as people save them gives the same bytes as the clean one."""

import shutil
from pathlib import Path

import pytest

import kaldi_dt

TYPED = ("test/text", "test/utt2spk", "test/wav.scp", "test/segments", "local/dict/lexicon.txt", "local/lm.arpa")


def from_audio(folder):
    data = Path(folder, "data")
    kaldi_dt.make_mfcc(data / "test", mfcc_config=data / "mfcc.conf")
    kaldi_dt.compute_cmvn_stats(data / "test")
    kaldi_dt.prepare_lang(data / "local/dict", "!SIL", data / "lang")
    kaldi_dt.format_lm(data / "lang", data / "local/lm.arpa", data / "lang_test")
    kaldi_dt.align(data / "test", data / "lang", "exp/tri1", Path(folder, "ali"), nj=1)
    outputs = ("data/test/data/raw_mfcc_test.1.ark", "data/lang/L.fst", "data/lang_test/G.fst", "ali/ali.1.gz")
    return [Path(folder, name).read_bytes() for name in outputs]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_untidy_files_in_a_path_with_spaces(recipe, encoding):
    shutil.copyfile("conf/mfcc.conf", "data/mfcc.conf")
    Path("data/local/dict/lexiconp.txt").unlink(missing_ok=True)
    keys = [line.split()[0] for line in Path("data/test/text").read_text().splitlines()]
    Path("data/test/segments").write_text("".join(f"{key} {key} 0.01 -1\n" for key in keys))
    shutil.copytree("data", "мои файлы/data")
    shutil.copytree("wav", "мои файлы/a u d i o")
    for name in (*TYPED, "mfcc.conf"):
        path = Path("мои файлы/data", name)
        lines = [
            "\t".join(line.split()).replace("wav/", "мои файлы/a u d i o/") for line in path.read_text().splitlines()
        ]
        path.write_bytes(" \r\n\r\n".join(lines[::-1] if name.startswith("test") else lines).encode(encoding))
    assert from_audio("мои файлы") == from_audio(".")


def test_an_empty_lexicon_is_refused(recipe, command):
    Path("data/local/dict/lexiconp.txt").unlink(missing_ok=True)
    Path("data/local/dict/lexicon.txt").write_text("\n")
    command("prepare-lang data/local/dict !SIL out").refused("lexicon.txt", "empty")
