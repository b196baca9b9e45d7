"""Lattices as flat arrays, and the operations on them.

The functions here check their arguments. Code inside the package imports the unchecked ones from their modules.
"""

from kaldi_dt.lattice.interface import (
    arc_posteriors,
    best_path,
    depth,
    determinize,
    frame_posteriors,
    nbest,
    oracle_errors,
    phone_segments,
    prune,
    rescore,
)
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import LatticePath
from kaldi_dt.lattice.phones import PhoneSegments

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
