"""What a file holds, told from its first bytes, so that a reader that is given the wrong one can say so."""

import re
import struct
from enum import Enum
from typing import NamedTuple

from kaldi_dt.errors import InputError

HEAD_BYTES = 1 << 16
_SIZED_BYTES = 5  # A binary number, with the byte that gives its size.
_FST_MAGIC = re.escape(struct.pack("<i", 2125659606))


class Holds(Enum):
    """The kinds of Kaldi's objects, each with the words for one and for a table of them."""

    MATRIX = "a matrix", "matrices, such as features"
    VECTOR = "a vector of reals", "vectors of reals"
    INTEGERS = "a vector of integers", "integers, such as alignments"
    POSTERIOR = "a posterior", "posteriors"
    LATTICE = "a lattice", "lattices"
    FST = "an FST, such as a graph", "FSTs, such as training graphs"
    MODEL = "an acoustic model", "acoustic models"
    NETWORK = "a neural network", "neural networks"
    TREE = "a decision tree", "decision trees"
    TOPOLOGY = "an HMM topology", "HMM topologies"
    ACCUMULATORS = "GMM accumulators", "GMM accumulators"
    AUDIO = "audio", "audio"


# What each reader takes, by the name that it has for that.
_TAKES = {
    "feature matrices": Holds.MATRIX,
    "CMVN statistics": Holds.MATRIX,
    "frame times": Holds.MATRIX,
    "a Kaldi matrix": Holds.MATRIX,
    "vectors": Holds.VECTOR,
    "alignments": Holds.INTEGERS,
    "posteriors": Holds.POSTERIOR,
    "lattices": Holds.LATTICE,
    "a binary FST": Holds.FST,
    "training graphs": Holds.FST,
    "a Kaldi model": Holds.MODEL,
    "a Kaldi GMM model": Holds.MODEL,
    "a Kaldi tree": Holds.TREE,
    "an HMM topology": Holds.TOPOLOGY,
    "Kaldi GMM accumulators": Holds.ACCUMULATORS,
}
# How an object begins, and all that it may then be, the likeliest first. The first match counts.
_BEGINNINGS = {
    rb"\0B(FM|DM|CM[23]?) ": [Holds.MATRIX],
    rb"(\0B[FD]V |\s*\[).*?<NUMPDFS> .{1,12}<GMMACCS>": [Holds.ACCUMULATORS],
    rb"\0B[FD]V ": [Holds.VECTOR, Holds.ACCUMULATORS],
    rb"(\0B|\s*)<TransitionModel>\s": [Holds.MODEL],
    rb"(\0B|\s*)<Nnet3?>\s": [Holds.NETWORK],
    rb"(\0B|\s*)ContextDependency\s": [Holds.TREE],
    rb"(\0B|\s*)<Topology>\s": [Holds.TOPOLOGY],
    _FST_MAGIC + rb".{4}[a-z]+.{4}(compact)?lattice": [Holds.LATTICE],
    _FST_MAGIC + rb".{4}[a-z]+.{4}standard": [Holds.FST],
    rb"RIFF.{4}WAVE|fLaC[\0\x80]|OggS\0|NIST_1A\n": [Holds.AUDIO],
    rb" *\[[^\]\n]*\] *\[": [Holds.POSTERIOR],
    rb" *\[\s*?\n *[-0-9][^\]\n]*\n *[-0-9]": [Holds.MATRIX],
    rb" *\[": [Holds.VECTOR, Holds.MATRIX, Holds.POSTERIOR, Holds.ACCUMULATORS],
    rb" *\r?\n([0-9]+[ \t]+){3,4}[-+.0-9e]+,": [Holds.LATTICE],
    rb" *(-?[0-9]+[ \t]*)\r?\n| *(-?[0-9]+[ \t]+){2}": [Holds.INTEGERS],
}
# Files that are neither an object nor an archive: how each begins, what it is, and any special remedy.
_OTHER_FILES = [
    (rb"PK\x03\x04", "a zip file, such as a .npz", ""),
    (rb"\x93NUMPY", "a NumPy array", "Read it with numpy.load"),
    (rb"BZh[1-9]1AY|\xfd7zXZ\0|\x28\xb5\x2f\xfd", "compressed, and not by gzip", "Unpack it first"),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull"),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "Download the file again"),
    (rb'\s*\{\s*"', "JSON", ""),
    (rb"\s*\\data\\\s", "an ARPA language model", "Make a G.fst of it with format-lm"),
    (
        rb"[^\0-\x20]+[ \t]+[^\0\n]*(\S:[0-9]+(\[[0-9:,]*\])?|\||\.(ark|wav|flac|sph|mat))[ \t\r]*(\n|$)",
        "a script file, which lists where the objects are",
        "Read it as scp:FILE, or give a file that it names",
    ),
]
_WORDS = rb"(?i)[^\0-\x20]+[ \t]+(?!nan|inf)[a-z<!][^\0\n]*\n"
_KEY = re.compile(rb"\s*[^\0-\x20]+[ \t]")


