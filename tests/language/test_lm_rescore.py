import contextlib
import itertools
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.const_arpa import ConstArpa
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.language.word_pairs import word_pairs
from tests.language import naive
from tests.tiny import lattices_in


def cheapest_cost(grammar, words):
    def backed_off(costs):
        for _ in range(5):
            np.minimum.at(
                costs, grammar.dst[grammar.olabels == 0], (costs[grammar.src] + grammar.costs)[grammar.olabels == 0]
            )
        return costs

    costs = backed_off(np.where(np.arange(grammar.num_states) == grammar.start, 0, np.inf))
    for arcs in (grammar.olabels == word for word in words):
        after = np.full(grammar.num_states, np.inf)
        np.minimum.at(after, grammar.dst[arcs], (costs[grammar.src] + grammar.costs)[arcs])
        costs = backed_off(after)
    return (costs + grammar.finals).min()


def paths(lattice, state=0):
    """The words and transition-ids of each, with its graph cost and its acoustic cost."""
    if state == lattice.num_states:
        yield (), (), 0.0, 0.0
    for arc in np.flatnonzero(lattice.src == state):
        word = (lattice.words[arc],) if lattice.words[arc] else ()
        ids = tuple(lattice.transition_ids[lattice.offsets[arc] : lattice.offsets[arc + 1]])
        for words, later, graph, acoustic in paths(lattice, lattice.dst[arc]):
            yield word + words, ids + later, graph + lattice.graph_costs[arc], acoustic + lattice.acoustic_costs[arc]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"order": 2}, {"order": 4}),
        ({"order": 4, "max_ngrams": 150}, {"order": 1}),
        ({}, {"order": 5, "max_ngrams": 90, "max_words": 7}),
    ],
)
def test_every_path_trades_the_old_grammars_cost_for_the_new_models(recipe, old, new):
    kaldi_dt.train_lm("data/train/text", "old.arpa", **old)
    kaldi_dt.train_lm("data/train/text", "data/test/text", "new.arpa.gz", **new)
    kaldi_dt.format_lm("data/lang", "old.arpa", "lang")
    results = kaldi_dt.lm_rescore("lang", "new.arpa.gz", "data/test", "exp/tri1/decode_test", "out")
    assert (results["used"], results["score"]["used"]) == (12, 12)
    grammar, model = read_fst("lang/G.fst"), naive.Arpa("new.arpa.gz")
    names = {number: word if word in model.words else "<UNK>" for word, number in LangDir("lang").words.items()}
    after = lattices_in("out")
    for key, lattice in lattices_in("exp/tri1/decode_test").items():
        before, found = sorted(paths(lattice)), sorted(paths(after[key]))
        assert [path[:2] for path in found] == [path[:2] for path in before]
        for (words, _, graph, acoustic), (_, _, new_graph, new_acoustic) in list(zip(before, found, strict=True))[:40]:
            cost = -sum(map(math.log, model.probabilities([names[word] for word in words])))
            assert new_graph == pytest.approx(graph - cheapest_cost(grammar, words) + cost, abs=2e-3)
            assert new_acoustic == pytest.approx(acoustic)


def test_a_model_or_a_grammar_of_other_words_is_refused(recipe, command):
    Path("text").write_text("fun mine\n")
    Path("few").write_text("FUN MINE\n")
    for name in ("text", "few"):
        kaldi_dt.train_lm(name, f"{name}.arpa")
    rest = "data/test exp/tri1/decode_test out"
    command(f"lm-rescore data/lang_test text {rest}").refused("not an ARPA file", "train-lm")
    command(f"lm-rescore data/lang_test text.arpa {rest}").refused("text.arpa", "spelling and case")
    kaldi_dt.format_lm("data/lang", "few.arpa", "lang")
    command(f"lm-rescore lang few.arpa {rest}").refused("key tef1-00", "the old grammar lacks")


def test_the_pairs_of_a_lattice_are_those_of_its_paths():
    for lattice in lattices_in("exp/tri1/decode_test").values():
        sparse = lattice._replace(words=lattice.words * (np.arange(lattice.num_arcs) % 3 > 0))
        expected = {pair for words, *_ in paths(sparse) for pair in itertools.pairwise((0, *words, 0))}
        assert set(map(tuple, word_pairs([sparse]).tolist())) == expected


def test_a_lang_dir_that_cannot_serve_is_refused(recipe, command):
    rest = "data/test exp/tri1/decode_test out"
    command(f"lm-rescore data/lang_test data/lang {rest}").refused("G.fst")
    command(f"lm-rescore data/lang_test data/lang/L.fst {rest}").refused("not a back-off n-gram")
    shutil.copytree("data/lang_test", "other")
    Path("other/words.txt").write_text(Path("other/words.txt").read_text().replace("FUN", "NEW"))
    command(f"lm-rescore data/lang_test other {rest}").refused("other: its words.txt is not that of data/lang_test")


def test_a_damaged_const_arpa_file_is_refused_or_read(tmp_path):
    (tmp_path / "text").write_text("MY SUN\nFUN MY\n")
    kaldi_dt.train_lm(tmp_path / "text", tmp_path / "lm")
    assert kaldi_dt.build_const_arpa_lm(tmp_path / "lm", "data/lang", tmp_path / "lang")["ngrams"] == [5, 6, 4]
    sound, words = (tmp_path / "lang/G.carpa").read_bytes(), LangDir("data/lang").words
    for at in range(0, len(sound), 3):
        for damaged in (sound[:at], *(sound[:at] + byte + sound[at + 1 :] for byte in (b"\xff", b"\x7f"))):
            (tmp_path / "damaged").unlink(missing_ok=True)
            (tmp_path / "damaged").write_bytes(damaged)
            with contextlib.suppress(InputError):
                ConstArpa(tmp_path / "damaged", words).model(lambda grams: np.arange(len(grams)))
