"""tests/test_with_kaldi.py compares the numbers with those of Kaldi's scripts."""

from pathlib import Path

import kaldi_dt
from kaldi_dt.io.dirs.dict_dir import read_dictionary

INPUTS = "data/train data/lang exp/tri1_ali data/local/dict"


def test_the_new_lang_dir_has_the_same_words_and_an_edited_lexicon_is_kept(recipe, command):
    Path("dict").mkdir()
    Path("dict/lexicon.txt").write_text("mine")
    assert command(f"learn-prons {INPUTS} dict").status == 0
    assert Path("dict/backup.1/lexicon.txt").read_text() == "mine"
    assert len({entry.silence for entry in read_dictionary(Path("dict")).pronunciations}) > 3
    kaldi_dt.prepare_lang("dict", "!SIL", "lang")
    assert Path("lang/words.txt").read_text() == Path("data/lang/words.txt").read_text()
    assert Path("lang/L.fst").read_bytes() != Path("data/lang/L.fst").read_bytes()
    assert "backup" not in "".join(command(f"learn-prons {INPUTS} dict")[1:])


def test_another_dictionary_than_was_aligned_is_refused(recipe, command):
    Path("data/local/dict/lexiconp.txt").unlink()
    lexicon = Path("data/local/dict/lexicon.txt")
    lexicon.write_text(lexicon.read_text().replace(" AY", " AH AY"))
    command(f"learn-prons {INPUTS} dict").refused("a pronunciation that data/local/dict lacks")
    assert not list(Path("dict").glob("*.txt"))
    command(f"learn-prons {INPUTS} data/local/dict").refused("also the input")
