"""Growing a phonetic decision tree (Young, Odell and Woodland), with questions found by clustering."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.topology import Topology
from kaldi_dt.acoustic.tree import NO_NODE, PDF_CLASS_KEY, ContextTree, Leaf, Node, Root, Split, Table
from kaldi_dt.compiled.kernels import int64, kernel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.clustering import add_row, agglomerate, loglike_of_row
from kaldi_dt.training.context_stats import ContextStats

_MIN_GAIN = 300.0  # A split must gain this much log-likelihood, as in Kaldi.
_MIDDLE_CLASS = 1  # The pdf class of the middle state of a three-state HMM.
_TOLERANCE = 1e-6  # Keeps rounding from deciding between equal gains.
_UNNUMBERED = Leaf(0)  # Stands for a leaf until the tree is complete and its pdfs can be numbered.


class _Question(NamedTuple):
    """Whether the value of an event's `key` is in `yes_set`, and the log-likelihood gained by asking that."""

    gain: float
    key: int
    yes_set: tuple[int, ...]


def phone_questions(data: ContextStats, central: int, sets: list[list[int]]) -> list[list[int]]:
    """The `sets` of phones, and every cluster that forms while they are merged by the sound of their middle states."""
    stats = []
    for phones in sets:
        in_set = np.isin(data.events[:, central], phones)
        middle = in_set & (data.events[:, PDF_CLASS_KEY] == _MIDDLE_CLASS)
        stats.append(data.stats[middle if middle.any() else in_set].sum(axis=0))
    clusters = list(sets)
    questions = list(sets)
    for kept, absorbed in agglomerate(np.array(stats))[:-1]:  # The last cluster has all phones, and splits nothing.
        clusters[kept] = clusters[kept] + clusters[absorbed]
        questions.append(clusters[kept])
    return questions


def monophone_tree(sets: list[list[int]], topology: Topology) -> ContextTree:
    """A tree without context, with a pdf for each pdf class of each set of phones."""
    roots = [Root(phones, shared=False, split=False) for phones in sets]
    nodes, root_of_leaf = _stub(roots, topology, central=0)
    for pdf, leaf in enumerate(root_of_leaf):
        nodes[leaf] = Leaf(pdf)
    return ContextTree(1, 0, tuple(nodes))


def grow_tree(
    data: ContextStats,
    central: int,
    roots: list[Root],
    questions: list[list[int]],
    topology: Topology,
    max_leaves: int,
    merge_below: float,
) -> ContextTree:
    """Split leaves, the one that gains most first, until there are `max_leaves`. `questions` are sets of phones.

    Then leaves of one root share a pdf where that loses less log-likelihood than `merge_below`. A negative
    `merge_below` stands for the gain of the weakest split.
    """
    width = data.events.shape[1] - 1
    # For each key, a (question, value) matrix with a 1 where the answer is yes.
    question_tables = dict.fromkeys(range(width), _question_table(questions, topology.phones[-1] + 1))
    num_classes = max(topology.num_classes(phone) for phone in topology.phones)
    question_tables[PDF_CLASS_KEY] = np.tri(num_classes)  # These ask whether the class is at most 0, 1 and so on.
    nodes, root_of_leaf = _stub(roots, topology, central)
    events_of_leaf = events_of_leaves(nodes, data.events)
    queue: list[tuple[float, int, _Question]] = []

    def enqueue_best_split(leaf: int) -> None:
        events = events_of_leaf[leaf]
        if root_of_leaf[leaf].split and len(events) > 1:
            question = _best_question(data, events, question_tables)
            if question.gain > _MIN_GAIN:
                heapq.heappush(queue, (-question.gain, leaf, question))

    for leaf in events_of_leaf:
        enqueue_best_split(leaf)
    gains = []
    while queue and len(events_of_leaf) < max_leaves:
        _, leaf, question = heapq.heappop(queue)
        gains.append(question.gain)
        events = events_of_leaf.pop(leaf)
        is_yes = (data.events[events, question.key, None] == question.yes_set).any(axis=1)
        nodes[leaf] = Split(question.key, question.yes_set, [len(nodes), len(nodes) + 1])
        for child_events in (events[is_yes], events[~is_yes]):
            child = len(nodes)
            nodes.append(_UNNUMBERED)
            events_of_leaf[child] = child_events
            root_of_leaf[child] = root_of_leaf[leaf]
            enqueue_best_split(child)

    if merge_below < 0:
        # This stays just under the weakest gain, or rounding would decide whether that very split is undone.
        merge_below = min(gains, default=0.0) * (1 - _TOLERANCE)
    for pdf, leaves in enumerate(_cluster_leaves(data.stats, events_of_leaf, root_of_leaf, merge_below)):
        for leaf in leaves:
            nodes[leaf] = Leaf(pdf)
    return ContextTree(width, central, tuple(nodes))


