"""Irregular ARPA files, text with and without utterance ids, and grammars that are in the way."""

from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.arpa import decode_arpa
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.search.fst import make_fst
from kaldi_dt.search.grammar import bypass_redundant_states
from tests.language.naive import read_arpa
from tests.stages.data.test_lang import assert_same_fst

UNIGRAMS = "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 SUN\n\\end\\\n"


def test_an_irregular_arpa_file_gives_kaldis_grammar(tmp_path, command):
    status, *said = command("format-lm data/lang expected/irregular.arpa", tmp_path)
    assert status == 0
    assert_same_fst(tmp_path / "G.fst", "expected/irregular_G.fst")
    for mention in ("irregular.arpa:4", "counts 9 1-grams, but there are only 7", "`FUN MY SUN`"):
        assert mention in "".join(said)


def test_a_chain_of_redundant_states_is_bypassed_at_its_whole_cost():
    never = float("inf")
    labels = [9, 5, 9, 9]
    grammar = make_fst(0, [0, 1, 2, 3], [1, 2, 3, 1], labels, [0, 5, 0, 0], [8, 1, 2, 4], [never, 0, never, never])
    bypassed = bypass_redundant_states(grammar, 9)
    assert bypassed.dst[:2].tolist() == [1, 1]
    assert bypassed.costs[:2].tolist() == [8, 7]
    assert bypassed.ilabels[:2].tolist() == [0, 5]


def test_a_repeated_ngram_has_the_cost_that_counts_in_kaldis_grammar():
    text = UNIGRAMS.replace("1=3", "1=5").replace("\\end", "-0.5 SUN\n-0.5 </s>\n\\end")
    model, (warning,) = decode_arpa(text, "lm")
    assert model.orders[0].log_probs[[model.words.index("SUN"), model.end]] == pytest.approx([-0.3, -0.5])
    assert "lm:7" in warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-99 <s>", "-1 MY", "lm: it has no unigram <s>"),
        ("-0.3 </s>", "-1 MY", "lm: it has no </s>"),
        ("\\data\\\n", "", "lm: it has no line \\data\\"),
        ("-0.3 SUN", "nan SUN", "lm:6: nan cannot"),
        ("-0.3 SUN", "-0_3 SUN", "lm:6: expected a number"),
        ("-0.3 SUN", "-0.3", "lm:6: '-0.3' is not a line of a 1-gram"),
        ("1=3", "1=2", "lm:6: the header promises 2"),
        ("1=3", "1=3\nngram 2=1", "lm:8: the header promises 1 2-grams"),
        ("\\end", "\\3-grams:\n\\end", "lm:7: expected \\2-grams:"),
    ],
)
def test_a_message_names_one_cause(tmp_path, command, old, new, message):
    (tmp_path / "lm").write_text(UNIGRAMS.replace(old, new))
    command("format-lm data/lang", tmp_path / "lm", tmp_path / "out").refused(message)


def test_in_place_the_old_grammar_is_kept(recipe, command):
    lang = Path("data/lang_test")
    before = {path: path.read_bytes() for path in lang.rglob("*") if path.is_file()}
    Path("bad").write_text(UNIGRAMS.replace("\\end\\", ""))
    command("format-lm", lang, "bad", lang).refused("ends before")
    assert {path: path.read_bytes() for path in before} == before

    (lang / "lm.arpa").write_text("mine")
    Path("good").write_text(UNIGRAMS)
    assert "lang_test/backup.1" in "".join(command("format-lm", lang, "good", "lexicon", lang)[1:])
    kaldi_dt.format_lm(lang, "good", lang)
    assert read_fst(lang / "G.fst").num_states == 1
    assert [path.read_bytes() for path in lang.glob("backup.*/*")] == [before.pop(lang / "G.fst")]
    assert {path: path.read_bytes() for path in before} == before
    assert (lang / "lm.arpa").read_text() == "mine"


def test_an_estimated_model_does_not_stay_beside_another_grammar(tmp_path):
    kaldi_dt.format_lm("data/lang", "data/train/text", tmp_path)
    kaldi_dt.format_lm("data/lang", "data/local/lm.arpa", tmp_path)
    assert not (tmp_path / "lm.arpa").exists()
    assert sorted(tmp_path.glob("backup.*/*")) == [tmp_path / "backup.1/G.fst", tmp_path / "backup.1/lm.arpa"]


def test_a_forgotten_output_directory(recipe, command):
    command("format-lm data/lang data/local/lm.arpa data/local/dict/lexicon.txt").refused("it is a file")


@pytest.mark.parametrize(
    ("text", "options", "has_ids", "words"),
    [
        ("FINE SUN\nNINE MY\n", "", False, "FINE SUN NINE MY"),
        ("FINE SUN\nNINE MY\n", "--utterance-ids true", True, "SUN MY"),
        ("a FINE\nb MY\nc\n", "", True, "FINE MY"),
        ("a FINE\nb MY\n", "--utterance-ids false", False, "!SIL FINE MY"),
        ("u1 FINE\nu1 MY\n", "", True, "FINE MY"),
        ("<s> FINE </s>\n<s> MY #0 </s>\n", "", False, "FINE MY !SIL"),
        ('Fine SUN\n"Nine MY\n', "", False, "!SIL SUN MY"),
    ],
)
def test_text_with_and_without_ids(tmp_path, command, text, options, has_ids, words):
    (tmp_path / "text").write_text(text)
    _, *said = command(f"format-lm {options} data/lang", tmp_path / "text", tmp_path / "out")
    assert "utterance id" in "".join(said)
    assert read_results(tmp_path / "out")["utterance_ids"] is has_ids
    assert {word for (word,) in read_arpa(tmp_path / "out/lm.arpa")[0]} == {"<s>", "</s>", *words.split()}


def test_a_sentence_among_lines_with_ids_is_named(tmp_path, command):
    (tmp_path / "text").write_text("u1 FINE\nu2 MY\nNINE SUN\n")
    assert "text:3" in "".join(command("format-lm data/lang", tmp_path / "text", tmp_path / "out")[1:])


def test_a_line_of_no_break_spaces_is_not_taken_for_an_id(tmp_path, command):
    (tmp_path / "text").write_text("u1 FINE\nu2\xa0MY\n", encoding="utf-8")
    command("format-lm data/lang", tmp_path / "text", tmp_path / "out").refused("text:2", "no-break")
