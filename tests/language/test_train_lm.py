import gzip
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.corpora.lm_sources import model_of, read_lm_source
from kaldi_dt.io.kaldi import arpa_reader
from kaldi_dt.language import pruning
from tests.language import naive
from tests.tiny import TINY


@pytest.fixture(autouse=True)
def inside_tmp(tmp_path, monkeypatch, inside_tiny):
    monkeypatch.chdir(tmp_path)


def assert_normalised(model):
    totals = [sum(model(history, word) for word in model.words) for history in model.histories]
    np.testing.assert_allclose(totals, 1, atol=1e-4)


@pytest.mark.parametrize(("order", "sentences"), [(1, 300), (2, 300), (3, 300), (5, 50), (5, 1)])
def test_every_probability_is_the_textbooks(order, sentences):
    text = naive.random_text(Path("text"), order, sentences)
    kaldi_dt.train_lm("text", "lm.arpa.gz", order=order)
    model = naive.Arpa("lm.arpa.gz")
    expected = naive.kneser_ney(text, model.words, order)
    for history in model.histories[:: -(-len(model.histories) // 15)]:
        if history or order == 1:
            found = [model(history, word) for word in model.words]
            np.testing.assert_allclose(found, [expected(history, word) for word in model.words], rtol=2e-5)
    assert_normalised(model)


def test_the_perplexity_and_unknown_words_with_a_limit_on_the_vocabulary():
    naive.random_text(Path("text"), 0)
    dev = naive.random_text(Path("dev"), 1, 40)
    measured = kaldi_dt.train_lm("text", "lm.arpa", dev="dev", max_words=5)["dev"]
    model = naive.Arpa("lm.arpa")
    assert model.words == ["</s>", "<UNK>", "w0", "w1", "w2", "w3", "w4"]
    dev = [[word if word in model.words else "<UNK>" for word in words] for words in dev]
    pairs = [pair for words in dev for pair in zip([*words, "</s>"], model.probabilities(words), strict=True)]
    known = [probability for word, probability in pairs if word != "<UNK>"]
    assert measured["perplexity"] == pytest.approx(np.exp(-np.log(known).mean()), rel=1e-5)
    assert (measured["unknown"], measured["words"]) == (len(pairs) - len(known), len(pairs) - len(dev))


def test_a_mixture_has_the_best_weights_and_their_exact_probabilities():
    naive.random_text(Path("a"), 0, words=10)
    Path("b").write_text("w9 w8 w7 new\nw8 w9 new\nw7 w7\n")
    Path("dev").write_text("w0 w1 w0\nw9 w8 new\nw0 w0 w2\n")
    Path("words").write_text("".join(f"w{n} p h\n" for n in range(10)) + "new\n<eps> 0\n")
    for name, order in (("a", 3), ("b", 2)):
        kaldi_dt.train_lm(name, f"{name}.arpa", vocabulary="words", order=order)
    weight, other = kaldi_dt.train_lm("a", "b.arpa", "both.arpa", dev="dev", vocabulary="words")["weights"]
    a, b, both = (naive.Arpa(f"{name}.arpa") for name in ("a", "b", "both"))
    dev = [line.split() for line in Path("dev").read_text().splitlines()]
    of_a, of_b = (np.concatenate([model.probabilities(words) for words in dev]) for model in (a, b))
    grid = np.linspace(0, 1, 1001)
    assert weight == pytest.approx(max(grid, key=lambda w: np.log(w * of_a + (1 - w) * of_b).sum()), abs=2e-3)
    assert both.grams.keys() == a.grams.keys() | b.grams.keys()
    for *history, word in both.grams.keys() - {("<s>",)}:
        assert both(history, word) == pytest.approx(weight * a(history, word) + other * b(history, word), rel=1e-4)
    assert_normalised(both)


@pytest.mark.parametrize("source", ["text", "whole.arpa"])
@pytest.mark.parametrize("size", [1, 60, 300])
def test_pruning_gives_the_size_and_keeps_the_probabilities(source, size):
    naive.random_text(Path("text"), 0)
    kaldi_dt.train_lm("text", "whole.arpa", order=4)
    kaldi_dt.train_lm(source, "small.arpa", order=4, max_ngrams=size)
    whole, small = naive.Arpa("whole.arpa"), naive.Arpa("small.arpa")
    assert len(small.grams) == max(size, len(whole.tables[0]))
    for gram, (log_prob, _) in small.grams.items():
        assert log_prob == pytest.approx(whole.grams[gram][0], abs=1e-5)
        assert len(gram) == 1 or gram[:-1] in small.grams
    assert_normalised(small)


def test_the_cost_of_removing_an_ngram_is_the_relative_entropy():
    naive.random_text(Path("text"), 0, 40, 8)
    kaldi_dt.train_lm("text", "lm.arpa")
    model, whole = model_of(read_lm_source(Path("lm.arpa"))), naive.Arpa("lm.arpa")
    costs = pruning._costs_of_removing(model, 3, np.ones(len(model.orders[1].keys)))
    for cost, ids in zip(costs, model.grams(3), strict=True):
        *history, removed = (model.words[word] for word in ids)
        stays = np.array([word != removed and (*history, word) in whole.grams for word in whole.words])
        before, lower = (np.array([whole(each, word) for word in whole.words]) for each in (history, history[1:]))
        after = np.where(stays, before, lower * before[~stays].sum() / lower[~stays].sum())
        assert cost == pytest.approx(before @ np.log(before / after), abs=2e-5)


@pytest.mark.parametrize(
    "data",
    [
        b"\xef\xbb\xbfa b\r\n\r\n b\ta  \xc3\xa9\r\n",
        "<s> a b </s>\n<s> b\xa0a é </s>".encode("utf-16"),
        gzip.compress("\n\na b\nb a é\n\n".encode()),
    ],
    ids=["Windows", "UTF-16 with marks", "gzipped"],
)
def test_a_text_as_people_save_it(data):
    Path("clean").write_text("a b\nb a é\n")
    Path("saved").write_bytes(data)
    for name in ("clean", "saved"):
        kaldi_dt.train_lm(name, f"{name}.arpa")
    assert Path("saved.arpa").read_bytes() == Path("clean.arpa").read_bytes()


@pytest.mark.parametrize("block_bytes", [7, 64, 1 << 20])
def test_an_arpa_file_reads_the_same_in_any_blocks(monkeypatch, block_bytes):
    text = (TINY / "expected/irregular.arpa").read_bytes()
    Path("lm").write_bytes(text.replace(b"\n", b"\r\n"))
    monkeypatch.setattr(arpa_reader, "_BLOCK_BYTES", block_bytes)
    whole, in_blocks = arpa_reader.read_sections([text], "lm"), read_lm_source(Path("lm"))
    np.testing.assert_equal(in_blocks, whole)


def test_a_data_dirs_text_loses_its_ids_and_no_source_is_replaced(command):
    assert kaldi_dt.train_lm(TINY / "data/train/text", "lm.arpa", order=1)["ngrams"] == [13]
    Path("a").write_text("a b\n")
    Path("b").write_text("b c\n")
    command("train-lm a b").refused("b: it would be replaced")
    command("train-lm a lm.arpa").refused("--overwrite")
    command("train-lm --vocabulary", TINY / "data/lang/words.txt", "a", "c").refused("none of its words")
    assert command("train-lm a lm.arpa c").status == 2
    assert command("train-lm --overwrite true a lm.arpa").status == 0
