import gzip
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.search.lexicon import Pronunciation, disambiguation_numbers
from tests.language import naive


def assert_same_fst(ours, theirs):
    ours, theirs = read_fst(ours), read_fst(theirs)
    rows = [sorted(zip(*fst[1:6], strict=True)) for fst in (ours, theirs)]
    np.testing.assert_allclose(*rows, atol=1e-4)
    np.testing.assert_allclose(ours.finals, theirs.finals, atol=1e-4)


def test_the_lang_dir_is_kaldis(tmp_path):
    kaldi_dt.prepare_lang("data/local/dict", "!SIL", tmp_path / "tmp", tmp_path)
    for theirs in (path for path in Path("data/lang").rglob("*") if path.is_file()):
        ours = tmp_path / theirs.relative_to("data/lang")
        if theirs.suffix == ".fst":
            assert_same_fst(ours, theirs)
        else:
            assert [line.split() for line in ours.read_text().splitlines()] == [
                line.split() for line in theirs.read_text().splitlines()
            ]


def test_homophones_and_prefixes_are_told_apart():
    entries = [Pronunciation("w", 1, tuple(phones)) for phones in ("ab", "a", "ab", "c", "abc")]
    assert disambiguation_numbers(entries) == [1, 1, 2, 0, 0]


@pytest.mark.parametrize(
    ("name", "line", "mentions"),
    [
        ("lexiconp.txt", "NEW 1.0 N OO", ["lexiconp.txt:12", "NEW", "OO"]),
        ("lexiconp.txt", "NEW 0,5 N", ["lexiconp.txt:12", "0,5"]),
        ("lexiconp.txt", "<s> 1 N", ["reserved"]),
        ("lexicon.txt", "NEW N", ["out of date", "NEW"]),
        ("nonsilence_phones.txt", "SIL", ["twice"]),
    ],
)
def test_a_bad_dictionary(recipe, command, name, line, mentions):
    with open(f"data/local/dict/{name}", "a") as file:
        print(line, file=file)
    command("prepare-lang data/local/dict !SIL tmp lang").refused(*mentions)
    assert not Path("lang/L.fst").exists()


def test_an_arpa_file_gives_kaldis_grammar(tmp_path):
    (tmp_path / "lm.gz").write_bytes(
        gzip.compress(Path("data/local/lm.arpa").read_text().replace("\n", "\r\n").encode("utf-16"))
    )
    kaldi_dt.format_lm("data/lang", tmp_path / "lm.gz", "data/local/dict/lexicon.txt", tmp_path / "out")
    assert_same_fst(tmp_path / "out/G.fst", "data/lang_test/G.fst")
    assert (tmp_path / "out/phones/roots.int").read_bytes() == Path("data/lang/phones/roots.int").read_bytes()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_text_gives_the_kneser_ney_model_of_its_words(tmp_path, order):
    kaldi_dt.format_lm("data/lang", "data/test/text", tmp_path, order=order)
    text = [line.split()[1:] for line in Path("data/test/text").read_text().splitlines()]
    words = ["</s>", *sorted({word for sentence in text for word in sentence})]
    model, expected = naive.Arpa(tmp_path / "lm.arpa"), naive.kneser_ney(text, words, order)
    assert model.words == words
    for history in model.histories:
        assert [model(history, word) for word in words] == pytest.approx([expected(history, w) for w in words], 1e-4)


@pytest.mark.parametrize(
    ("old", "new", "mention"),
    [("\\end\\", "", "ends before"), ("-1.266103", "-1,266103", "lm:7"), ("2=84", "2=83", "promises")],
)
def test_a_bad_arpa_file(tmp_path, command, old, new, mention):
    (tmp_path / "lm").write_text(Path("data/local/lm.arpa").read_text().replace(old, new))
    command("format-lm data/lang", tmp_path / "lm", tmp_path / "out").refused(mention)
