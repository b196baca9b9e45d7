import gzip
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.kaldi.arpa import read_arpa
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.search.lexicon import Pronunciation, disambiguation_numbers
from kaldi_dt.search.ngram import witten_bell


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


def test_the_bigram_of_a_text_is_the_reference_systems(tmp_path):
    kaldi_dt.format_lm("data/lang", "data/train/text", tmp_path)
    for ours, theirs in zip(read_arpa(tmp_path / "lm.arpa"), read_arpa("data/local/lm.arpa"), strict=True):
        assert ours.keys() == theirs.keys() and all(
            ours[gram] == pytest.approx(theirs[gram], abs=1e-5) for gram in ours
        )


@pytest.mark.parametrize("order", [1, 2, 4])
def test_every_history_sums_to_one(order):
    random = np.random.default_rng(order)
    model = {
        k: v
        for table in witten_bell([list(random.choice(list("abcd"), 4)) for _ in range(15)], order)
        for k, v in table.items()
    }

    def log_probability(gram):
        return model[gram][0] if gram in model else (model.get(gram[:-1], (0, 0))[1] or 0) + log_probability(gram[1:])

    for history in {gram[:-1] for gram in model}:
        assert sum(10 ** log_probability((*history, word)) for word in [*"abcd", "</s>"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("old", "new", "mention"),
    [("\\end\\", "", "ends before"), ("-1.266103", "-1,266103", "lm:7"), ("2=84", "2=83", "promises")],
)
def test_a_bad_arpa_file(tmp_path, command, old, new, mention):
    (tmp_path / "lm").write_text(Path("data/local/lm.arpa").read_text().replace(old, new))
    command("format-lm data/lang", tmp_path / "lm", tmp_path / "out").refused(mention)
