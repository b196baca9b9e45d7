"""Silence probabilities, and the files that prepare-lang leaves beside the lang dir."""

import math
import shutil
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.io.dirs.lang_dir import LangDir
from tests.stages.data.test_lang import assert_same_fst
from tests.tiny import TINY, text_table

SILPROB = TINY / "expected/silprob"
DICT = Path("data/local/dict")


def rows(path):
    return [line.split() for line in Path(path).read_text().splitlines()]


def append(path, line):
    with open(path, "a") as file:
        print(line, file=file)


@pytest.fixture
def silprob_dict(recipe):
    return shutil.copytree(SILPROB / "dict", recipe / "dict")


def test_silence_probabilities_give_kaldis_lexicons(silprob_dict):
    kaldi_dt.prepare_lang("dict", "!SIL", "tmp", "lang")
    for name in ("L.fst", "L_disambig.fst"):
        assert_same_fst(f"lang/{name}", SILPROB / name)
    ours, theirs = (rows(folder / "lexiconp_silprob_disambig.txt") for folder in (Path("tmp"), SILPROB))
    assert [(row[0], *map(float, row[1:5]), *row[5:]) for row in ours] == [
        (row[0], *map(float, row[1:5]), *row[5:]) for row in theirs
    ]
    assert rows("dict/lexicon.txt") == [[word, *phones] for word, _, *phones in rows("dict/lexiconp.txt")]


def test_every_stage_works_with_silence_probabilities(silprob_dict):
    kaldi_dt.prepare_lang("dict", "!SIL", "lang")
    assert len(LangDir("lang").lexicon) == 14
    assert kaldi_dt.train_mono("data/train", "lang", "mono", num_iters=3, totgauss=50)["used"] == 48
    assert kaldi_dt.align("data/train", "lang", "exp/tri1", "ali")["used"] == 48
    kaldi_dt.make_denlats("data/train", "lang", "ali", "denlats", beam=20, lattice_beam=10)
    for train in (kaldi_dt.train_mmi, kaldi_dt.train_mpe, kaldi_dt.train_mce, kaldi_dt.train_pmce):
        first, second = train("data/train", "lang", "ali", "denlats", train.__name__, num_iters=2)["iterations"]
        assert -math.inf < first["objective"] < second["objective"], train.__name__


@pytest.mark.parametrize(
    ("name", "old", "new", "mentions"),
    [
        ("silprob.txt", "<s> 0.9", "<s> 1", ["silprob.txt:1", "below 1"]),
        ("silprob.txt", "</s>_n 0.1\n", "", ["no line for </s>_n"]),
        ("silprob.txt", "2.5", "0", ["silprob.txt:2", "factor"]),
        ("lexiconp_silprob.txt", "FUN 1 ", "FUN ", ["lexiconp_silprob.txt:4", "FUN"]),
        ("lexiconp.txt", "FUN", "FAN", ["differs from lexiconp.txt", "FAN"]),
    ],
)
def test_bad_silence_probabilities(silprob_dict, command, name, old, new, mentions):
    path = silprob_dict / name
    path.write_text(path.read_text().replace(old, new))
    command("prepare-lang dict !SIL lang").refused(*mentions)


def test_sil_prob_is_not_ignored_in_silence(silprob_dict, command):
    assert "--sil-prob has no effect" in "".join(command("prepare-lang --sil-prob 0.3 dict !SIL lang")[1:])


def test_a_lexiconp_that_we_made_follows_the_lexicon_until_it_is_edited(recipe, command):
    kaldis = rows(DICT / "lexiconp.txt")
    (DICT / "lexiconp.txt").unlink()
    kaldi_dt.prepare_lang(DICT, "!SIL", "tmp", "lang")
    assert rows(DICT / "lexiconp.txt") == kaldis

    append(DICT / "lexicon.txt", "EYE AY")
    assert kaldi_dt.prepare_lang(DICT, "!SIL", "tmp", "lang")["words"] == 12
    assert rows(DICT / "lexiconp.txt") == [*kaldis, ["EYE", "1.0", "AY"]]
    assert rows("tmp/lexiconp.txt")[-1] == ["EYE", "1.0", "AY_S"]

    append(DICT / "lexiconp.txt", "AN 0.5 AH N")
    command("prepare-lang", DICT, "!SIL", "tmp", "lang").refused("out of date", "AN")


