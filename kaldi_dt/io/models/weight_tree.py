"""`weight_tree.json`: a weighting tree, laid out for people to read.

It has `scale`, which is the slope of training, and `nodes`, a list with the root first. A node has:

    phones, children                  names; places in the list, both after the node's own
    segments, errors                  its phones' training segments, and how many it gives to another of its phones
    weights, or matrix                a weight for each feature; or a row for each, with the shift last
    offsets                           optional: for each phone the factors of `duration_basis`
    lattice_matrix, lattice_offsets   from version 2, of a leaf that has learnt from lattices
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import read_bytes, write_bytes
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.weighting.lattice_weights import LatticeWeights
from kaldi_dt.trees.weighting.tree import Node, WeightTree
from kaldi_dt.trees.weighting.weighting import DURATION_TERMS, Weighting

TREE_FILE = "weight_tree.json"
SOURCE_DIR = "source"  # Beside it: the system that the tree was trained on.
FORMAT = "kaldi_dt weighting tree"
FORMAT_VERSION = 2
_MAX_MAGNITUDE = 1e6  # Far above any real parameter, and low enough for scores to stay finite.


def node_table(root: Node, names: list[str]) -> list[dict[str, Any]]:
    """The nodes without their parameters, parents first. Children are named by their place in the list."""
    number = {node: index for index, node in enumerate(root.walk())}
    return [
        {
            "node": index,
            "phones": [names[member] for member in node.classes],
            "segments": node.segments,
            "errors": node.errors,
            "children": [number[child] for child in node.children],
        }
        for node, index in number.items()
    ]


def write_weight_tree(path: Path, tree: WeightTree, names: list[str]) -> None:
    """Write `tree`, with each class called by its entry in `names`."""
    nodes = node_table(tree.root, names)
    for entry, node in zip(nodes, tree.root.walk(), strict=True):
        if len(node.classes) > 1:  # A single phone has nothing to decide.
            transform, offsets = node.weighting
            if offsets.any():
                entry["offsets"] = dict(zip(entry["phones"], _shortest(offsets), strict=True))
            entry["matrix" if node.weighting.is_affine else "weights"] = _shortest(transform)
    if weights := tree.lattice_weights:
        leaves = [entry for entry in nodes if not entry["children"]]
        for entry, leaf, matrix in zip(leaves, tree.root.leaves(), weights.transforms, strict=True):
            entry["lattice_offsets"] = dict(zip(entry["phones"], _shortest(weights.offsets[leaf.classes]), strict=True))
            entry["lattice_matrix"] = _shortest(matrix)
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "scale": tree.scale, "nodes": nodes}
    text = json.dumps(document, indent=1, ensure_ascii=False)
    # A list of numbers or names goes on one line.
    text = re.sub(r"\[\n((?: *[-\d\"].*\n)+) *\]", lambda found: f"[{_on_one_line(found[1])}]", text)
    write_bytes(path, to_bytes(f"{text}\n"))


def _on_one_line(lines: str) -> str:
    return " ".join(line.strip(" ") for line in lines.split("\n")[:-1])


def _shortest(values: Array) -> list[Any]:
    """The fewest digits that give the same float32 back."""
    return values.astype(np.float32).astype(str).astype(np.float64).tolist()


def read_weight_tree(path: Path, names: list[str], dim: int) -> WeightTree:
    """Read a tree, and check it against its model's class `names` and feature dimension `dim`."""
    remedy = "Run train-weight-tree again"
    try:
        document = json.loads(read_bytes(path).decode(errors="surrogateescape"))
        if document["format"] != FORMAT:
            raise ValueError("its format is another")
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(f"it has format version {document['format_version']}", "Upgrade kaldi_dt", path)
        if sorted(document["nodes"][0]["phones"]) != sorted(names):
            raise InputError("its phones are not the model's", "Use the lang dir that it was trained with", path)
        if not 0 < document["scale"] < _MAX_MAGNITUDE:
            raise ValueError("its scale is out of range")
        nodes: dict[int, Node] = {}  # Those that have no parent yet.
        entries: dict[Node, dict[str, Any]] = {}
        for number, entry in reversed(list(enumerate(document["nodes"]))):
            children = tuple(nodes.pop(child) for child in entry["children"])
            nodes[number] = _node(entry, children, names, dim)
            entries[nodes[number]] = entry
        return WeightTree(nodes[0], document["scale"], _lattice_weights(nodes[0], entries, names, dim))
    except LookupError as error:
        raise InputError(f"it is not a whole weighting tree (it lacks {error})", remedy, path) from error
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"it is not a sound weighting tree ({error})", remedy, path) from error


def _node(entry: dict[str, Any], children: tuple[Node, ...], names: list[str], dim: int) -> Node:
    for phone in entry["phones"]:
        if phone not in names:
            raise ValueError(f"a node has the phone {phone}, which the root lacks")
    classes = np.array(sorted(map(names.index, entry["phones"])), np.int64)
    in_children = sorted(member for child in children for member in child.classes)
    if not len(classes) or (children and in_children != classes.tolist()):
        raise ValueError("a node's children do not share out its phones")
    transform, offsets = Weighting.unit(dim, len(classes))
    if "matrix" in entry:
        transform = _numbers(entry["matrix"], (dim, dim + 1))
    elif len(classes) > 1:
        transform = _numbers(entry["weights"], (dim,))
    if "offsets" in entry:
        offsets = _numbers([entry["offsets"][names[member]] for member in classes], (len(classes), DURATION_TERMS))
    return Node(classes, Weighting(transform, offsets), int(entry["segments"]), int(entry["errors"]), children)


def _lattice_weights(
    root: Node, entries: dict[Node, dict[str, Any]], names: list[str], dim: int
) -> LatticeWeights | None:
    leaves = [entries[leaf] for leaf in root.leaves()]
    if not any("lattice_matrix" in leaf for leaf in leaves):
        return None
    transforms = _numbers([leaf["lattice_matrix"] for leaf in leaves], (len(leaves), dim, dim + 1))
    offsets = {phone: leaf["lattice_offsets"][phone] for leaf in leaves for phone in leaf["phones"]}
    in_order = _numbers([offsets[name] for name in names], (len(names), DURATION_TERMS))
    return LatticeWeights(root.leaf_of_each_class(), transforms, in_order)


def _numbers(values: Any, shape: tuple[int, ...]) -> Array:
    array = np.array(values, np.float64)
    if array.shape != shape or not (np.abs(array) < _MAX_MAGNITUDE).all():
        raise ValueError(f"expected {' by '.join(map(str, shape))} finite numbers")
    return array.astype(np.float32)
