"""From an earlier system's alignments to a new tree and its first model: what the stages after train-mono share."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.context import context_tables
from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.text import parse_settings, split_settings
from kaldi_dt.limits import CONTEXT_WIDTH
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.ml_training import MlOptions
from kaldi_dt.training.context_stats import context_stats, convert_alignment
from kaldi_dt.training.ml import Estimate, mix_up
from kaldi_dt.training.projections import NO_CLASS, estimate_mllt
from kaldi_dt.training.tree_building import grow_tree, initial_gmms, initial_transitions, phone_questions

_FIRST_POWER = 0.2  # Kaldi's first mixing up does not use --power.


@dataclass(frozen=True)
class ContextOptions(MlOptions):
    beam: float = option(10.0, "alignment beam", above=0)
    cluster_thresh: float = option(-1.0, "merge leaves that lose less than this; -1 is the weakest split's gain")
    context_opts: str = option("", "such as --context-width=5 --central-position=2; triphones otherwise")

    def context(self) -> tuple[int, int]:
        given = parse_settings(
            split_settings([("--context-opts", self.context_opts)]),
            {"context_width": int, "central_position": int},
        )
        width, central = given.get("context_width", 3), given.get("central_position", 1)
        if not 0 <= central < width <= CONTEXT_WIDTH:
            raise UsageError(f"The central position must lie within a context width of at most {CONTEXT_WIDTH}.")
        return width, central


def model_size(num_leaves: int | str, tot_gauss: int | str) -> tuple[int, int]:
    if not all(str(value).isascii() and str(value).isdigit() for value in (num_leaves, tot_gauss)) or not 0 < int(
        num_leaves
    ) <= int(tot_gauss):
        raise UsageError(
            f"Expected a number of leaves and at least as many Gaussians, not {num_leaves} and {tot_gauss}."
        )
    return int(num_leaves), int(tot_gauss)


def earlier_transitions(ali: Path, lang: LangDir) -> TransitionModel:
    transitions = read_transitions(
        required_file(ali, "final.mdl", "Give a directory of alignments, such as exp/mono_ali")
    )
    lang.check_model(transitions, ali)
    for phone in lang.topology.phones:
        ours, theirs = (
            [[move[0] for move in state.transitions] for state in each[phone]]
            for each in (lang.topology, transitions.topology)
        )
        if ours != theirs:
            raise InputError(
                f"phone {phone} has another HMM than in {ali}",
                "Run train-mono and align with this lang dir",
                lang.path / "topo",
            )
    return transitions


def start_with_tree(
    corpus: AlignedCorpus,
    old: TransitionModel,
    lang: LangDir,
    num_leaves: int,
    settings: ContextOptions,
    tree: ContextTree | None = None,
) -> tuple[ContextTree, Estimate]:
    """Grow a tree unless one is given, and move the corpus's alignments and graphs to it."""
    width, central = (tree.context_width, tree.central_position) if tree else settings.context()
    with error_context(lang.path):
        context_free = lang.integers("phones/context_indep.csl")
        data = context_stats(corpus.corpus, old, width, central, context_free)
    if tree is None:
        questions = phone_questions(data, central, lang.phone_rows("phones/sets.int", complete=True))
        questions += lang.phone_rows("phones/extra_questions.int")
        tree = grow_tree(data, central, lang.roots, questions, lang.topology, num_leaves, settings.cluster_thresh)
        log.info("The tree has %d leaves.", tree.num_pdfs)
    transitions, (gmms, occupancy) = initial_transitions(tree, lang.topology), initial_gmms(tree, data)
    tables = context_tables(tree, transitions)
    corpus.corpus.rewrite(
        lambda u: u._replace(alignment=convert_alignment(u.alignment, old, transitions, tables)),
        "Converting alignments",
    )
    corpus.compile_graphs(tree, transitions)
    return tree, Estimate(Model(transitions, mix_up(gmms, occupancy, num_leaves, _FIRST_POWER, seed=0)), occupancy, 0.0)


def speech_pdfs(transitions: TransitionModel, lang: LangDir) -> Array:
    return np.where(np.isin(transitions.ids.phone, lang.silence), NO_CLASS, transitions.ids.pdf)


@dataclass
class Mllt:
    """On each of `iterations`, rotates the corpus's features, the model, and the `matrix` that made the features."""

    corpus: AlignedCorpus
    lang: LangDir
    iterations: set[int]
    num_frames: int
    matrix: Array

    def rotate(self, number: int, model: Model) -> Model:
        if number not in self.iterations:
            return model
        gmms, corpus = model.gmms, self.corpus.corpus
        estimate = partial(estimate_mllt, corpus, gmms, speech_pdfs(model.transitions, self.lang), self.num_frames)
        rotation = self.corpus.run.remember(f"MLLT {number}", estimate).astype(np.float32)
        self.matrix = rotation @ self.matrix
        corpus.rewrite(lambda u: u._replace(feats=apply_transform(u.feats, rotation)), "Applying MLLT")
        rotated = DiagGmms.from_moments(gmms.offsets, gmms.weights, gmms.means @ rotation.T, gmms.variances)
        return Model(model.transitions, rotated)
