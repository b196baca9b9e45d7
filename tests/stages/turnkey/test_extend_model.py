"""A model's whole language model, and more words for it."""

import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.language.growth import with_model, with_words
from kaldi_dt.language.kneser_ney import model_of_sentences
from kaldi_dt.search.sampling import sampled_sentences
from tests.tiny import TINY, TINY_MODEL, text_table

WAV = TINY / "wav/tef1-00.wav"  # FUN MINE FUN


def arpa_of(name, text, **options):
    Path(f"{name}.txt").write_text(text)
    kaldi_dt.train_lm(f"{name}.txt", f"{name}.arpa", vocabulary="data/lang/words.txt", oov_word="!SIL", **options)
    return f"{name}.arpa"


def test_lattices_are_rescored_with_the_whole_model_from_a_folder_or_a_zip(recipe, command):
    export = "export-model --mfcc-config conf/mfcc.conf --lm-weight 30 --lm"
    for name, said in (("m", "FUN MINE FUN"), ("m.zip", "FUN NINE FUN")):
        command(export, arpa_of(name, f"{said}\n" * 500), "exp/tri3", "data/lang_test", "exp/tri3/graph", name)
        assert kaldi_dt.load(name).transcribe(WAV).text == said
    assert zipfile.ZipFile("m.zip").getinfo("graph/whole.ngrams").compress_type == zipfile.ZIP_STORED

    command(export, "m.arpa", "exp/tri3", "data/lang", "exp/tri3/graph", "bad").refused("G.fst")
    kaldi_dt.mkgraph("data/lang_test", "exp/tri3", "graph")
    kaldi_dt.format_lm("data/lang", "m.arpa", "other")
    command(export, "m.arpa", "exp/tri3", "other", "graph", "bad").refused("another grammar")


def test_transcribe_recognises_added_words_and_guesses_those_of_a_list(recipe, command):
    Path("more").write_text("funmine F AH N M AY N\n")
    assert command("transcribe --lexicon more", TINY_MODEL, WAV).out.endswith("\tFUNMINE FUN\n")
    Path("list").write_text("fun\nmyne\n")
    command("transcribe --words list --out-dir o", TINY_MODEL, WAV)
    assert Path("o/tef1-00.txt").read_text() == "FUN MYNE FUN\n"
    assert Path("o/guessed_lexicon.txt").read_text().startswith("MYNE\tM AY N\n")


def test_a_model_grows_twice_from_itself_alone(recipe, command):
    Path("more").write_text("phun F AH N\n")
    Path("text").write_text("Phun mine phun.\n" * 20)
    assert kaldi_dt.extend_model(TINY_MODEL, "m.zip", lexicon="more", text="text")["new_words"] == 1
    assert kaldi_dt.load("m.zip").transcribe(WAV).text == "PHUN MINE PHUN"

    Path("text").write_text("Nine, nun, sun\n" * 20)
    assert kaldi_dt.extend_model("m.zip", "m.zip", text="text")["guessed_words"] == ["NUN"]
    assert Path("m.backup.1.zip").exists() and Path("m.zip.guessed_lexicon.txt").read_text().startswith("NUN\t")
    model = kaldi_dt.load("m.zip")
    assert model.transcribe(WAV).text == "PHUN MINE PHUN"
    assert model.transcribe(TINY / "wav/tef1-03.wav").text == "NINE NUN SUN"
    assert [phone.phone for phone in model.align(WAV, "phun mine phun").words[0].phones] == ["F", "AH", "N"]
    assert command("extend-model m.zip n").status == 2


def test_a_model_of_format_2_opens():
    assert kaldi_dt.load(TINY_MODEL.with_name("model.v2.zip")).transcribe(WAV).text == "PHUN MINE PHUN"


def test_sentences_drawn_from_a_graph_have_the_words_of_its_text_about_as_often():
    drawn = Counter(word for each in sampled_sentences(read_fst("exp/tri1/graph/HCLG.fst"), 1) for word in each)
    counts = Counter(word for words in text_table("data/train/text").values() for word in words)
    for word, count in counts.items():
        assert drawn[LangDir("data/lang").words[word]] / drawn.total() == pytest.approx(count / counts.total(), rel=0.2)


def test_a_grown_language_model_is_the_mixture_and_sums_to_one():
    generator = np.random.default_rng(0)
    old, new = (
        model_of_sentences([list(generator.choice(list(words), 4)) for _ in range(30)], 3) for words in ("bdf", "abc")
    )
    mixed = with_model(old, new, 0.25)

    def probability(model, words):
        return 10 ** model.log_probs(np.array([[model.words.index(word) for word in words]]))[0]

    assert probability(mixed, "bb") == pytest.approx(0.75 * probability(old, "bb") + 0.25 * probability(new, "bb"))
    assert probability(mixed, "dfb") == pytest.approx(0.75 * probability(old, "dfb") + 0.25 * probability(new, "b"))
    grown = with_words(mixed, ["a", "x"])
    assert probability(grown, "x") == pytest.approx(0.1)
    for history in ("", "b", "ab", "df", "xa"):
        assert sum(probability(grown, [*history, word]) for word in grown.words) == pytest.approx(1, abs=1e-5)
