"""The phonetic decision tree: a phone in its context, and a pdf class, give a pdf."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from numpy.typing import ArrayLike

from kaldi_dt import limits
from kaldi_dt.acoustic.arguments import as_integers
from kaldi_dt.errors import InputError

PDF_CLASS_KEY = -1
NO_NODE = -1


class Leaf(NamedTuple):
    """A node that gives a pdf."""

    pdf: int


class Split(NamedTuple):
    """A node that asks whether the value at `key` is in `yes_set`. `children` is [yes, no]."""

    key: int
    yes_set: tuple[int, ...]
    children: list[int]


class Table(NamedTuple):
    """A node with one child, or NO_NODE, for each value at `key`."""

    key: int
    children: list[int]


class Root(NamedTuple):
    """A line of a lang dir's `roots.int`: phones whose pdfs grow from one place."""

    phones: list[int]
    shared: bool  # Whether their pdf classes start out together.
    split: bool


Node = Leaf | Split | Table


@dataclass(frozen=True)
class ContextTree:
    """Kaldi's phonetic decision tree, which gives the pdf of an HMM state of a phone in context.

    Attributes
    ----------
    context_width : int
        The number of phones in a window: 1 for monophones, 3 for triphones.
    central_position : int
        The index in the window of the phone that is modelled.
    nodes : tuple of Leaf, Split or Table
        The root comes first. A node's key is a position in the window, or -1 for the pdf class.
    """

    context_width: int
    central_position: int
    nodes: tuple[Node, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", tuple(self.nodes))  # `num_pdfs` would not follow changes to a list.
        valid = self.nodes and 0 <= self.central_position < self.context_width <= limits.CONTEXT_WIDTH
        if not valid or not all(map(self._is_valid, self.nodes)):
            raise InputError(
                "the tree asks about something outside its context, or a pdf is out of range", "Copy or build it again"
            )

    def __repr__(self) -> str:
        context = f"context width {self.context_width}, central position {self.central_position}"
        return f"ContextTree({self.num_pdfs} pdfs, {context})"

    def _is_valid(self, node: Node) -> bool:
        if isinstance(node, Leaf):
            return 0 <= node.pdf <= limits.PDFS
        values = node.yes_set if isinstance(node, Split) else ()
        return PDF_CLASS_KEY <= node.key < self.context_width and all(0 <= v <= limits.PHONE_ID for v in values)

    @cached_property
    def num_pdfs(self) -> int:
        """The number of pdfs, which count from 0."""
        return 1 + max((node.pdf for node in self.nodes if isinstance(node, Leaf)), default=-1)

    def pdf(self, window: ArrayLike, pdf_class: int) -> int | None:
        """Look up the pdf of a phone in context.

        Parameters
        ----------
        window : array_like of int, shape (context_width,)
            Phone ids. Context beyond the edge of the utterance is 0.
        pdf_class : int
            The pdf class in the central phone's HMM, which is usually the number of the state.

        Returns
        -------
        int or None
            The pdf, or None if the tree has no answer.
        """
        phones = as_integers(window, "a window of phones").tolist()
        classes = as_integers(pdf_class, "a pdf class").tolist()
        if len(phones) != self.context_width or len(classes) != 1 or min(phones + classes) < 0:
            raise InputError(
                f"the tree has no entry for the window {phones} and pdf class {pdf_class}",
                f"Give {self.context_width} phone ids and one pdf class, none of them negative",
            )
        node = self.nodes[0]
        while not isinstance(node, Leaf):
            value = classes[0] if node.key == PDF_CLASS_KEY else phones[node.key]
            branch = int(value not in node.yes_set) if isinstance(node, Split) else value
            if branch >= len(node.children) or node.children[branch] == NO_NODE:
                return None
            node = self.nodes[node.children[branch]]
        return node.pdf
