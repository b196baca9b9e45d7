#!/usr/bin/env python3
"""Fuzz the parsers with atheris (pip install atheris). Anything but a value or an InputError is a fault.

Usage: tools/fuzz.py CORPUS_DIR [libFuzzer options, such as -max_total_time=300]
An input's first byte chooses the parser. What parses is also put to use, with bounds checks in the kernels.
"""

import gzip
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import atheris

WORK = Path(tempfile.gettempdir(), "kaldi_dt_fuzz")
os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(WORK)}
with atheris.instrument_imports(include=["kaldi_dt.io.kaldi.reader"]):
    import kaldi_dt.io.kaldi.reader
# numba cannot compile instrumented bytecode, so the modules with kernels are imported plainly.
import kaldi_dt.io.kaldi.openfst  # noqa: E402
from kaldi_dt import lattice  # noqa: E402
from kaldi_dt.acoustic.context import context_tables  # noqa: E402
from kaldi_dt.search.layout import check_graph, search_graph  # noqa: E402

with atheris.instrument_imports(include=["kaldi_dt"]):
    from kaldi_dt.io.kaldi import accumulators, archives, fst, model, tree

TINY = Path(__file__).resolve().parent.parent / "tests/data/tiny"
MODEL = model.read_model(TINY / "exp/mono/final.mdl")
TREE = tree.read_tree(TINY / "exp/mono/tree")
SEED_BYTES = 6000


def use_model(path: Path) -> None:
    transitions = model.read_transitions(path)
    context_tables(TREE, transitions)
    transitions.scaled_log_probs(1.0, 0.1)
    model.read_model(path)


def use_graph(path: Path) -> None:
    graph = fst.read_fst(path)
    search_graph(graph, MODEL.transitions)
    check_graph(graph, MODEL.transitions)


def use_lattices(path: Path) -> None:
    for _, each in archives.read_lattices(path):
        archives.write_lattices(f"ark:{os.devnull}", {"again": each})
        lattice.nbest(lattice.prune(each, 3.0), 2)
        lattice.frame_posteriors(lattice.determinize(each, 3.0))
        lattice.phone_segments(each, MODEL.transitions)


def use_alignments(path: Path) -> None:
    for _, alignment in archives.read_alignments(path):
        MODEL.transitions.check_paths(alignment)
        MODEL.transitions.segments(alignment)


TARGETS: list[tuple[Callable[[Path], Any], str]] = [
    (use_model, "exp/mono/final.mdl expected/final.mdl.txt"),
    (lambda path: context_tables(tree.read_tree(path), MODEL.transitions), "exp/mono/tree expected/tree.txt"),
    (use_graph, "data/lang/L.fst exp/mono/graph/HCLG.fst"),
    (use_lattices, "exp/mono_denlats/lat.1.gz expected/lat_noncompact.gz expected/lat.txt.gz"),
    (use_alignments, "exp/mono_ali/ali.1.gz expected/ali_pdfs.txt"),
    (lambda path: list(archives.read_features(path)), "tables/cm.ark tables/cm2.ark tables/plain.ark tables/text.ark"),
    (lambda path: list(archives.read_posteriors(path)), "expected/post_mpe.gz"),
    (accumulators.read_accumulators, "expected/mmi_den.acc"),
]


def try_input(data: bytes) -> None:
    path = WORK / f"input.{os.getpid()}"
    path.write_bytes(data[1:])
    parse, _ = TARGETS[int.from_bytes(data[:1], "big") % len(TARGETS)]
    with suppress(kaldi_dt.InputError):
        parse(path)


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    WORK.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", RuntimeWarning)
    corpus = Path(sys.argv[1])
    if not corpus.is_file():
        corpus.mkdir(exist_ok=True)
        for number, (_, names) in enumerate(TARGETS):
            for path in (TINY / name for name in names.split() if (TINY / name).exists()):
                data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
                seed = bytes([number]) + (data if len(data) < 8 * SEED_BYTES else data[:SEED_BYTES])
                (corpus / f"{number}.{path.name}").write_bytes(seed)
                try_input(seed)  # Compiles the kernels before libFuzzer's clock runs.
    atheris.Setup(sys.argv, try_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
