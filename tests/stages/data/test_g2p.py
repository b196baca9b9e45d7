import io
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.corpora.lexicons import read_lexicon
from tests.tiny import TINY

STORED = TINY.parent / "formats/g2p.v1.npz"  # Of the tiny dict dir.


@pytest.fixture(autouse=True)
def inside_tmp(tmp_path, monkeypatch, inside_tiny):
    monkeypatch.chdir(tmp_path)
    Path("words").write_text("nun\t3\nMUM\t2\n")


@pytest.mark.parametrize("source", ["dict", "dict/lexicon.txt"])
def test_a_new_model_guesses_as_the_stored_one(command, source):
    results = kaldi_dt.train_g2p(TINY / "data/local" / source, "model")
    assert results["used"] == results["entries"] - 1
    for model in ("model", STORED):
        assert command("g2p", model, "words") == (0, "nun N AH N\nMUM M AH M\n", "")


@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("lexicon", ["nu n u\nnu n ʌ\nmun m ʌ n\n", "nu 2 u\nnu 2 9\nmun 4 9 2\nu u\n"])
def test_the_output_reads_back(capfd, lexicon, most):
    Path("lexicon").write_text(lexicon, "utf-8")
    kaldi_dt.train_g2p("lexicon", "model")
    guesses = kaldi_dt.g2p("model", "words", num_pronunciations=most)["pronunciations"]
    Path("guessed").write_text(capfd.readouterr().out, "utf-8")
    expected = [(w, pytest.approx(e["probability"], 0.01), tuple(e["phones"])) for w in guesses for e in guesses[w]]
    assert [entry[:3] for entry in read_lexicon("guessed").pronunciations] == expected
    assert (len(expected) > 2) == (most > 1)


def test_words_without_a_guess_are_all_named(command, monkeypatch):
    bad = [f"nun{n}" for n in range(20)]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join([*bad, "nun"]).encode())))
    status, out, err = command("g2p", STORED, "-")
    assert (status, out) == (1, "nun N AH N\n") and all(f": {word}\n" in err for word in bad)


@pytest.mark.parametrize(("encoding", "option"), [("utf-8-sig", ""), ("utf-16", ""), ("cp1252", "--encoding cp1252")])
def test_files_as_windows_saves_them(command, encoding, option):
    Path("lexicon").write_bytes("né n e\r\nna n a\r\n".encode(encoding))
    Path("words").write_bytes(" éna\xa07\r\n\r\néna\r\n".encode(encoding))
    if option:
        command("train-g2p lexicon model").refused("lexicon", "--encoding")
        command("g2p", STORED, "words").refused("words", "--encoding")
    assert command(f"train-g2p {option} lexicon model").status == 0
    assert command(f"g2p {option} model words") == (0, "éna e n a\n", "")


@pytest.mark.parametrize("text", ["nun,3\nsum,1\n", '"nun";"3"\n"sum";"1"\n', '"nun"\t3\n"sum"\t1\n'])
def test_words_with_counts_from_a_spreadsheet(command, text):
    Path("words").write_text(text)
    assert command("g2p", STORED, "words") == (0, "nun N AH N\nsum S AH M\n", "")


def test_no_words(command):
    Path("words").write_text("\n")
    assert command("g2p", STORED, "words") == (0, "", "words has no words.\n")


def test_only_a_model_is_replaced(command):
    Path("lexicon").write_text("na n a\n")
    Path("box.npz").write_bytes(STORED.with_name("box.v1.npz").read_bytes())
    for name in ("lexicon", "words", "box.npz", "."):
        command("train-g2p lexicon", name).refused("no G2P model")
    assert Path("lexicon").read_text() == "na n a\n"
    assert [command("train-g2p lexicon model").status for _ in range(2)] == [0, 0]


def test_bad_input(command):
    Path("noises").write_text("<UNK> SPN\n")
    command("train-g2p noises model").refused("noises", "no word")
    command("train-g2p noises missing/model").refused("folder does not exist")
    command("g2p words", STORED).refused("words", "not a g2p file")
    command("g2p", STORED, "missing").refused("missing")
    assert command("g2p --encoding nonesuch", STORED, "words").status == 2
    assert not Path("model").exists()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("entries", lambda old: old + 1),
        ("entries", lambda old: old.astype(int) - 1),
        ("entries", lambda old: old.astype(np.uint64) + np.uint64(1 << 32)),
        ("entries", lambda old: old[:-1]),
        ("entries", lambda old: old.astype(float)),
        ("entries", lambda old: old[:, None]),
        ("lengths", lambda old: np.append(old, 0)),
        ("lengths", lambda old: old[:0]),
        ("letters", lambda old: old[::-1]),
        ("letters", lambda old: np.char.add(old, "a")),
        ("num_phones", lambda old: old + 1),
        ("phones", lambda old: np.char.add(old, " A")),
        ("most_digits", lambda old: -1),
        ("dotless_i", lambda old: [True, False]),
    ],
)
def test_a_damaged_model(command, name, change):
    arrays = dict(np.load(STORED))
    np.savez("model.npz", **arrays | {name: change(arrays[name])})
    command("g2p model.npz words").refused("model.npz", "damaged")
