"""Random sentences from a decoding graph."""

import numpy as np

from kaldi_dt.search.fst import Fst

_WALKS_AT_ONCE = 20_000
_MOST_STEPS = 5000  # Some hundred words.
_MOST_ROUNDS = 500


def sampled_sentences(graph: Fst, num_words: int) -> list[list[int]]:
    """The output labels of random paths, until they have about so many.

    A state's arcs are taken in proportion to their probabilities, which Kaldi's graphs keep nearly normalised. A loop
    without a label only makes a phone longer.
    """
    is_step = (graph.src != graph.dst) | (graph.olabels > 0)
    ends = np.flatnonzero(np.isfinite(graph.finals))
    src = np.append(graph.src[is_step], ends)
    order = np.argsort(src, kind="stable")
    dst = np.append(graph.dst[is_step], np.full(len(ends), -1))[order]
    labels = np.append(graph.olabels[is_step], np.zeros(len(ends), np.int32))[order]
    src, weights = (
        src[order],
        np.exp(-np.append(graph.costs[is_step], graph.finals[ends])[order].astype(float).clip(-50, 50)),
    )
    bounds = np.cumsum(weights / np.bincount(src, weights)[src])
    first_arcs = np.searchsorted(src, np.arange(graph.num_states + 1))
    before = np.append(0.0, bounds)[first_arcs]

    generator = np.random.default_rng(0)
    sentences: list[list[int]] = []
    for _ in range(_MOST_ROUNDS):
        walks, states = np.arange(_WALKS_AT_ONCE), np.full(_WALKS_AT_ONCE, graph.start)
        steps = [np.zeros((2, 0), np.int64)]
        for _ in range(_MOST_STEPS):
            goes_on = (states >= 0) & (first_arcs[states] < first_arcs[states + 1])
            walks, states = walks[goes_on], states[goes_on]
            if not len(walks):
                break
            arcs = first_arcs[states]
            forks = np.flatnonzero(first_arcs[states + 1] - arcs > 1)
            drawn = np.searchsorted(bounds, before[states[forks]] + generator.random(len(forks)))
            arcs[forks] = drawn.clip(arcs[forks], first_arcs[states[forks] + 1] - 1)
            steps.append(np.stack([walks, labels[arcs]])[:, labels[arcs] > 0])
            states = dst[arcs]
        walks, words = np.concatenate(steps, axis=1)
        parts = np.split(words[np.argsort(walks, kind="stable")], np.cumsum(np.bincount(walks)))
        sentences += [part.tolist() for part in parts if len(part)]
        num_words -= len(words)
        if num_words <= 0 or not len(words):
            break
    return sentences
