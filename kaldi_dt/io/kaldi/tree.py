"""The `tree` file. Neither direction recurses, since real trees can be deeper than the interpreter allows."""

from kaldi_dt import limits
from kaldi_dt.acoustic.tree import NO_NODE, ContextTree, Leaf, Node, Split, Table
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.writer import Writer, encode


def read_tree(name: PathLike) -> ContextTree:
    """Read a Kaldi decision tree of any context width, binary or text."""
    return read_object(name, _parse_tree, "a Kaldi tree")


def write_tree(name: PathLike, tree: ContextTree, binary: bool = True) -> None:
    """Write a tree that Kaldi reads. A binary tree read and written again is the same bytes."""
    write_bytes(name, encode(_put_tree, tree, binary))


def _parse_tree(reader: Reader) -> ContextTree:
    reader.expect("ContextDependency")
    width, central = reader.integer(), reader.integer()
    reader.expect("ToPdf")
    nodes: list[Node] = []
    unfinished: list[tuple[list[int], int, str]] = [([], 1, "EndContextDependency")]  # Children, how many, end.
    while unfinished:
        children, wanted, end = unfinished[-1]
        if len(children) == wanted:
            reader.expect(end)
            unfinished.pop()
            continue
        limits.check_limit(len(unfinished), limits.TREE_DEPTH, "the tree's nesting")
        limits.check_limit(max(len(nodes), wanted), limits.TREE_NODES, "the number of the tree's nodes")
        kind = reader.expect("CE", "SE", "TE", "NULL")
        children.append(NO_NODE if kind == "NULL" else len(nodes))
        if kind == "CE":
            nodes.append(Leaf(reader.integer()))
        elif kind == "SE":
            nodes.append(split := Split(reader.integer(), tuple(reader.integer_list().tolist()), []))
            reader.expect("{")
            unfinished.append((split.children, 2, "}"))
        elif kind == "TE":
            nodes.append(table := Table(reader.integer(), []))
            unfinished.append((table.children, reader.integer(), ")"))
            reader.expect("(")
    return ContextTree(width, central, tuple(nodes))


def _put_tree(writer: Writer, tree: ContextTree) -> None:
    writer.token("ContextDependency")
    writer.integer(tree.context_width, tree.central_position)
    writer.token("ToPdf")
    waiting: list[int | str] = [0]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            writer.token(item)
            writer.newline()
        elif item == NO_NODE:
            writer.token("NULL")
        elif isinstance(node := tree.nodes[item], Leaf):
            writer.token("CE")
            writer.integer(node.pdf)
        elif isinstance(node, Split):
            writer.token("SE")
            writer.integer(node.key)
            writer.integer_list(node.yes_set)
            writer.token("{")
            waiting += ["}", *reversed(node.children)]
        else:
            writer.token("TE")
            writer.integer(node.key)
            writer.unsigned(len(node.children), size=4)
            writer.token("(")
            waiting += [")", *reversed(node.children)]
    writer.token("EndContextDependency")
