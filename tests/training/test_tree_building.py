import itertools

import numpy as np

from kaldi_dt.acoustic.topology import Topology
from kaldi_dt.acoustic.tree import Root
from kaldi_dt.training.clustering import diagonal_moments
from kaldi_dt.training.context_stats import ContextStats
from kaldi_dt.training.tree_building import grow_tree
from tests.naive import BAKIS

PHONES = (1, 2, 3)


def test_the_tree_finds_a_planted_context():
    random = np.random.default_rng(0)
    events = np.array(list(itertools.product(PHONES, PHONES, PHONES, [0, 1])), np.int32)
    true_leaves = []
    stats = []
    for left, phone, _, pdf_class in events:
        planted = phone == 2 and left in (1, 3)
        true_leaves.append((phone, pdf_class, planted))
        frames = random.normal([3 * pdf_class, 3 if planted else 0], 1, (200, 2))
        stats.append(diagonal_moments(frames).sum(axis=0))
    roots = [Root([phone], shared=True, split=True) for phone in PHONES]
    topology = Topology((BAKIS,), dict.fromkeys(PHONES, 0))
    questions = [[1], [1, 2], [1, 3]]

    tree = grow_tree(ContextStats(events, np.array(stats)), 1, roots, questions, topology, 99, merge_below=300)
    pdfs = [tree.pdf(event[:3], event[3]) for event in events]
    assert len(set(zip(true_leaves, pdfs, strict=True))) == len(set(true_leaves)) == len(set(pdfs)) == tree.num_pdfs
