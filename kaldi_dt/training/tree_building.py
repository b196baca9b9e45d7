"""Growing a phonetic decision tree (Young, Odell and Woodland), with questions found by clustering."""

import heapq
import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.topology import NO_PDF, Topology
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import NO_NODE, PDF_CLASS_KEY, ContextTree, Leaf, Node, Root, Split, Table
from kaldi_dt.arrays import Array
from kaldi_dt.training.clustering import agglomerate, loglike, mean_and_variance, sum_by
from kaldi_dt.training.context_stats import ContextStats

_LEAST_GAIN = 300.0  # In log-likelihood, as in Kaldi.
_MIDDLE_CLASS = 1


class _Question(NamedTuple):
    gain: float
    key: int
    yes_set: tuple[int, ...]


def phone_questions(data: ContextStats, central: int, sets: list[list[int]]) -> list[list[int]]:
    """Every cluster that forms while the sets of phones are merged by the sound of their middle states."""
    rows = []
    for phones in sets:
        own = np.isin(data.events[:, central], phones)
        middle = own & (data.events[:, PDF_CLASS_KEY] == _MIDDLE_CLASS)
        rows.append(data.stats[middle if middle.any() else own].sum(axis=0))
    members, questions = list(sets), list(sets)
    for kept, absorbed in agglomerate(np.array(rows))[:-1]:
        members[kept] = members[kept] + members[absorbed]
        questions.append(members[kept])
    return questions