def events_of_leaves(nodes: Sequence[Node], events: Array) -> dict[int, Array]:
    """For the index of each leaf in `nodes`, the indices of the rows of `events` that end there."""
    found = {}
    waiting = [(0, np.arange(len(events)))]
    while waiting:
        index, rows = waiting.pop()
        node = nodes[index]
        if isinstance(node, Leaf):
            found[index] = rows
            continue
        branches = events[rows, node.key]
        if isinstance(node, Split):
            branches = np.where(np.isin(branches, node.yes_set), 0, 1)
        for branch, child in enumerate(node.children):
            if child != NO_NODE:
                waiting.append((child, rows[branches == branch]))
    return found


def _stub(roots: list[Root], topology: Topology, central: int) -> tuple[list[Node], dict[int, Root]]:
    """The top of a tree, which only leads each phone to its root. Returns the nodes, and the root of each leaf."""
    nodes: list[Node] = []
    root_of_leaf = {}

    def add_node(node: Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    def add_leaf(root: Root) -> int:
        leaf = add_node(_UNNUMBERED)
        root_of_leaf[leaf] = root
        return leaf

    def add_subtree(among: list[Root]) -> int:
        children: list[int] = []  # A node comes before its children, so this is filled after the node is added.
        if len(among) > 1:
            first, second = among[: len(among) // 2], among[len(among) // 2 :]
            yes_set = tuple(sorted(phone for root in first for phone in root.phones))
            index = add_node(Split(central, yes_set, children))
            children += [add_subtree(first), add_subtree(second)]
            return index
        root = among[0]
        if root.shared:
            return add_leaf(root)
        index = add_node(Table(PDF_CLASS_KEY, children))
        num_classes = max(topology.num_classes(phone) for phone in root.phones)
        children += [add_leaf(root) for _ in range(num_classes)]
        return index

    add_subtree(roots)
    return nodes, root_of_leaf


def _question_table(questions: list[list[int]], num_phones: int) -> Array:
    """A (question, phone) matrix with a 1 for each phone in a question. Repeated questions appear once."""
    table = np.zeros((len(questions), num_phones))
    for row, phones in zip(table, questions, strict=True):
        row[phones] = 1
    return np.unique(table, axis=0)


def _best_question(data: ContextStats, events: Array, question_tables: dict[int, Array]) -> _Question:
    """The question that splits one leaf's `events`, which are rows of `data`, best. Its gain is 0 if none does."""
    best_gain, best_key, best_row = 0.0, 0, np.empty(0)
    for key, table in question_tables.items():
        number, gain = _best_on_key(table, data.events[events, key].astype(np.int64), data.stats, events)
        if gain > best_gain + _TOLERANCE:
            best_gain, best_key, best_row = gain, key, table[number]
    return _Question(best_gain, best_key, tuple(np.flatnonzero(best_row).tolist()))


@kernel
def _best_on_key(table: Array, values: Array, stats: Array, events: Array) -> tuple[int, float]:
    """The first best row of `table` and its gain, for events whose key has these `values`."""
    num_values = table.shape[1]
    total, yes, no = num_values, num_values + 1, num_values + 2  # The rows of `sums` after those of the values.
    sums = np.zeros((num_values + 3, stats.shape[1]))
    for i in range(len(events)):
        add_row(sums, values[i], stats, events[i])
    seen = np.empty(num_values, np.int64)
    num_seen = 0
    for value in range(num_values):
        if sums[value, 0] > 0:
            add_row(sums, total, sums, value)
            seen[num_seen] = value
            num_seen += 1
    unsplit_loglike = loglike_of_row(sums, total)
    best, best_gain = int64(0), 0.0
    for question in range(len(table)):
        num_yes = 0
        for i in range(num_seen):
            num_yes += table[question, seen[i]] > 0
        if num_yes == 0 or num_yes == num_seen:
            continue
        for column in range(sums.shape[1]):
            sums[yes, column] = 0.0
        for i in range(num_seen):
            if table[question, seen[i]] > 0:
                add_row(sums, yes, sums, seen[i])
        for column in range(sums.shape[1]):
            sums[no, column] = sums[total, column] - sums[yes, column]
        gain = loglike_of_row(sums, yes) + loglike_of_row(sums, no) - unsplit_loglike
        if gain > best_gain + _TOLERANCE:
            best, best_gain = question, gain
    return best, best_gain


def _cluster_leaves(
    stats: Array, events_of_leaf: dict[int, Array], root_of_leaf: dict[int, Root], max_loss: float
) -> list[list[int]]:
    """The groups of leaves that share a pdf. Only leaves of the same shared root are merged."""
    leaves_of_root = defaultdict(list)
    for leaf in sorted(events_of_leaf):
        leaves_of_root[root_of_leaf[leaf].phones[0]].append(leaf)
    clusters: list[list[int]] = []
    for leaves in leaves_of_root.values():
        groups = {row: [leaf] for row, leaf in enumerate(leaves)}
        if root_of_leaf[leaves[0]].shared:
            leaf_stats = np.array([stats[events_of_leaf[leaf]].sum(axis=0) for leaf in leaves])
            for kept, absorbed in agglomerate(leaf_stats, max_loss):
                groups[kept] += groups.pop(absorbed)
        clusters += groups.values()
    return clusters