def test_the_dict_dir_as_tmp_dir_keeps_its_lexicon(recipe):
    before = (DICT / "lexiconp.txt").read_bytes()
    kaldi_dt.prepare_lang(DICT, "!SIL", DICT, "lang")
    assert (DICT / "lexiconp.txt").read_bytes() == before


def test_a_grammar_stays_while_it_fits_and_is_then_set_aside(recipe, command):
    grammar = Path("data/lang_test/G.fst").read_bytes()
    words = text_table("data/lang_test/words.txt")
    Path("data/lang_test/phones/notes.txt").write_text("mine")
    kaldi_dt.prepare_lang(DICT, "!SIL", "data/lang_test", sil_prob=0.2)
    assert Path("data/lang_test/G.fst").read_bytes() == grammar

    (DICT / "lexiconp.txt").unlink()
    append(DICT / "lexicon.txt", "EYE AY")
    command("prepare-lang", DICT, "!SIL", "data/lang_test")
    assert not Path("data/lang_test/G.fst").exists()
    assert Path("data/lang_test/backup.1/G.fst").read_bytes() == grammar
    assert text_table("data/lang_test/backup.1/words.txt") == words
    assert Path("data/lang_test/phones/notes.txt").read_text() == "mine"


def test_word_boundaries_of_the_dict_dir_are_copied(recipe):
    phones = [phone for name in ("silence", "nonsilence") for (phone,) in rows(DICT / f"{name}_phones.txt")]
    boundaries = [[phone, "nonword" if phone == "SIL" else "singleton"] for phone in phones]
    (DICT / "word_boundary.txt").write_text("".join(f"{phone} {position}\n" for phone, position in boundaries))
    kaldi_dt.prepare_lang(DICT, "!SIL", "lang", position_dependent_phones=False)
    assert rows("lang/phones/word_boundary.txt") == boundaries


def test_a_phone_table_may_have_more_phones(recipe):
    (DICT / "lexiconp.txt").unlink()
    for name in ("lexicon.txt", "nonsilence_phones.txt"):
        (DICT / name).write_text("".join(" ".join(row) + "\n" for row in rows(DICT / name) if "V" not in row))
    kaldi_dt.prepare_lang(DICT, "!SIL", "lang", phone_symbol_table="data/lang/phones.txt")
    assert rows("lang/phones.txt") == [row for row in rows("data/lang/phones.txt") if not row[0].startswith("V_")]


def test_what_only_kaldi_can_do_is_bad_usage(recipe, command):
    assert command("prepare-lang --unk-fst unk.txt", DICT, "!SIL", "lang").status == 2
    (DICT / "nonterminals.txt").write_text("#nonterm:names\n")
    assert command("prepare-lang", DICT, "!SIL", "lang").status == 2
    assert not Path("lang").exists()


@pytest.mark.parametrize(
    ("line", "phone", "mention"),
    [
        ("MY(2) M AH", "", "MY(2)"),
        (";;; N", "", "a comment"),
        ("AN 0.5 AH N", "0.5", "lexiconp.txt"),
        ("AN /AH N/", "/AH N/", "slashes"),
    ],
)
def test_what_kaldi_would_take_for_a_word_or_a_phone_is_refused(recipe, command, line, phone, mention):
    (DICT / "lexiconp.txt").unlink()
    append(DICT / "lexicon.txt", line)
    append(DICT / "nonsilence_phones.txt", phone)
    command("prepare-lang", DICT, "!SIL", "lang").refused("lexicon.txt", f"key {line.split()[0]}", mention)


@pytest.mark.parametrize(
    ("line", "mention"), [("AN AH N # rare", "comment"), (";;; by me", "comment"), ("AN 0.5 AH N", "probability")]
)
def test_a_field_that_is_no_phone_is_named_for_what_it_is(recipe, command, line, mention):
    (DICT / "lexiconp.txt").unlink()
    append(DICT / "lexicon.txt", line)
    command("prepare-lang", DICT, "!SIL", "lang").refused("lexicon.txt:12", mention)