def _stub(roots: list[Root], topology: Topology, central: int) -> tuple[list[Node], dict[int, Root]]:
    """The nodes that lead to each root, and the root of each leaf. Leaves are not numbered yet."""
    nodes: list[Node] = []
    leaves = {}

    def add(node: Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    def add_leaf(root: Root) -> int:
        leaves[len(nodes)] = root
        return add(Leaf(0))

    def descend(among: list[Root]) -> int:
        if len(among) == 1 and among[0].shared:
            return add_leaf(among[0])
        children: list[int] = []
        if len(among) == 1:
            index = add(Table(PDF_CLASS_KEY, children))
            children += [add_leaf(among[0]) for _ in range(max(map(topology.num_classes, among[0].phones)))]
        else:
            first, second = among[: len(among) // 2], among[len(among) // 2 :]
            index = add(Split(central, tuple(sorted(phone for root in first for phone in root.phones)), children))
            children += [descend(first), descend(second)]
        return index

    descend(roots)
    return nodes, leaves


def monophone_tree(sets: list[list[int]], topology: Topology) -> ContextTree:
    nodes, leaves = _stub([Root(phones, shared=False, split=False) for phones in sets], topology, 0)
    for pdf, index in enumerate(leaves):
        nodes[index] = Leaf(pdf)
    return ContextTree(1, 0, tuple(nodes))


def _leaf_events(nodes: list[Node] | tuple[Node, ...], events: Array) -> dict[int, Array]:
    """For each leaf node, the events that end there."""
    found, waiting = {}, [(0, np.arange(len(events)))]
    while waiting:
        index, own = waiting.pop()
        if isinstance(node := nodes[index], Leaf):
            found[index] = own
        else:
            values = events[own, node.key]
            branch = ~np.isin(values, node.yes_set) if isinstance(node, Split) else values
            waiting += [(child, own[branch == i]) for i, child in enumerate(node.children) if child != NO_NODE]
    return found


def grow_tree(
    data: ContextStats,
    central: int,
    roots: list[Root],
    questions: list[list[int]],
    topology: Topology,
    max_leaves: int,
    merge_below: float,
) -> ContextTree:
    """Split best first. Then leaves of one root merge where that loses less than `merge_below`,
    or if that is negative less than the weakest split gained."""
    width, num_classes = data.events.shape[1] - 1, max(map(topology.num_classes, topology.phones))
    asked = dict.fromkeys(range(width), _membership(questions, topology.phones[-1] + 1))
    asked[PDF_CLASS_KEY] = np.tri(num_classes)
    nodes, root_of = _stub(roots, topology, central)
    events = _leaf_events(nodes, data.events)
    queue: list[tuple[float, int, _Question]] = []

    def consider(leaf: int) -> None:
        if root_of[leaf].split and len(events[leaf]) > 1:
            question = _best_question(data.events[events[leaf]], data.stats[events[leaf]], asked)
            if question.gain > _LEAST_GAIN:
                heapq.heappush(queue, (-question.gain, leaf, question))

    for leaf in events:
        consider(leaf)
    weakest = np.inf
    while queue and len(events) < max_leaves:
        _, leaf, question = heapq.heappop(queue)
        own, weakest = events.pop(leaf), min(weakest, question.gain)
        yes = np.isin(data.events[own, question.key], question.yes_set)
        nodes[leaf] = Split(question.key, question.yes_set, [len(nodes), len(nodes) + 1])
        for part in (own[yes], own[~yes]):
            events[len(nodes)], root_of[len(nodes)] = part, root_of[leaf]
            nodes.append(Leaf(0))
            consider(len(nodes) - 1)

    # Just under the weakest gain, or rounding would decide whether that very split is undone.
    limit = merge_below if merge_below >= 0 else weakest * (1 - 1e-6) if weakest < np.inf else 0.0
    pdfs = itertools.count()
    by_root = defaultdict(list)
    for leaf in sorted(events):
        by_root[root_of[leaf].phones[0]].append(leaf)
    for leaves in by_root.values():
        groups = {row: [leaf] for row, leaf in enumerate(leaves)}
        if root_of[leaves[0]].shared:
            for kept, absorbed in agglomerate(
                np.array([data.stats[events[leaf]].sum(axis=0) for leaf in leaves]), limit
            ):
                groups[kept] += groups.pop(absorbed)
        for group, pdf in zip(groups.values(), pdfs, strict=False):
            for leaf in group:
                nodes[leaf] = Leaf(pdf)
    return ContextTree(width, central, tuple(nodes))


def _membership(questions: list[list[int]], size: int) -> Array:
    table = np.zeros((len(questions), size))
    for row, phones in zip(table, questions, strict=True):
        row[phones] = 1
    return np.unique(table, axis=0)


def _best_question(events: Array, stats: Array, asked: dict[int, Array]) -> _Question:
    total = stats.sum(axis=0)
    best, before = _Question(0.0, 0, ()), float(loglike(total))
    for key, table in asked.items():
        values, sums = sum_by(events[:, key], stats)
        covered = table[:, values].sum(axis=1)
        if len(useful := np.flatnonzero((covered > 0) & (covered < len(values)))):
            yes = table[useful][:, values] @ sums
            gains = loglike(yes) + loglike(total - yes) - before
            if gains.max() > best.gain + 1e-6:
                best = _Question(float(gains.max()), key, tuple(np.flatnonzero(table[useful[gains.argmax()]]).tolist()))
    return best


def initial_gmms(tree: ContextTree, data: ContextStats) -> tuple[DiagGmms, Array]:
    """One Gaussian for each pdf, and its count. A pdf without frames gets the Gaussian of all data."""
    stats = np.zeros((tree.num_pdfs, data.stats.shape[1]))
    for index, own in _leaf_events(tree.nodes, data.events).items():
        stats[tree.nodes[index][0]] += data.stats[own].sum(axis=0)
    means, variances = mean_and_variance(np.where(stats[:, :1] > 0, stats, data.stats.sum(axis=0)))
    return DiagGmms.from_moments(np.arange(len(stats) + 1), np.ones(len(stats)), means, variances), stats[:, 0]


def initial_transitions(tree: ContextTree, topology: Topology) -> TransitionModel:
    """A transition state for every pdf that the tree can give a phone's state, with the topology's probabilities."""

    def possible_pdfs(phone: int, pdf_class: int) -> list[int]:
        known, pdfs, waiting = {tree.central_position: phone, PDF_CLASS_KEY: pdf_class}, set(), [0]
        while waiting:
            if isinstance(node := tree.nodes[waiting.pop()], Leaf):
                pdfs.add(node.pdf)
                continue
            children = node.children
            if node.key in known:
                branch = int(known[node.key] not in node.yes_set) if isinstance(node, Split) else known[node.key]
                children = children[branch : branch + 1]
            waiting += [child for child in children if child != NO_NODE]
        return sorted(pdfs)

    tuples = [
        (phone, number, forward, self_loop)
        for phone in topology.phones
        for number, state in enumerate(topology[phone])
        if state.forward_class != NO_PDF
        for forward in possible_pdfs(phone, state.forward_class)
        for self_loop in (
            [forward] if state.forward_class == state.self_loop_class else possible_pdfs(phone, state.self_loop_class)
        )
    ]
    chances = [chance for phone, number, _, _ in tuples for _, chance in topology[phone][number].transitions]
    return TransitionModel(topology, np.array(tuples, np.int32), np.log([1.0, *chances]).astype(np.float32))
