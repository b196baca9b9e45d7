"""From an earlier system's alignments to a new tree and its first model."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.acoustic.topology import Hmm
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.training.context_stats import context_stats, convert_alignments
from kaldi_dt.training.initialisation import model_of_tree
from kaldi_dt.training.ml import Estimate
from kaldi_dt.training.projections import estimate_mllt, speech_pdfs, transform_corpus, transform_means
from kaldi_dt.training.tree_building import grow_tree, phone_questions


class TreeShape(NamedTuple):
    """Leaves are merged where that loses less log-likelihood than `cluster_thresh`; -1 is the weakest split's gain."""

    num_leaves: int
    context_width: int = 3
    central_position: int = 1
    cluster_thresh: float = -1.0


def earlier_alignments(ali: PathLike, lang: LangDir) -> AliDir:
    """Open the alignments to train from. To be converted, they need HMMs with the arcs of the lang dir's."""
    ali_dir = AliDir(ali, lang)
    for phone in lang.topology.phones:
        if _destinations(lang.topology[phone]) != _destinations(ali_dir.transitions.topology[phone]):
            cause = f"phone {phone} has another HMM than in {ali_dir.path}"
            raise InputError(cause, "Run train-mono and align with this lang dir", lang.path / "topo")
    return ali_dir


def _destinations(hmm: Hmm) -> list[list[int]]:
    return [[destination for destination, _ in state.transitions] for state in hmm]


def start_with_tree(
    corpus: AlignedCorpus,
    old: TransitionModel,
    lang: LangDir,
    shape: TreeShape,
    tree: ContextTree | None = None,
) -> tuple[ContextTree, Estimate]:
    """Grow a tree unless one is given, and return it with its first model.

    The corpus's alignments, which are of the model `old`, are converted to the new one, and its graphs are compiled.
    """
    width, central = (tree or shape).context_width, (tree or shape).central_position
    with error_context(lang.path):
        context_independent = lang.integers("phones/context_indep.csl")
        stats = context_stats(corpus.corpus, old, width, central, context_independent)
    if tree is None:
        questions = phone_questions(stats, central, lang.phone_rows("phones/sets.int", complete=True))
        questions += lang.phone_rows("phones/extra_questions.int")
        tree = grow_tree(stats, central, lang.roots, questions, lang.topology, shape.num_leaves, shape.cluster_thresh)
        log.info("The tree has %d leaves.", tree.num_pdfs)
    start = model_of_tree(tree, lang.topology, stats, num_gaussians=shape.num_leaves)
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
        transform = self.corpus.work.checkpointed(("mllt", number), estimate).astype(np.float32)
        self.matrix = transform @ self.matrix
        transform_corpus(self.corpus.corpus, transform, "Applying MLLT")
        return transform_means(model, transform)
