"""From an earlier system's alignments to a new tree and its first model: what the stages after train-mono share."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.acoustic.topology import Hmm
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import parse_settings, read_text, split_settings
from kaldi_dt.limits import CONTEXT_WIDTH
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.ml_training import MlOptions, ScheduleOptions
from kaldi_dt.training.context_stats import context_stats, convert_alignments
from kaldi_dt.training.initialisation import model_of_tree
from kaldi_dt.training.ml import Estimate
from kaldi_dt.training.projections import estimate_mllt, speech_pdfs, transform_corpus, transform_means
from kaldi_dt.training.tree_building import grow_tree, phone_questions

_TRIPHONES = {"context_width": 3, "central_position": 1}


@dataclass(frozen=True)
class ContextTreeOptions(ScheduleOptions):
    """The options of every stage that trains a context-dependent model."""

    beam: float = option(10.0, "beam of the search for an alignment", above=0)
    cluster_thresh: float = option(
        -1.0, "merge the tree's leaves where that loses less log-likelihood than this; -1 is the weakest split's gain"
    )
    context_opts: str = option(
        "", "phonetic context of the tree, such as --context-width=5 --central-position=2; triphones by default"
    )

    def context(self) -> tuple[int, int]:
        """The width of the context window, and the position of the phone itself in it."""
        given = split_settings([("--context-opts", self.context_opts)])
        context = _TRIPHONES | parse_settings(given, dict.fromkeys(_TRIPHONES, int))
        width, central = context["context_width"], context["central_position"]
        if not 0 <= central < width <= CONTEXT_WIDTH:
            raise UsageError(f"The central position must lie within a context width of at most {CONTEXT_WIDTH}.")
        return width, central


@dataclass(frozen=True)
class ContextOptions(ContextTreeOptions, MlOptions):
    """The options of the stages that train a context-dependent model on features of their own choice."""


def model_size(num_leaves: int | str, tot_gauss: int | str) -> tuple[int, int]:
    """The numbers of leaves and of Gaussians, checked. They may come from the command line as text."""
    are_numbers = all(str(value).isascii() and str(value).isdigit() for value in (num_leaves, tot_gauss))
    if not are_numbers or not 0 < int(num_leaves) <= int(tot_gauss):
        raise UsageError(
            f"Expected a number of leaves and at least as many Gaussians, not {num_leaves} and {tot_gauss}."
        )
    return int(num_leaves), int(tot_gauss)


def earlier_alignments(ali: PathLike, lang: LangDir, with_gmms: bool = False) -> AliDir:
    """Open the alignments to train from. To be converted, they need HMMs with the arcs of the lang dir's."""
    ali_dir = AliDir(ali, lang, with_gmms)
    for phone in lang.topology.phones:
        if _destinations(lang.topology[phone]) != _destinations(ali_dir.transitions.topology[phone]):
            cause = f"phone {phone} has another HMM than in {ali_dir.path}"
            raise InputError(cause, "Run train-mono and align with this lang dir", lang.path / "topo")
    return ali_dir


def warn_of_other_cmvn(ali_dir: AliDir, settings: MlOptions) -> None:
    """CMVN options are not inherited from the alignments, which is easy to overlook."""
    path = ali_dir.path / "cmvn_opts"
    if path.exists() and not settings.option_files()["cmvn_opts"] and (theirs := read_text(path).strip()):
        log.warning("The options in %s (%s) are not used here. Give --cmvn-opts to keep them.", path, theirs)


def _destinations(hmm: Hmm) -> list[list[int]]:
    return [[destination for destination, _ in state.transitions] for state in hmm]


def start_with_tree(
    corpus: AlignedCorpus,
    old: TransitionModel,
    lang: LangDir,
    num_leaves: int,
    settings: ContextTreeOptions,
    tree: ContextTree | None = None,
) -> tuple[ContextTree, Estimate]:
    """Grow a tree unless one is given, and return it with its first model.

    The corpus's alignments, which are of the model `old`, are converted to the new one, and its graphs are compiled.
    """
    width, central = (tree.context_width, tree.central_position) if tree else settings.context()
    with error_context(lang.path):
        context_independent = lang.integers("phones/context_indep.csl")
        stats = context_stats(corpus.corpus, old, width, central, context_independent)
    if tree is None:
        questions = phone_questions(stats, central, lang.phone_rows("phones/sets.int", complete=True))
        questions += lang.phone_rows("phones/extra_questions.int")
        tree = grow_tree(stats, central, lang.roots, questions, lang.topology, num_leaves, settings.cluster_thresh)
        log.info("The tree has %d leaves.", tree.num_pdfs)
    start = model_of_tree(tree, lang.topology, stats, num_gaussians=num_leaves)
    convert_alignments(corpus.corpus, old, start.model.transitions, tree)
    corpus.compile_graphs(tree, start.model.transitions)
    return tree, start


@dataclass
class Mllt:
    """MLLT during training. Its `rotate` is a `FeatureUpdate` for `run_schedule`."""

    corpus: AlignedCorpus
    lang: LangDir
    iterations: set[int]  # Those that estimate a transform.
    num_frames: int  # The size of the corpus.
    matrix: Array  # Makes the corpus's current features from spliced frames, and ends up as final.mat.

    def rotate(self, number: int, model: Model) -> Model:
        """If `number` is one of `iterations`, estimate MLLT and apply it to the corpus, `matrix` and the model."""
        if number not in self.iterations:
            return model
        pdf_of_id = speech_pdfs(model.transitions, self.lang.silence)
        estimate = partial(estimate_mllt, self.corpus.corpus, model.gmms, pdf_of_id, self.num_frames)
        transform = self.corpus.run.checkpointed(("mllt", number), estimate).astype(np.float32)
        self.matrix = transform @ self.matrix
        transform_corpus(self.corpus.corpus, transform, "Applying MLLT")
        return transform_means(model, transform)
