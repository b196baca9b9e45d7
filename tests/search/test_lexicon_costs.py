import math
from dataclasses import replace

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.lattice import nbest
from kaldi_dt.search.grammar import unigram_costs, word_counts
from kaldi_dt.search.lexicon import LexiconEntry, SentenceSilence, WordSilence, silence_probability_fst
from kaldi_dt.search.lexicon_costs import LexiconCosts
from kaldi_dt.training.mce import Mce
from tests.tiny import lattices_in


def test_the_cost_is_the_product_of_the_lexicons_numbers():
    entries = [
        LexiconEntry(2, 0.5, [2, 3], WordSilence(0.2, 1.5, 0.7)),
        LexiconEntry(1, 1.0, [3], WordSilence(0.4, 1.1, 0.9)),
    ]
    cost = LexiconCosts(silence_probability_fst(entries, SentenceSilence(0.9, 2.0, 0.1), silence_phone=1))
    expected = 0.9 * (0.5 * 1.5 * 0.8) * (0.9 * 0.4) * 2.0
    assert cost(np.array([1, 2, 3, 3, 1]), np.array([2, 1])) == pytest.approx(-math.log(expected), abs=1e-5)
    assert cost(np.array([1, 2, 3, 3, 1]), np.array([1, 2])) == math.inf


def test_mce_rebuilds_the_graph_costs_of_lattices_with_silence_probabilities(tmp_path, tri1):
    kaldi_dt.prepare_lang("expected/silprob/dict", "!SIL", tmp_path / "lang")
    kaldi_dt.make_denlats("data/test", tmp_path / "lang", "exp/tri1_ali", tmp_path / "lats", beam=20, lattice_beam=10)
    lang = LangDir(tmp_path / "lang")
    word_costs = unigram_costs(word_counts([lang.word_ids(words) for words in DataDir("data/test").text.values()]))
    without_lexicon = Mce(tri1.model.transitions, word_costs, 0.1, None, None)
    with_lexicon = replace(without_lexicon, lexicon_costs=LexiconCosts(read_fst("expected/silprob/L.fst")))

    def largest_error(criterion):
        return max(
            abs(criterion.reference_graph_cost(lattice, path.transition_ids, path.words) - path.graph_cost)
            for lattice in lattices_in(tmp_path / "lats").values()
            for path in nbest(lattice, 4)
        )

    assert largest_error(with_lexicon) < 0.03
    assert largest_error(without_lexicon) > 1
