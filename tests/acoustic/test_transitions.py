import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from kaldi_dt.acoustic.context import context_tables, window_states
from kaldi_dt.acoustic.phones import BEGIN, END, IGNORED
from kaldi_dt.io.dirs.lang_dir import LangDir
from tests.naive import random_context_model
from tests.tiny import text_table


def test_transition_ids_are_those_that_kaldi_shows(tri1):
    transitions, names, seen = tri1.model.transitions, LangDir("data/lang").phone_set.names, 0
    for line in Path("expected/transitions.txt").read_text().splitlines():
        if state := re.match(r"Transition-state \d+: phone = (\S+) hmm-state = \d+ pdf = (\d+)", line):
            phone, pdf = state[1], int(state[2])
            continue
        tid, probability = re.match(r" Transition-id = (\d+) p = (\S+)", line).groups()
        ids, tid, seen = transitions.ids, int(tid), seen + 1
        assert (names[ids.phone[tid]], ids.pdf[tid], ids.is_self_loop[tid]) == (
            phone,
            pdf,
            "self-loop" in line,
        )
        assert np.exp(transitions.log_probs[tid]) == pytest.approx(float(probability), rel=1e-4)
    assert seen == transitions.num_ids


def test_alignments_give_kaldis_pdfs_and_phones(tri1):
    pdfs, phones = text_table("expected/ali_pdfs.txt"), text_table("expected/ali_phones.txt")
    assert list(tri1.alignments) == list(pdfs)
    for key, alignment in tri1.alignments.items():
        assert tri1.model.transitions.ids.pdf[alignment].tolist() == list(map(int, pdfs[key]))
        segments = tri1.model.transitions.segments(alignment)
        assert segments.phones.tolist() == list(map(int, phones[key][0::3]))
        assert np.diff(segments.bounds).tolist() == list(map(int, phones[key][1::3]))


@pytest.mark.parametrize("one_phone", [[1, 1, 2, 3, 4], [2, 1, 1, 4, 3]], ids=["loops first", "loops last"])
def test_a_repeated_phone_is_split(one_phone):
    transitions = random_context_model(np.random.default_rng(0), 1, 0)[1]
    assert transitions.segments(np.array(2 * one_phone)).bounds.tolist() == [0, 5, 10]


def test_the_tree_gives_the_states_that_kaldi_aligned(tri1):
    transitions = tri1.model.transitions
    tables = context_tables(tri1.tree, transitions)
    for alignment in tri1.alignments.values():
        phones, bounds = transitions.segments(alignment)
        states = window_states(tables, np.lib.stride_tricks.sliding_window_view(np.pad(phones, 1), 3))
        for own, (first, end) in zip(states, itertools.pairwise(bounds), strict=True):
            assert set(transitions.ids.state[alignment[first:end]]) <= set(own)


def test_positions_and_classes():
    lang = LangDir("data/lang")
    phones, ids = lang.phone_set, lang.phones
    assert phones.variants[phones.bases[ids["N_E"]], BEGIN] == ids["N_B"]
    assert phones.variants[phones.bases[ids["SIL_S"]], END] == ids["SIL"]
    classes = phones.classes({"M": "N", "S": None})
    assert classes[ids["M_B"]] == classes[ids["N_E"]] != classes[ids["F_B"]] and classes[ids["S_I"]] == IGNORED
