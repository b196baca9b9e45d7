"""The phonetic decision tree: a phone in its context, and a pdf class, give a pdf."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from kaldi_dt import limits
from kaldi_dt.errors import InputError

PDF_CLASS_KEY = -1
NO_NODE = -1


class Leaf(NamedTuple):
    pdf: int


class Split(NamedTuple):
    """Is the value at `key` in `yes_set`? `children` is [yes, no]."""

    key: int
    yes_set: tuple[int, ...]
    children: list[int]


class Table(NamedTuple):
    """One child, or NO_NODE, for each value at `key`."""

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
    """`nodes[0]` is the root. A key is a position in the window of phones, or PDF_CLASS_KEY."""

    context_width: int
    central_position: int
    nodes: tuple[Node, ...]

    def __post_init__(self) -> None:
        sound = self.nodes and 0 <= self.central_position < self.context_width <= limits.CONTEXT_WIDTH
        if not sound or not all(map(self._is_sound, self.nodes)):
            raise InputError(
                "the tree asks about something outside its context, or a pdf is out of range", "Copy or build it again"
            )

    def _is_sound(self, node: Node) -> bool:
        if isinstance(node, Leaf):
            return 0 <= node.pdf <= limits.PDFS
        values = node.yes_set if isinstance(node, Split) else ()
        return PDF_CLASS_KEY <= node.key < self.context_width and all(0 <= v <= limits.PHONE_ID for v in values)

    @cached_property
    def num_pdfs(self) -> int:
        return 1 + max((node.pdf for node in self.nodes if isinstance(node, Leaf)), default=-1)

    def pdf(self, window: tuple[int, ...] | list[int], pdf_class: int) -> int | None:
        """The pdf of the central phone of `window`, in which 0 stands for the utterance's edge."""
        node = self.nodes[0]
        while not isinstance(node, Leaf):
            value = pdf_class if node.key == PDF_CLASS_KEY else window[node.key]
            branch = int(value not in node.yes_set) if isinstance(node, Split) else value
            if branch >= len(node.children) or node.children[branch] == NO_NODE:
                return None
            node = self.nodes[node.children[branch]]
        return node.pdf
