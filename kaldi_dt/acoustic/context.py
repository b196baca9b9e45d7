"""Tree and transition model as flat tables, so that kernels can build the HMM of any phone in context."""

from typing import NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.acoustic.topology import NO_PDF
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import NO_NODE, PDF_CLASS_KEY, ContextTree, Leaf, Split
from kaldi_dt.compiled.kernels import inner, kernel
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array


class ContextTables(NamedTuple):
    """What `transition_state` needs to find the transition state of an HMM state of a phone in context."""

    left: int  # Phones of context on each side.
    right: int
    root: Array  # [phone, pdf class]: the first node that asks about the context.
    key: Array  # [node]
    branch: Array  # [node, value]: the next node; -1 for none; -2 - pdf at a leaf.
    num_states: Array  # [phone]: HMM states without the last.
    classes: Array  # [phone, state]: forward and self-loop pdf class.
    tuple_range: Array  # [phone, state]: its part of the next two arrays.
    tuple_pdfs: Array  # forward pdf << 32 | self-loop pdf, ascending in each part.
    tuple_index: Array


def check_tree(tree: ContextTree, transitions: TransitionModel) -> None:
    """Refuse a tree whose number of pdfs is not the model's."""
    if tree.num_pdfs != transitions.num_pdfs:
        raise InputError(
            f"the tree has {tree.num_pdfs} pdfs and the model {transitions.num_pdfs}",
            "Use the tree that the model was trained with",
        )


def context_tables(tree: ContextTree, transitions: TransitionModel) -> ContextTables:
    """Flatten a tree and the transition model that was trained with it."""
    check_tree(tree, transitions)
    topology = transitions.topology
    phones = transitions.num_phones + 1
    most_states = max(map(len, topology.entries)) - 1
    limits.check_limit(phones * most_states, limits.PDFS, "the number of phones times their states")
    num_states = np.zeros(phones, np.int32)
    classes = np.full((phones, most_states, 2), NO_PDF, np.int32)
    for phone in topology.phones:
        num_states[phone] = len(topology[phone]) - 1
        classes[phone, : num_states[phone]] = [state[:2] for state in topology[phone][:-1]]
    num_classes = int(classes.max()) + 1
    root, key, branch = _flatten(tree, phones, num_classes)

    tuples = transitions.tuples.astype(np.int64)
    order = np.lexsort(tuples.T[::-1])
    owner = (tuples[:, 0] * most_states + tuples[:, 1])[order]
    edges = np.searchsorted(owner, np.arange(phones * most_states + 1))
    return ContextTables(
        tree.central_position,
        tree.context_width - 1 - tree.central_position,
        root,
        key,
        branch,
        num_states,
        classes,
        np.stack([edges[:-1], edges[1:]], axis=1).reshape(phones, most_states, 2),
        (tuples[:, 2] << 32 | tuples[:, 3])[order],
        order.astype(np.int32),
    )


def _flatten(tree: ContextTree, phones: int, num_classes: int) -> tuple[Array, Array, Array]:
    """The fields `root`, `key` and `branch` of ContextTables."""
    width = max(phones, num_classes)
    questions = [(i, node) for i, node in enumerate(tree.nodes) if not isinstance(node, Leaf)]
    limits.check_limit(len(questions) * width, limits.TREE_TABLE, "the tree's questions times its phones")
    code = np.array([-2 - node.pdf if isinstance(node, Leaf) else 0 for node in tree.nodes] + [NO_NODE])
    code[[i for i, _ in questions]] = np.arange(len(questions))
    key = np.array([node.key for _, node in questions] + [0], np.int32)
    branch = np.full((len(key), width), NO_NODE, np.int32)
    for row, (_, node) in zip(branch, questions, strict=False):
        if isinstance(node, Split):
            row[:] = code[node.children[1]]
            row[[value for value in node.yes_set if value < width]] = code[node.children[0]]
        else:
            row[: len(node.children)] = code[node.children[:width]]
    # Questions about the phone itself and the pdf class mostly come first: answer those once.
    root = np.full((phones, num_classes), code[0], np.int32)
    phone, pdf_class = np.indices(root.shape)
    while True:
        known = (root >= 0) & np.isin(key[root.clip(0)], (PDF_CLASS_KEY, tree.central_position))
        if not known.any():
            return root, key, branch
        value = np.where(key[root[known]] == PDF_CLASS_KEY, pdf_class[known], phone[known])
        root[known] = branch[root[known], value]


@inner
def _find_pdf(tables: ContextTables, phones: Array, at: int, pdf_class: int) -> int:
    """The pdf of one pdf class of `phones[at]`, or -1 if the tree has none."""
    node = tables.root[phones[at], pdf_class]
    while node >= 0:
        key = tables.key[node]
        position = at + key - tables.left
        if key == PDF_CLASS_KEY:
            node = tables.branch[node, pdf_class]
        else:
            node = tables.branch[node, phones[position] if 0 <= position < len(phones) else 0]
    return -2 - node


@inner
def transition_state(tables: ContextTables, phones: Array, at: int, hmm_state: int) -> int:
    """The transition state of one state of `phones[at]`; -1 if it emits nothing or the model lacks it."""
    phone = phones[at]
    forward_class = tables.classes[phone, hmm_state, 0]
    self_loop_class = tables.classes[phone, hmm_state, 1]
    if forward_class == NO_PDF:
        return -1
    forward = _find_pdf(tables, phones, at, forward_class)
    self_loop = forward if self_loop_class == forward_class else _find_pdf(tables, phones, at, self_loop_class)
    wanted = forward << 32 | self_loop
    low, high = tables.tuple_range[phone, hmm_state, 0], tables.tuple_range[phone, hmm_state, 1]
    size = high - low
    while size > 1:
        half = size >> 1
        low += half if tables.tuple_pdfs[low + half] <= wanted else 0
        size -= half
    return tables.tuple_index[low] if size and tables.tuple_pdfs[low] == wanted else -1


def window_states(tables: ContextTables, windows: Array) -> Array:
    """For (n, context width) phones, the transition states of each central phone, padded with -1."""
    if windows.size and not 0 <= windows.min() <= windows.max() < len(tables.num_states):
        raise InputError("a phone is not in the model", "Use the lang dir that the model was trained with")
    states = _window_states(tables, np.ascontiguousarray(windows, np.int32))
    centres = windows[:, tables.left]
    missing = (states < 0) & (tables.classes[centres, :, 0] != NO_PDF)
    if missing.any() or not tables.num_states[centres].all():
        raise InputError(
            "the tree gives a phone a pdf that the model does not have for it",
            "Use the tree and lang dir that the model was trained with",
        )
    return states


@kernel
def _window_states(tables: ContextTables, windows: Array) -> Array:
    states = np.empty((len(windows), tables.classes.shape[1]), np.int32)
    for i in range(len(windows)):
        for hmm_state in range(states.shape[1]):
            states[i, hmm_state] = transition_state(tables, windows[i], tables.left, hmm_state)
    return states