class Contents(NamedTuple):
    """What a file holds. `objects` is what its first object may be, and is empty if it has none of Kaldi's."""

    description: str
    objects: list[Holds]
    is_archive: bool = False
    remedy: str = ""


def contents_of(head: bytes) -> Contents | None:
    """What a file that begins with `head` holds, or None if that does not show."""
    objects = _object_at(head)
    # An archive's first key may be a number, which must not be taken for the start of a vector.
    if objects and (objects != [Holds.INTEGERS] or head.startswith(b"\0B")):
        return Contents(objects[0].value[0], objects)
    if (key := _KEY.match(head)) and (objects := _object_at(head[key.end() :])):
        return Contents(f"an archive of {objects[0].value[1]}", objects, is_archive=True)
    for pattern, description, remedy in _OTHER_FILES:
        if re.match(pattern, head):
            return Contents(description, [], remedy=remedy)
    if re.match(_WORDS, head):
        return Contents("text with words in it", [])
    return None


def _object_at(head: bytes) -> list[Holds]:
    if head.startswith(b"\0B\4"):
        return _integers_or_posterior(head[2:])
    return next((objects for pattern, objects in _BEGINNINGS.items() if re.match(pattern, head, re.DOTALL)), [])


def _integers_or_posterior(body: bytes) -> list[Holds]:
    """Both begin with a count. After that many numbers a vector has ended, and a posterior goes on."""
    end = _SIZED_BYTES * (1 + int.from_bytes(body[1:_SIZED_BYTES], "little"))
    if body[end : end + 1] == b"\4" and not body[:end:_SIZED_BYTES].strip(b"\4"):
        return [Holds.POSTERIOR]
    is_whole = end <= len(body) and end < HEAD_BYTES // 2
    if is_whole and body[_SIZED_BYTES:end].strip(b"\4\0"):  # Zeros could be a posterior's empty frames.
        return [Holds.INTEGERS]
    return [Holds.INTEGERS, Holds.POSTERIOR]


def check_contents(head: bytes, kind: str, file: str, as_archive: bool) -> None:
    """Refuse a file that begins with `head` if it plainly holds something else than the reader of `kind` takes."""
    wanted = _TAKES.get(kind)
    if wanted is None or (not as_archive and wanted in _object_at(head)):
        return
    found = contents_of(head)
    if found is None or (wanted in found.objects and found.is_archive == as_archive):
        return
    expected = f"an archive of {kind}" if as_archive else wanted.value[0]
    remedy = found.remedy or "Check the path, and that this is the right reader or argument for it"
    if wanted in found.objects and found.is_archive:
        remedy = "Name one entry by its offset, as in a.ark:12, or read the whole as a table"
    elif wanted in found.objects:
        remedy = "It has no keys: read it as one object, as read_matrix does"
    raise InputError(f"it is {found.description}, not {expected}", remedy, file)


def check_entry(head: bytes, kind: str, archive: str) -> None:
    """Refuse the entry of an archive that begins with `head` if it is plainly not what the reader of `kind` takes."""
    objects = _object_at(head)
    if objects and kind in _TAKES and _TAKES[kind] not in objects:
        cause = f"it is an archive of {objects[0].value[1]}, not of {kind}"
        raise InputError(cause, "Check that this is the right script file", archive)
