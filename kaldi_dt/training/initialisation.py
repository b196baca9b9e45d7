"""The first model of a maximum-likelihood stage: from a flat start, or from the statistics of a new tree."""

from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.topology import NO_PDF, Topology
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import NO_NODE, PDF_CLASS_KEY, ContextTree, Leaf, Split
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.clustering import diagonal_moments, mean_and_variance
from kaldi_dt.training.context_stats import ContextStats
from kaldi_dt.training.criterion import ReadableCorpus, Utterance
from kaldi_dt.training.ml import Estimate, mix_up, reestimate
from kaldi_dt.training.tree_building import events_of_leaves

_FLAT_START_STRIDE = 4  # One frame in this many is plenty for a global mean and variance.
_FLAT_START_MIN_COUNT = 3.0  # This is low, so that a rare phone gets a model of its own and can then attract frames.
_FIRST_POWER = 0.2  # Kaldi's first mixing up does not use --power.


def flat_start(corpus: ReadableCorpus[Any], transitions: TransitionModel) -> Estimate:
    """Give every pdf the Gaussian of all the data, and take one EM step on the corpus's alignments."""

    def over_batch(batch: list[Utterance[Any]]) -> Any:
        return sum(diagonal_moments(utterance.feats[::_FLAT_START_STRIDE]).sum(axis=0) for utterance in batch)

    total = sum(corpus.map(over_batch, "Flat start"))
    gmms = _single_gaussians(np.tile(total, (transitions.num_pdfs, 1)))
    return reestimate(Model(transitions, gmms), corpus, "Iteration 0", _FLAT_START_MIN_COUNT)


def model_of_tree(tree: ContextTree, topology: Topology, data: ContextStats, num_gaussians: int) -> Estimate:
    """One Gaussian for each pdf of `tree` from its events in `data`, mixed up to about `num_gaussians` in all.

    A pdf without frames gets the Gaussian of all the data.
    """
    stats = np.zeros((tree.num_pdfs, data.stats.shape[1]))
    for index, events in events_of_leaves(tree.nodes, data.events).items():
        leaf = tree.nodes[index]
        assert isinstance(leaf, Leaf)
        stats[leaf.pdf] += data.stats[events].sum(axis=0)
    occupancy = stats[:, 0]
    gmms = _single_gaussians(np.where(occupancy[:, None] > 0, stats, data.stats.sum(axis=0)))
    gmms = mix_up(gmms, occupancy, num_gaussians, _FIRST_POWER, seed=0)
    return Estimate(Model(initial_transitions(tree, topology), gmms), occupancy, loglike=0.0)


def _single_gaussians(stats: Array) -> DiagGmms:
    """One pdf with one Gaussian for each row of diagonal moments."""
    means, variances = mean_and_variance(stats)
    return DiagGmms.from_moments(np.arange(len(stats) + 1), np.ones(len(stats)), means, variances)


def initial_transitions(tree: ContextTree, topology: Topology) -> TransitionModel:
    """A transition state for every pdf that the tree can give a phone's state, with the topology's probabilities."""
    tuples = []
    probabilities = [1.0]  # Transition-id 0 is not used.
    for phone in topology.phones:
        for number, state in enumerate(topology[phone]):
            if state.forward_class == NO_PDF:
                continue
            for forward_pdf in _possible_pdfs(tree, phone, state.forward_class):
                if state.self_loop_class == state.forward_class:
                    self_loop_pdfs = [forward_pdf]
                else:
                    self_loop_pdfs = _possible_pdfs(tree, phone, state.self_loop_class)
                for self_loop_pdf in self_loop_pdfs:
                    tuples.append((phone, number, forward_pdf, self_loop_pdf))
                    probabilities += [probability for _, probability in state.transitions]
    return TransitionModel(topology, np.array(tuples, np.int32), np.log(probabilities).astype(np.float32))


def _possible_pdfs(tree: ContextTree, phone: int, pdf_class: int) -> list[int]:
    """The pdfs that the tree gives this central phone and pdf class in any context, in order."""
    known = {tree.central_position: phone, PDF_CLASS_KEY: pdf_class}
    pdfs = set()
    waiting = [0]
    while waiting:
        node = tree.nodes[waiting.pop()]
        if isinstance(node, Leaf):
            pdfs.add(node.pdf)
            continue
        children = node.children
        if node.key in known:
            branch = known[node.key]
            if isinstance(node, Split):
                branch = 0 if branch in node.yes_set else 1
            children = children[branch : branch + 1]
        waiting += [child for child in children if child != NO_NODE]
    return sorted(pdfs)
