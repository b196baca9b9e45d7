"""Discriminative training for Kaldi GMM-HMM systems, and Kaldi's files as NumPy arrays.

The public interface is this `__all__` and that of `kaldi_dt.lattice`. Names load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kaldi_dt.stages.registry import STAGES

if TYPE_CHECKING:
    from kaldi_dt.acoustic.gmm import Model
    from kaldi_dt.errors import InputError, UsageError
    from kaldi_dt.io.dirs.feature_source import read_model_features
    from kaldi_dt.io.kaldi.accumulators import Accumulators, read_accumulators, write_accumulators
    from kaldi_dt.io.kaldi.archives import (
        read_alignments,
        read_features,
        read_lattices,
        read_posteriors,
        read_vectors,
        write_alignments,
        write_features,
        write_lattices,
        write_posteriors,
        write_vectors,
    )
    from kaldi_dt.io.kaldi.matrices import read_matrix, write_matrix
    from kaldi_dt.io.kaldi.model import read_model, write_model
    from kaldi_dt.io.kaldi.tree import read_tree, write_tree
    from kaldi_dt.lattice.lattice import Lattice
    from kaldi_dt.stages.data.compute_cmvn_stats import compute_cmvn_stats
    from kaldi_dt.stages.data.export_lhotse import export_lhotse
    from kaldi_dt.stages.data.format_lm import format_lm
    from kaldi_dt.stages.data.import_lhotse import import_lhotse
    from kaldi_dt.stages.data.make_fbank import make_fbank
    from kaldi_dt.stages.data.make_mfcc import make_mfcc
    from kaldi_dt.stages.data.prepare_lang import prepare_lang
    from kaldi_dt.stages.decoding.classify import classify
    from kaldi_dt.stages.decoding.compute_loglikes import compute_loglikes
    from kaldi_dt.stages.decoding.decode import decode
    from kaldi_dt.stages.decoding.mkgraph import mkgraph
    from kaldi_dt.stages.decoding.rescore_lattices import rescore_lattices
    from kaldi_dt.stages.decoding.score import score
    from kaldi_dt.stages.discriminative.make_denlats import make_denlats
    from kaldi_dt.stages.discriminative.train_mce import train_mce
    from kaldi_dt.stages.discriminative.train_mmi import train_mmi
    from kaldi_dt.stages.discriminative.train_mpe import train_mpe
    from kaldi_dt.stages.discriminative.train_pmce import train_pmce
    from kaldi_dt.stages.gdt.train_gdt import train_gdt
    from kaldi_dt.stages.ml.align import align
    from kaldi_dt.stages.ml.train_deltas import train_deltas
    from kaldi_dt.stages.ml.train_lda_mllt import train_lda_mllt
    from kaldi_dt.stages.ml.train_mono import train_mono
    from kaldi_dt.stages.polynomial.shrink_tpc import shrink_tpc
    from kaldi_dt.stages.polynomial.train_schmm import train_schmm
    from kaldi_dt.stages.polynomial.train_tpc import train_tpc
    from kaldi_dt.stages.reporting.check import check
    from kaldi_dt.stages.reporting.report import report
    from kaldi_dt.stages.vfr.append_attributes import append_attributes
    from kaldi_dt.stages.vfr.decode_crf import decode_crf
    from kaldi_dt.stages.vfr.make_box_feats import make_box_feats
    from kaldi_dt.stages.vfr.make_vfr_feats import make_vfr_feats
    from kaldi_dt.stages.vfr.retime_ali import retime_ali
    from kaldi_dt.stages.vfr.train_attributes import train_attributes
    from kaldi_dt.stages.vfr.train_crf import train_crf
    from kaldi_dt.stages.vfr.train_vfr import train_vfr
    from kaldi_dt.stages.weighting.train_weight_tree import train_weight_tree

__version__ = "0.1.0"
__all__ = [
    "Accumulators",
    "InputError",
    "Lattice",
    "Model",
    "UsageError",
    "align",
    "append_attributes",
    "check",
    "classify",
    "compute_cmvn_stats",
    "compute_loglikes",
    "decode",
    "decode_crf",
    "export_lhotse",
    "format_lm",
    "import_lhotse",
    "make_box_feats",
    "make_denlats",
    "make_fbank",
    "make_mfcc",
    "make_vfr_feats",
    "mkgraph",
    "prepare_lang",
    "read_accumulators",
    "read_alignments",
    "read_features",
    "read_lattices",
    "read_matrix",
    "read_model",
    "read_model_features",
    "read_posteriors",
    "read_tree",
    "read_vectors",
    "report",
    "rescore_lattices",
    "retime_ali",
    "score",
    "shrink_tpc",
    "train_attributes",
    "train_crf",
    "train_deltas",
    "train_gdt",
    "train_lda_mllt",
    "train_mce",
    "train_mmi",
    "train_mono",
    "train_mpe",
    "train_pmce",
    "train_schmm",
    "train_tpc",
    "train_vfr",
    "train_weight_tree",
    "write_accumulators",
    "write_alignments",
    "write_features",
    "write_lattices",
    "write_matrix",
    "write_model",
    "write_posteriors",
    "write_tree",
    "write_vectors",
]
# Every other public name is a stage, which the registry finds.
_HOMES = {
    "acoustic.gmm": "Model",
    "errors": "InputError UsageError",
    "io.kaldi.accumulators": "Accumulators read_accumulators write_accumulators",
    "io.kaldi.archives": "read_alignments read_features read_lattices read_posteriors read_vectors "
    "write_alignments write_features write_lattices write_posteriors write_vectors",
    "io.dirs.feature_source": "read_model_features",
    "io.kaldi.matrices": "read_matrix write_matrix",
    "io.kaldi.model": "read_model write_model",
    "io.kaldi.tree": "read_tree write_tree",
    "lattice.lattice": "Lattice",
}


def __getattr__(name: str) -> Any:
    if name == "lattice":
        return importlib.import_module("kaldi_dt.lattice")
    if name not in __all__:
        raise AttributeError(f"module 'kaldi_dt' has no attribute {name!r}")
    if stage := STAGES.get(name.replace("_", "-")):
        return stage.load()
    home = next(module for module, names in _HOMES.items() if name in names.split())
    return getattr(importlib.import_module(f"kaldi_dt.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "lattice"]
