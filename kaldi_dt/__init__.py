"""Discriminative training for Kaldi GMM-HMM systems, and Kaldi's files as NumPy arrays.

The public interface is this `__all__` and that of `kaldi_dt.lattice`. Names load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kaldi_dt.stages.registry import STAGES

# Type checkers and editors cannot follow `__getattr__`, so they get the same names from these imports.
if TYPE_CHECKING:
    from kaldi_dt.acoustic.gmm import Model as Model
    from kaldi_dt.errors import InputError as InputError
    from kaldi_dt.errors import UsageError as UsageError
    from kaldi_dt.io.dirs.feature_source import read_model_features as read_model_features
    from kaldi_dt.io.kaldi.accumulators import Accumulators as Accumulators
    from kaldi_dt.io.kaldi.accumulators import read_accumulators as read_accumulators
    from kaldi_dt.io.kaldi.accumulators import write_accumulators as write_accumulators
    from kaldi_dt.io.kaldi.archives import read_alignments as read_alignments
    from kaldi_dt.io.kaldi.archives import read_features as read_features
    from kaldi_dt.io.kaldi.archives import read_lattices as read_lattices
    from kaldi_dt.io.kaldi.archives import read_posteriors as read_posteriors
    from kaldi_dt.io.kaldi.archives import read_vectors as read_vectors
    from kaldi_dt.io.kaldi.archives import write_alignments as write_alignments
    from kaldi_dt.io.kaldi.archives import write_features as write_features
    from kaldi_dt.io.kaldi.archives import write_lattices as write_lattices
    from kaldi_dt.io.kaldi.archives import write_posteriors as write_posteriors
    from kaldi_dt.io.kaldi.archives import write_vectors as write_vectors
    from kaldi_dt.io.kaldi.matrices import read_matrix as read_matrix
    from kaldi_dt.io.kaldi.matrices import write_matrix as write_matrix
    from kaldi_dt.io.kaldi.model import read_model as read_model
    from kaldi_dt.io.kaldi.model import write_model as write_model
    from kaldi_dt.io.kaldi.tree import read_tree as read_tree
    from kaldi_dt.io.kaldi.tree import write_tree as write_tree
    from kaldi_dt.lattice.lattice import Lattice as Lattice
    from kaldi_dt.recognizer.recognizer import Recognizer as Recognizer
    from kaldi_dt.recognizer.recognizer import load as load
    from kaldi_dt.recognizer.results import Transcript as Transcript
    from kaldi_dt.recognizer.symbols import Symbols as Symbols
    from kaldi_dt.stages.data.build_const_arpa_lm import build_const_arpa_lm as build_const_arpa_lm
    from kaldi_dt.stages.data.compute_cmvn_stats import compute_cmvn_stats as compute_cmvn_stats
    from kaldi_dt.stages.data.export_lhotse import export_lhotse as export_lhotse
    from kaldi_dt.stages.data.format_lm import format_lm as format_lm
    from kaldi_dt.stages.data.g2p import g2p as g2p
    from kaldi_dt.stages.data.import_corpus import import_corpus as import_corpus
    from kaldi_dt.stages.data.import_lhotse import import_lhotse as import_lhotse
    from kaldi_dt.stages.data.learn_prons import learn_prons as learn_prons
    from kaldi_dt.stages.data.make_encoder_feats import make_encoder_feats as make_encoder_feats
    from kaldi_dt.stages.data.make_fbank import make_fbank as make_fbank
    from kaldi_dt.stages.data.make_mfcc import make_mfcc as make_mfcc
    from kaldi_dt.stages.data.make_mfcc_pitch import make_mfcc_pitch as make_mfcc_pitch
    from kaldi_dt.stages.data.perturb_speed import perturb_speed as perturb_speed
    from kaldi_dt.stages.data.prepare_lang import prepare_lang as prepare_lang
    from kaldi_dt.stages.data.train_g2p import train_g2p as train_g2p
    from kaldi_dt.stages.data.train_lm import train_lm as train_lm
    from kaldi_dt.stages.decoding.classify import classify as classify
    from kaldi_dt.stages.decoding.compute_loglikes import compute_loglikes as compute_loglikes
    from kaldi_dt.stages.decoding.decode import decode as decode
    from kaldi_dt.stages.decoding.decode_fmllr import decode_fmllr as decode_fmllr
    from kaldi_dt.stages.decoding.get_ctm import get_ctm as get_ctm
    from kaldi_dt.stages.decoding.lm_rescore import lm_rescore as lm_rescore
    from kaldi_dt.stages.decoding.mkgraph import mkgraph as mkgraph
    from kaldi_dt.stages.decoding.rescore_lattices import rescore_lattices as rescore_lattices
    from kaldi_dt.stages.decoding.score import score as score
    from kaldi_dt.stages.discriminative.make_denlats import make_denlats as make_denlats
    from kaldi_dt.stages.discriminative.train_mce import train_mce as train_mce
    from kaldi_dt.stages.discriminative.train_mmi import train_mmi as train_mmi
    from kaldi_dt.stages.discriminative.train_mpe import train_mpe as train_mpe
    from kaldi_dt.stages.discriminative.train_pmce import train_pmce as train_pmce
    from kaldi_dt.stages.gdt.train_gdt import train_gdt as train_gdt
    from kaldi_dt.stages.ml.align import align as align
    from kaldi_dt.stages.ml.align_fmllr import align_fmllr as align_fmllr
    from kaldi_dt.stages.ml.train_deltas import train_deltas as train_deltas
    from kaldi_dt.stages.ml.train_lda_mllt import train_lda_mllt as train_lda_mllt
    from kaldi_dt.stages.ml.train_mono import train_mono as train_mono
    from kaldi_dt.stages.ml.train_sat import train_sat as train_sat
    from kaldi_dt.stages.nnet.train_nnet import train_nnet as train_nnet
    from kaldi_dt.stages.polynomial.shrink_tpc import shrink_tpc as shrink_tpc
    from kaldi_dt.stages.polynomial.train_schmm import train_schmm as train_schmm
    from kaldi_dt.stages.polynomial.train_tpc import train_tpc as train_tpc
    from kaldi_dt.stages.reporting.check import check as check
    from kaldi_dt.stages.reporting.report import report as report
    from kaldi_dt.stages.setup.compile import compile as compile
    from kaldi_dt.stages.turnkey.adapt import adapt as adapt
    from kaldi_dt.stages.turnkey.export_model import export_model as export_model
    from kaldi_dt.stages.turnkey.extend_model import extend_model as extend_model
    from kaldi_dt.stages.turnkey.force_align import force_align as force_align
    from kaldi_dt.stages.turnkey.overlay import overlay as overlay
    from kaldi_dt.stages.turnkey.score_alignments import score_alignments as score_alignments
    from kaldi_dt.stages.turnkey.score_transcripts import score_transcripts as score_transcripts
    from kaldi_dt.stages.turnkey.train import train as train
    from kaldi_dt.stages.turnkey.transcribe import transcribe as transcribe
    from kaldi_dt.stages.vfr.append_attributes import append_attributes as append_attributes
    from kaldi_dt.stages.vfr.decode_crf import decode_crf as decode_crf
    from kaldi_dt.stages.vfr.make_box_feats import make_box_feats as make_box_feats
    from kaldi_dt.stages.vfr.make_vfr_feats import make_vfr_feats as make_vfr_feats
    from kaldi_dt.stages.vfr.retime_ali import retime_ali as retime_ali
    from kaldi_dt.stages.vfr.train_attributes import train_attributes as train_attributes
    from kaldi_dt.stages.vfr.train_crf import train_crf as train_crf
    from kaldi_dt.stages.vfr.train_vfr import train_vfr as train_vfr
    from kaldi_dt.stages.weighting.train_weight_tree import train_weight_tree as train_weight_tree
    from kaldi_dt.trainers.from_arrays import fit_pmce as fit_pmce

__version__ = "0.3.0"

# The public names that are not stages, by the module that defines them. The registry has the stages.
_NAMES_BY_MODULE = {
    "kaldi_dt.acoustic.gmm": ["Model"],
    "kaldi_dt.errors": ["InputError", "UsageError"],
    "kaldi_dt.io.dirs.feature_source": ["read_model_features"],
    "kaldi_dt.io.kaldi.accumulators": ["Accumulators", "read_accumulators", "write_accumulators"],
    "kaldi_dt.io.kaldi.archives": [
        "read_alignments",
        "read_features",
        "read_lattices",
        "read_posteriors",
        "read_vectors",
        "write_alignments",
        "write_features",
        "write_lattices",
        "write_posteriors",
        "write_vectors",
    ],
    "kaldi_dt.io.kaldi.matrices": ["read_matrix", "write_matrix"],
    "kaldi_dt.io.kaldi.model": ["read_model", "write_model"],
    "kaldi_dt.io.kaldi.tree": ["read_tree", "write_tree"],
    "kaldi_dt.lattice.lattice": ["Lattice"],
    "kaldi_dt.recognizer.recognizer": ["Recognizer", "load"],
    "kaldi_dt.recognizer.results": ["Transcript"],
    "kaldi_dt.recognizer.symbols": ["Symbols"],
    "kaldi_dt.trainers.from_arrays": ["fit_pmce"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
_MODULE_OF |= {stage.function_name: stage.module for stage in STAGES.values()}

if not TYPE_CHECKING:  # A type checker would take a computed list for an empty one.
    __all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name == "lattice":
        return importlib.import_module("kaldi_dt.lattice")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'kaldi_dt' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return [*_MODULE_OF, "__version__", "lattice"]
