import math
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import read_fst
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
