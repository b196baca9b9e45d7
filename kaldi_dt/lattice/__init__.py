"""Lattices as flat arrays, and the operations on them."""

from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import LatticePath, best_path, depth, nbest, oracle_errors, prune
from kaldi_dt.lattice.phones import PhoneSegments, phone_segments
from kaldi_dt.lattice.posteriors import arc_posteriors, frame_posteriors
from kaldi_dt.lattice.rescoring import rescore

__all__ = [
    "Lattice",
    "LatticePath",
    "PhoneSegments",
    "arc_posteriors",
    "best_path",
    "depth",
    "determinize",
    "frame_posteriors",
    "nbest",
    "oracle_errors",
    "phone_segments",
    "prune",
    "rescore",
]
