"""What train-schmm and train-tpc share: the first pass, the classes, LDA, emission vectors and the directory."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.transforms import add_deltas, apply_transform, splice
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files, pipeline_from, read_checked_tree, read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.model import read_transitions, write_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import split_settings, write_lines
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.search.chains import phone_hmms
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, log
from kaldi_dt.stages.shared.training_data import load_corpus
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.projections import estimate_lda
from kaldi_dt.trees.polynomial import clustering, first_pass
from kaldi_dt.trees.polynomial.baum_welch import Stream, own_class_start, reestimate
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.emissions import Emissions
from kaldi_dt.trees.polynomial.gaussians import Codebook
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.samples import corpus_moments

_FRAMES_A_CLASS = 100  # On average, at least.
_SUMS_A_GAUSSIAN = 200  # So many emission counts take the memory that `load_corpus` reckons for one Gaussian.


@dataclass(frozen=True)
class SchmmOptions(DataPassOptions):
    preset: str = option("best", "paper changes the defaults to the literal method", choices=("best", "paper"))
    codebook_size: int = option(256, "Gaussians in each codebook of the first pass; fewer on a small corpus", least=1)
    schmm_dir: str = option("", "take the first pass from this directory, which has the same tree")
    num_classes: int = option(1024, "most classes that the states are clustered into", least=2)
    clustering: str = option(
        "clu2",
        "by entropy, with counts as they are (clu1), clipped (clu2) or after the phonetic tree (clu3); "
        "separability builds the tree over clu2's classes by how well a polynomial parts them",
        choices=("clu1", "clu2", "clu3", "separability"),
    )
    splice_opts: str = option("", "options of splice-feats, such as --left-context=3 --right-context=3")
    dim: int = option(32, "dimension after LDA, if the spliced frames have as many", least=1, below=101)
    num_iters: int = option(2, "iterations of forward-backward on the emission vectors, in each pass", least=1)


class Classes(NamedTuple):
    of_state: Array
    hierarchy: Hierarchy
    matrix: Array  # The LDA, with a last column that takes the mean away.
    moments: Array  # [class], after LDA.


class Trainer:
    """`classes` comes first. It leaves `corpus`, `pipeline` and `dim` with the features of the second pass."""

    def __init__(self, run: Run, data: PathLike, lang: PathLike, ali: PathLike, settings: SchmmOptions) -> None:
        self._run, self._lang, self._ali, self._settings = run, LangDir(lang), Path(ali), settings
        remedy = "Give a directory of alignments, such as exp/tri1_ali"
        self.transitions = transitions = read_transitions(required_file(self._ali, "final.mdl", remedy))
        self._lang.check_model(transitions, self._ali)
        self._tree = read_checked_tree(self._ali, transitions)
        self._hmms = phone_hmms(self._tree, transitions, self_loop_scale=1.0)
        self._vectors = self._earlier_first_pass(Path(settings.schmm_dir)) if settings.schmm_dir else None
        spliced = pipeline_from({"splice_opts": split_settings([("--splice-opts", settings.splice_opts)])})
        left, right = spliced.left_context, spliced.right_context
        self.pipeline = replace(
            read_pipeline(self._ali), delta_order=0, matrix=None, left_context=left, right_context=right
        )
        self._data = DataDir(data)
        first = FeatureSource(self._data, self.pipeline).read(self._data.feats)
        self.dim = next((feats.shape[1] for _, feats in first if not isinstance(feats, str)), None)

    def _earlier_first_pass(self, folder: Path) -> Array:
        other = read_transitions(required_file(folder, "final.mdl", "Give a directory made by train-schmm"))
        if not np.array_equal(other.tuples, self.transitions.tuples):
            remedy = "Run train-schmm on these alignments, or leave --schmm-dir out"
            raise InputError(f"its states are not those of {self._ali}", remedy, folder / "final.mdl")
        return schmm_dir.read_first_pass(folder, self.transitions.num_pdfs)

    def classes(self) -> Classes:
        run, settings, pdf_of_id = self._run, self._settings, self.transitions.ids.pdf
        sums = self.transitions.num_pdfs * max(4 * settings.codebook_size, min(settings.num_classes, pdf_of_id.max()))
        source = FeatureSource(self._data, self.pipeline, dim=self.dim)
        self.corpus = corpus = load_corpus(
            run, source, self.transitions, self._ali, None, None, gaussians=int(sums) // _SUMS_A_GAUSSIAN
        )
        counts, mean = self._counts_and_mean()
        if np.count_nonzero(counts) < 2:
            raise InputError("the alignments have only one state", "Give more data", self._ali)
        if self._vectors is None:
            self._vectors = self._first_pass(len(mean), int(counts.sum()))
        of_state, hierarchy = run.remember("Clustering", partial(self._cluster, self._vectors, counts))

        spliced = partial(splice, left=self.pipeline.left_context, right=self.pipeline.right_context)
        centre = spliced(mean[None])[0]
        with error_context(self._data.path):
            dim, view = min(settings.dim, len(centre)), lambda feats: spliced(feats) - centre
            directions = run.remember("LDA", lambda: estimate_lda(corpus, view, of_state[pdf_of_id], dim))
        matrix = np.column_stack([directions, -directions @ centre]).astype(np.float32)
        corpus.rewrite(lambda u: u._replace(feats=apply_transform(spliced(u.feats), matrix)), "Applying LDA")
        self.pipeline, self.dim = replace(self.pipeline, matrix=matrix), dim
        moments = run.remember("Moments", lambda: corpus_moments(corpus, of_state[pdf_of_id]))
        if settings.clustering == "separability":
            hierarchy = run.remember("Separability", lambda: clustering.by_separability(moments))
        run.results |= {"pdfs": len(of_state), "classes": len(moments), "dim": dim}
        log.info("%d states make %d classes of %d dimensions.", len(of_state), len(moments), dim)
        return Classes(of_state, hierarchy, matrix, moments)

    def _counts_and_mean(self) -> tuple[Array, Array]:
        pdf_of_id, num_pdfs = self.transitions.ids.pdf, self.transitions.num_pdfs

        def over_batch(batch: list[Utterance]) -> list[Array]:
            counts = [np.bincount(pdf_of_id[u.alignment], minlength=num_pdfs) for u in batch]
            sums = [u.feats.sum(axis=0, dtype=np.float64) for u in batch]
            return [np.append(sum(counts), sum(sums))] if batch else []

        rows = [row for more in self.corpus.map(over_batch, "Counting frames") for row in more]
        counts, sums = np.split(np.sum(rows, axis=0), [num_pdfs])
        return counts, (sums / counts.sum()).astype(np.float32)

    def _first_pass(self, dim: int, frames: int) -> Array:
        run, size = self._run, self._settings.codebook_size
        self.corpus.rewrite(lambda u: u._replace(feats=add_deltas(u.feats)), "Adding deltas")

        def codebooks() -> list[Stream]:
            sample = first_pass.sample_frames(self.corpus, first_pass.FRAMES_A_CODEWORD * size / frames)
            start = partial(
                first_pass.untrained_stream, sample, codebook_size=size, num_states=self.transitions.num_pdfs
            )
            return list(run.workers.map(start, first_pass.stream_columns(dim), "Codebooks"))

        streams = self._iterate("first_pass", run.remember("Codebooks", codebooks), first=0)
        self.corpus.rewrite(lambda u: u._replace(feats=u.feats[:, :dim].copy()), "Removing deltas")
        run.results["codebook_sizes"] = [len(stream.emissions.mean) for stream in streams]
        return np.hstack([stream.emissions.vectors() for stream in streams]).astype(np.float32)

    def _iterate(self, name: str, streams: list[Stream], first: int) -> list[Stream]:
        """Iteration 0 takes the states from the alignments."""
        for number in range(first, self._settings.num_iters + 1):
            title = f"{name.replace('_', ' ').capitalize()}, iteration {number}"
            step = partial(reestimate, self.corpus, self.transitions, self._hmms if number else None, streams, title)
            emissions, loglike = self._run.remember(title, step)
            streams = [stream._replace(emissions=own) for stream, own in zip(streams, emissions, strict=True)]
            self._run.results.setdefault(name, []).append({"iteration": number, "loglike": loglike})
            log.info("%s: log-likelihood %.3f a frame", title, loglike)
        return streams

    def _cluster(self, vectors: Array, counts: Array) -> tuple[Array, Hierarchy]:
        """A state without frames is put with the most frequent one; it will get the mean emission vector."""
        kind, seen = self._settings.clustering, np.flatnonzero(counts)
        wanted = max(min(self._settings.num_classes, len(seen), int(counts.sum()) // _FRAMES_A_CLASS), 2)
        rows = clustering.entropy_rows(vectors[seen], counts[seen], clipped=kind != "clu1")
        groups = clustering.phonetic_groups(self._tree, seen, rows, wanted) if kind == "clu3" else None
        hierarchy, labels = Hierarchy.from_merges(clustering.entropy_merges(rows, groups)).cut(wanted - 1)
        of_state = np.full(len(counts), labels[counts[seen].argmax()])
        of_state[seen] = labels
        return of_state, hierarchy

    def emissions(self, classifier: Codebook | PolynomialTree, classes: Classes) -> Emissions:
        start = Stream(np.arange(classifier.dim), classifier, own_class_start(classes.of_state))
        return self._iterate("second_pass", [start], first=1)[0].emissions

    def write(self, model: Schmm, classes: Classes, boundaries: Array | None = None) -> None:
        folder = self._run.dir
        clear_system(folder)
        copy_files(self._ali, folder, ("tree", "cmvn_opts"))
        copy_files(self._lang.path, folder, ("phones.txt",))
        write_lines(folder / "splice_opts", [self._settings.splice_opts])
        write_matrix(folder / "final.mat", classes.matrix)
        assert self._vectors is not None
        schmm_dir.write_first_pass(folder, self._vectors)
        finish_system(self._run, model, self.transitions, boundaries)


def clear_system(folder: Path) -> None:
    """`final.mdl` goes first and comes last, so a directory that has one is complete."""
    for name in ("final.mdl", "final.alimdl", "final.occs", *FEATURE_FILES, schmm_dir.FIRST_PASS, schmm_dir.BOUNDARIES):
        (folder / name).unlink(missing_ok=True)


def finish_system(run: Run, model: Schmm, transitions: TransitionModel, boundaries: Array | None) -> None:
    if boundaries is not None:
        schmm_dir.write_boundaries(run.dir, boundaries)
    schmm_dir.write_schmm(run.dir, model)
    write_transitions(run.dir / "final.mdl", transitions)
    run.results["model_bytes"] = (run.dir / schmm_dir.MODEL).stat().st_size
