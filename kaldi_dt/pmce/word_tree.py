"""The lexicon as a prefix tree with a word unigram: which phone strings are words, and how likely."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import inner, int64, kernel
from kaldi_dt.numeric.arrays import Array, pack_rows
from kaldi_dt.pmce.competitors import Competitors
from kaldi_dt.search.bisection import first_at_least

Lexicon = list[tuple[int, tuple[int, ...]]]  # (word, phones)
ROOT = 0
NO_NODE = -1


class WordTree(NamedTuple):
    """Each node but the root stands for one phone. Nodes are numbered level by level, so siblings are adjacent."""

    phones: Array  # [node]
    first_child: Array  # [node + 1]: the children of n are the nodes from first_child[n] up to first_child[n + 1].
    log_probs: Array  # [node]: of the likeliest word that ends here, or -inf.


def word_log_probs(lexicon: Lexicon, counts: Counter[int]) -> Array:
    """[lexicon entry]: a unigram. Words without a count share what Good and Turing leave for them."""
    seen = np.array([counts[word] for word, _ in lexicon], np.float64)
    num_unseen = len({word for word, _ in lexicon if not counts[word]})
    seen_once = sum(count == 1 for count in counts.values())
    unseen_count = min(max(seen_once, 1) / max(num_unseen, 1), 0.5)
    return np.log(np.maximum(seen, unseen_count) / max(counts.total(), 1))


def word_tree(pronunciations: list[tuple[int, ...]], log_probs: Array) -> WordTree:
    """The tree of these pronunciations, each of which has the given log probability."""
    offsets, spelled = pack_rows(pronunciations)
    lengths = np.diff(offsets)
    stride = int(spelled.max(initial=0)) + 1
    reached = np.full(len(pronunciations), ROOT, np.int64)
    levels = [np.array([NO_NODE * stride])]  # A node's code is its parent * stride + its phone.
    num_nodes = 1
    for depth in range(lengths.max(initial=0)):
        longer = np.flatnonzero(lengths > depth)
        codes, index = np.unique(reached[longer] * stride + spelled[offsets[longer] + depth], return_inverse=True)
        reached[longer] = num_nodes + index
        num_nodes += len(codes)
        levels.append(codes)
    parents, phones = np.divmod(np.concatenate(levels), stride)

    ending = np.full(num_nodes, -np.inf)
    np.maximum.at(ending, reached, log_probs)
    first_child = np.searchsorted(parents, np.arange(num_nodes + 1))
    return WordTree(phones.astype(np.int32), first_child, ending)


@inner
def _child(tree: WordTree, node: int, phone: int) -> int:
    """The child of `node` that stands for `phone`, or NO_NODE."""
    end = tree.first_child[node + 1]
    child = first_at_least(tree.phones, tree.first_child[node], end, phone)
    return child if child < end and tree.phones[child] == phone else NO_NODE


@inner
def _best_parse(tree: WordTree, is_silence: Array, phones: Array, size: int, best: Array) -> None:
    """Fill `best[i]` with the log probability of the likeliest words that spell `phones[:i]`, up to i = `size`.

    Silence may stand between words.
    """
    for i in range(size + 1):
        best[i] = -np.inf
    best[0] = 0.0
    for start in range(size):
        if best[start] == -np.inf:
            continue
        if is_silence[phones[start]]:
            best[start + 1] = max(best[start + 1], best[start])
        node = int64(ROOT)
        for end in range(start + 1, size + 1):
            node = _child(tree, node, int64(phones[end - 1]))
            if node == NO_NODE:
                break
            best[end] = max(best[end], best[start] + tree.log_probs[node])


@kernel
def word_priors(
    tree: WordTree, is_silence: Array, candidates: Competitors, reference: Array, word_starts: Array
) -> Array:
    """[competitor]: its log probability minus the reference's.

    `word_starts` [phone + 1] marks where the reference's words and silences begin, and its end. The words that an
    edit touches are read anew; the prior is -inf if no words spell the result.
    """
    priors = np.empty(len(candidates.first), np.float32)
    phones = np.empty(len(reference) + len(candidates.phones), np.int32)
    best = np.empty(len(phones) + 1)
    for c in range(len(priors)):
        start, stop = int64(candidates.first[c]), int64(candidates.end[c])
        # The neighbours on both sides are included, since an edit at a word's edge may join them.
        start, stop = max(start - 1, 0), min(stop + 1, len(reference))
        while not word_starts[start]:
            start -= 1
        while not word_starts[stop]:
            stop += 1
        _best_parse(tree, is_silence, reference[start:stop], stop - start, best)
        old_log_prob = best[stop - start]

        size = int64(0)
        for i in range(start, candidates.first[c]):
            phones[size] = reference[i]
            size += 1
        for i in range(candidates.offsets[c], candidates.offsets[c + 1]):
            phones[size] = candidates.phones[i]
            size += 1
        for i in range(candidates.end[c], stop):
            phones[size] = reference[i]
            size += 1
        _best_parse(tree, is_silence, phones, size, best)
        if best[size] == -np.inf or old_log_prob == -np.inf:
            priors[c] = -np.inf
        else:
            priors[c] = best[size] - old_log_prob
    return priors
