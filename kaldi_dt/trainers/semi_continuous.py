"""From alignments to a semi-continuous HMM: the first pass, the classes of states, and its directory."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.loading import load_corpus
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, FINAL_MODEL, pipeline_from
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import split_settings
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.chains import phone_hmms
from kaldi_dt.system.saving import SystemFiles, adaptation_files, files_of, save_system, text_files
from kaldi_dt.system.system import adaptation_after_training_on, load_system
from kaldi_dt.training.criterion import Corpus
from kaldi_dt.trees.polynomial.baum_welch import EmissionTrainer, iteration_title
from kaldi_dt.trees.polynomial.clustering import cluster_states
from kaldi_dt.trees.polynomial.first_pass import NUM_STREAMS, train_first_pass
from kaldi_dt.trees.polynomial.model import Projection, Schmm
from kaldi_dt.trees.polynomial.samples import corpus_moments, state_counts_and_mean
from kaldi_dt.trees.polynomial.training import StateClasses, apply_lda

_COUNTS_PER_GAUSSIAN = 200  # So many emission counts take the memory that `load_corpus` allows for one Gaussian.


class SchmmSettings(NamedTuple):
    """`schmm_dir`, unless empty, has a first pass to reuse."""

    codebook_size: int
    schmm_dir: str
    num_classes: int
    clustering: str
    splice_opts: str
    dim: int
    num_iters: int


class SchmmTraining:
    """The steps that every semi-continuous HMM takes. Making it checks the inputs, and `find_classes` starts the work.

    `pipeline` and `dim` describe the model's input. Over an adapted system that is the system's own, and the model has
    a `projection`. Otherwise it is the stored features until `find_classes`, and those after LDA from then on.
    """

    # These two are made by `find_classes`.
    corpus: Corpus
    emission_trainer: EmissionTrainer

    def __init__(self, work: Workspace, data: PathLike, lang: PathLike, ali: PathLike, settings: SchmmSettings) -> None:
        self._work = work
        self._settings = settings
        self.lang = LangDir(lang)
        self.ali = AliDir(ali, self.lang)
        self.start = load_system(self.ali.path)
        self.transitions = self.ali.transitions
        self._hmms = phone_hmms(self.start.tree, self.transitions, self_loop_scale=1.0)
        self._first_pass = self._read_first_pass(Path(settings.schmm_dir)) if settings.schmm_dir else None
        spliced = pipeline_from({"splice_opts": split_settings([("--splice-opts", settings.splice_opts)])})
        self._context = (spliced.left_context, spliced.right_context)
        self.adaptation = adaptation_after_training_on(self.ali.path)
        self.projection: Projection | None = None
        self.data = DataDir(data)
        stored = replace(self.start.pipeline, delta_order=0, matrix=None)
        self._stored_dim = _first_dim(FeatureSource(self.data, stored))
        if self.adaptation:
            self.pipeline = self.start.pipeline
            if not settings.splice_opts:  # These features have their context already.
                self._context = (0, 0)
            self.dim: int | None = self.start.scorer.dim
        else:
            self.pipeline = replace(stored, left_context=spliced.left_context, right_context=spliced.right_context)
            self.dim = self._stored_dim

    def _read_first_pass(self, folder: Path) -> Array:
        other = read_transitions(required_file(folder, FINAL_MODEL, "Give a directory made by train-schmm"))
        if not np.array_equal(other.tuples, self.transitions.tuples):
            remedy = "Run train-schmm on these alignments, or leave --schmm-dir out"
            raise InputError(f"its states are not those of {self.ali.path}", remedy, folder / FINAL_MODEL)
        return schmm_dir.read_first_pass(folder, self.transitions.num_pdfs)

    def find_classes(self) -> StateClasses:
        """Load the corpus, run the first pass, cluster the states, and move the corpus into the classes' LDA space."""
        work = self._work
        settings = self._settings
        pdf_of_id = self.transitions.ids.pdf
        corpus = self.corpus = self._load_corpus()
        self.emission_trainer = EmissionTrainer(
            corpus, self.transitions, self._hmms, settings.num_iters, work.checkpointed, self._report_iteration
        )
        counts, mean = state_counts_and_mean(corpus, pdf_of_id, self.transitions.num_pdfs)
        if np.count_nonzero(counts) < 2:
            raise InputError("the alignments have only one state", "Give more data", self.ali.path)
        if self._first_pass is None:
            self._first_pass = self._train_first_pass(min(self._stored_dim or 1, len(mean)), int(counts.sum()))

        cluster = partial(
            cluster_states, self._first_pass, counts, settings.clustering, settings.num_classes, self.start.tree
        )
        class_of_state, hierarchy = work.checkpointed("clustering", cluster)
        class_of_id = class_of_state[pdf_of_id]

        with error_context(self.data.path):
            matrix = apply_lda(corpus, class_of_id, mean, self._context, settings.dim, work.checkpointed)
        if self.adaptation:
            self.projection = Projection(*self._context, matrix)
        else:
            self.pipeline = replace(self.pipeline, matrix=matrix)
            self.dim = len(matrix)
        moments = work.checkpointed("moments", partial(corpus_moments, corpus, class_of_id))
        work.results |= {"pdfs": len(class_of_state), "classes": len(moments), "dim": len(matrix)}
        work.results["adapted"] = bool(self.adaptation)
        log.info("%d states make %d classes of %d dimensions.", len(class_of_state), len(moments), len(matrix))
        return StateClasses(class_of_state, hierarchy, matrix, moments)

    def _load_corpus(self) -> Corpus:
        """Leave room in memory for the emission counts of whichever pass has more codewords."""
        first_pass_codewords = NUM_STREAMS * self._settings.codebook_size
        second_pass_codewords = min(self._settings.num_classes, int(self.transitions.ids.pdf.max()))
        num_counts = self.transitions.num_pdfs * max(first_pass_codewords, second_pass_codewords)
        source = FeatureSource(self.data, self.pipeline, self.ali.transform_dir, self.dim)
        return load_corpus(
            self._work,
            source,
            self.transitions,
            self.ali,
            None,
            None,
            gaussians=num_counts // _COUNTS_PER_GAUSSIAN,
        )

    def _train_first_pass(self, dim: int, num_frames: int) -> Array:
        """Each state's emission vectors for all streams, side by side."""
        size = self._settings.codebook_size
        streams = train_first_pass(self.emission_trainer, self.corpus, dim, num_frames, size, self._work.workers.map)
        self._work.results["codebook_sizes"] = [len(stream.emissions.mean) for stream in streams]
        return np.hstack([stream.emissions.vectors() for stream in streams]).astype(np.float32)

    def _report_iteration(self, name: str, iteration: int, loglike: float) -> None:
        self._work.results.setdefault(name, []).append({"iteration": iteration, "loglike": loglike})
        log.info("%s: log-likelihood %.3f a frame", iteration_title(name, iteration), loglike)

    def write(self, folder: Path, model: Schmm, classes: StateClasses, boundaries: Array | None = None) -> None:
        """Write the model directory. A tree comes with the `boundaries` that shrink-tpc needs."""
        files = files_of(self.ali.path, "tree", "cmvn_opts") | files_of(self.lang.path, "phones.txt")
        if self.adaptation:
            files |= files_of(self.ali.path, *FEATURE_FILES) | adaptation_files(self.adaptation)
        else:
            files |= text_files({"splice_opts": self._settings.splice_opts})
            files["final.mat"] = partial(write_matrix, matrix=classes.matrix)
        files |= self._first_pass_file()
        self._work.results["model_bytes"] = save_semi_continuous(folder, model, self.transitions, boundaries, files)

    def write_start(self, folder: Path) -> None:
        """Write the system of the alignments as it is, with the first pass for train-tpc."""
        files = files_of(self.ali.path, "tree", "final.occs", *FEATURE_FILES) | files_of(self.lang.path, "phones.txt")
        files |= adaptation_files(self.adaptation) | self._first_pass_file()
        save_system(folder, self.start.model_file, files)

    def _first_pass_file(self) -> SystemFiles:
        assert self._first_pass is not None
        return {schmm_dir.FIRST_PASS: partial(schmm_dir.write_first_pass, vectors=self._first_pass)}


def _first_dim(source: FeatureSource) -> int | None:
    """The dimension of the first utterance that can be read, if there is one."""
    return next((feats.shape[1] for _, feats in source.read(source.keys) if not isinstance(feats, str)), None)


def save_semi_continuous(
    folder: Path, model: Schmm, transitions: TransitionModel, boundaries: Array | None, files: SystemFiles
) -> int:
    """Save the system, and return its model's size in bytes."""
    if boundaries is not None:
        files = files | {schmm_dir.BOUNDARIES: partial(schmm_dir.write_boundaries, boundaries=boundaries)}
    save_system(folder, (transitions, model), files)
    return (folder / schmm_dir.MODEL).stat().st_size
