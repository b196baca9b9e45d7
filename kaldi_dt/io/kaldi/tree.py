"""The `tree` file. Neither direction recurses, since real trees can be deeper than the interpreter allows."""

from kaldi_dt import limits
from kaldi_dt.acoustic.arguments import check_type
from kaldi_dt.acoustic.tree import NO_NODE, ContextTree, Leaf, Node, Split, Table
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.writer import Writer, encode


def read_tree(name: PathLike) -> ContextTree:
    """Read a Kaldi decision tree of any context width, binary or text.

    Parameters
    ----------
    name : str or path
        A file, which may be gzipped; `file:offset`; a command that ends in `|`; or `-` for standard input.

    Returns
    -------
    ContextTree
        It has `context_width`, `central_position`, `num_pdfs` and `pdf(window, pdf_class)`.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_object(name, _parse_tree, "a Kaldi tree")


def write_tree(name: PathLike, tree: ContextTree, binary: bool = True) -> None:
    """Write a tree that Kaldi reads. A binary tree that is read and written again has the same bytes.

    Parameters
    ----------
    name : str or path
        A file, gzipped if it ends in `.gz`; a command that begins with `|`; or `-` for standard output.
    tree : ContextTree
        A tree such as `read_tree` returns.
    binary : bool
        Whether to write Kaldi's binary form or its text form.
    """
    check_type(tree, ContextTree, "the file's name first, and then the tree")
    write_bytes(name, encode(_put_tree, tree, binary))


def _parse_tree(reader: Reader) -> ContextTree:
    reader.expect("ContextDependency")
    width, central = reader.integer(), reader.integer()
    reader.expect("ToPdf")
    nodes: list[Node] = []
    # For each open node: its children so far, how many it will have, and the token that closes it.
    unfinished: list[tuple[list[int], int, str]] = [([], 1, "EndContextDependency")]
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
            split = Split(reader.integer(), tuple(reader.integer_list().tolist()), [])
            nodes.append(split)
            reader.expect("{")
            unfinished.append((split.children, 2, "}"))
        elif kind == "TE":
            table = Table(reader.integer(), [])
            nodes.append(table)
            unfinished.append((table.children, reader.integer(), ")"))
            reader.expect("(")
    return ContextTree(width, central, tuple(nodes))


def _put_tree(writer: Writer, tree: ContextTree) -> None:
    writer.token("ContextDependency")
    writer.integer(tree.context_width, tree.central_position)
    writer.token("ToPdf")
    waiting: list[int | str] = [0]  # Nodes to write, and closing tokens.
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            writer.token(item)
            writer.newline()
            continue
        node = None if item == NO_NODE else tree.nodes[item]
        if node is None:
            writer.token("NULL")
        elif isinstance(node, Leaf):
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
