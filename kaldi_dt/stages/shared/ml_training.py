"""The schedule of Kaldi's maximum-likelihood scripts: re-estimate, mix up, now and then realign."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, FULL_LDA, copy_files, pipeline_from
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.model import write_model
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.text import flag, read_lines, split_settings, write_lines
from kaldi_dt.io.kaldi.tree import write_tree
from kaldi_dt.io.kaldi.writer import Writer, encode
from kaldi_dt.jobs.journal import Checkpoint
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import Run, log
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.transcripts import AlignerOptions
from kaldi_dt.training.ml import Estimate, mix_up, reestimate

_REPORT_EVERY = 5  # Other iterations are reported in the log file only.

# From an iteration's number and the model, to the model that the iteration starts from. It may rewrite the features.
FeatureUpdate = Callable[[int, Model], Model]
# Takes what `mix_up` takes: the GMMs, the occupancy of each pdf, the total number of Gaussians, the power and a seed.
MixUp = Callable[[DiagGmms, Array, int, float, int], DiagGmms]


def iteration_numbers(name: str, text: str) -> set[int]:
    """The numbers in `text`, which is the value of the option `name`, such as "10 20 30"."""
    if not re.fullmatch(r"[0-9 ,]*", text):
        raise UsageError(f"{flag(name)} takes numbers with spaces between, not {text!r}.")
    return {int(number) for number in text.replace(",", " ").split()}


@dataclass(frozen=True)
class ScheduleOptions(AlignerOptions):
    """The options of every maximum-likelihood stage."""

    num_iters: int = option(35, "number of iterations of EM", least=1)
    max_iter_inc: int = option(25, "last iteration that adds Gaussians", least=1)
    realign_iters: str = option("10 20 30", "iterations that begin by aligning the data again")
    power: float = option(0.25, "exponent on a pdf's number of frames that gives its share of the Gaussians", least=0)
    stage: int = option(0, "do the iterations from this one on again, though an unfinished run has done them")

    def __post_init__(self) -> None:
        iteration_numbers("realign_iters", self.realign_iters)

    @property
    def last_iteration(self) -> int:
        """The number of the last iteration of EM."""
        return self.num_iters - 1

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        for name in ("realign_iters", "mllt_iters", "fmllr_iters"):  # Only some stages have the last two.
            if min(iteration_numbers(name, getattr(self, name, "")), default=0) > self.last_iteration:
                reasons[name] = f"the last iteration is {self.last_iteration}"
        if not getattr(self, "train_tree", True):
            reasons |= dict.fromkeys(("cluster_thresh", "context_opts"), "--train-tree false grows no tree")
        return reasons


@dataclass(frozen=True)
class MlOptions(ScheduleOptions):
    """The options of the maximum-likelihood stages that choose their own features."""

    cmvn_opts: str = option("", "options of Kaldi's apply-cmvn, such as --norm-vars=true")
    norm_vars: bool = option(False, "normalise the features' variances too; short for --cmvn-opts --norm-vars=true")

    def option_files(self) -> dict[str, str]:
        """The name and text of each file that tells later stages how the model's features are made."""
        cmvn_opts = f"--norm-vars=true {self.cmvn_opts}" if self.norm_vars else self.cmvn_opts
        files = {"cmvn_opts": cmvn_opts.strip()}
        for name in ("delta_opts", "splice_opts"):  # A stage's options have one or both of these.
            if hasattr(self, name):
                files[name] = getattr(self, name)
        return files

    def pipeline(self) -> Pipeline:
        """The feature pipeline that `option_files` describe."""
        settings = {name: split_settings([(flag(name), text)]) for name, text in self.option_files().items()}
        return pipeline_from(settings)


def delta_opts_for(data: PathLike, given: str) -> str:
    """`given`, or else the data dir's `delta_opts`, by which features that have their deltas already say so."""
    path = Path(data, "delta_opts")
    if given or not path.exists():
        return given
    return " ".join(line for _, line in read_lines(path))


def run_schedule(
    run: Run,
    corpus: AlignedCorpus,
    start: Estimate,
    settings: ScheduleOptions,
    gaussians: tuple[int, int],
    beam: Callable[[int], float],
    before_update: FeatureUpdate | None = None,
    mix: MixUp = mix_up,
    jacobian: Callable[[], float] = lambda: 0.0,
) -> Estimate:
    """Run iterations 1 to `num_iters` - 1 from `start`, and record their metrics in `run.results["iterations"]`.

    Each iteration aligns again if it is in `realign_iters`, calls `before_update`, takes an EM step and mixes up.
    `gaussians` are the totals to start from and to end with, and `beam` gives each iteration's alignment beam.
    `jacobian` gives what the features' current transforms add to the reported log-likelihood of a frame.

    When an unfinished run is resumed, its EM steps are read back and most of its alignments are not made again.
    `before_update` is still called on every iteration, so it must estimate its transforms inside `run.checkpointed`.
    """
    first_total, last_total = gaussians
    increment = int((last_total - first_total) / settings.max_iter_inc)
    first_new = _first_new_iteration(run, settings)
    realign_iters = _realignments_needed(settings, first_new)
    metrics = run.results.setdefault("iterations", [])
    estimate = start
    for number in range(1, settings.num_iters):
        model = estimate.model
        if number in realign_iters:
            corpus.align(model, beam(number))
        with error_context(run.results["inputs"]["data"]):
            if before_update:
                model = before_update(number, model)
            em_step = partial(reestimate, model, corpus.corpus, f"Iteration {number}")
            estimate = run.checkpointed(_checkpoint(number), em_step)

        total = first_total + increment * min(number - 1, settings.max_iter_inc)
        gmms = mix(estimate.model.gmms, estimate.occupancy, total, settings.power, number)
        estimate = estimate._replace(model=Model(estimate.model.transitions, gmms))

        loglike = estimate.loglike + jacobian()
        metrics.append({"iteration": number, "loglike": loglike, "gaussians": len(gmms.weights)})
        level = logging.INFO if number % _REPORT_EVERY == 0 and number >= first_new else logging.DEBUG
        message = "Iteration %d of %d: log-likelihood %.3f a frame, %d Gaussians"
        log.log(level, message, number, settings.num_iters, loglike, len(gmms.weights))
    return estimate


def _checkpoint(iteration: int) -> Checkpoint:
    return ("em", iteration)


def _first_new_iteration(run: Run, settings: ScheduleOptions) -> int:
    """The first iteration without a checkpoint, after those from `--stage` on have been discarded."""
    journal = run.workers.journal
    first = 1
    while journal.has(_checkpoint(first)):
        first += 1
    if settings.stage <= 0:
        return first
    if min(settings.stage, settings.num_iters) > first:
        cause = f"--stage {settings.stage} needs an unfinished run on the same inputs and options that got so far"
        raise InputError(cause, "Leave --stage out: training goes on by itself from what was finished", run.dir)
    for number in range(settings.stage, first):
        journal.place(_checkpoint(number)).unlink()
    return min(first, settings.stage)


def _realignments_needed(settings: ScheduleOptions, first_new: int) -> set[int]:
    """`realign_iters`, less those whose alignments would be replaced before the iteration `first_new` uses any."""
    iterations = iteration_numbers("realign_iters", settings.realign_iters)
    until_first_use = sorted(number for number in iterations if number <= min(first_new, settings.num_iters - 1))
    return iterations - set(until_first_use[:-1])


def write_system(
    run: Run,
    corpus: AlignedCorpus,
    estimate: Estimate,
    tree: ContextTree,
    lang: LangDir,
    settings: MlOptions,
    num_jobs: int,
    matrix: Array | None = None,
    before_model: Callable[[], list[str]] | None = None,
) -> Results:
    """`write_model_dir` for a stage whose `settings` choose the features, with `matrix` as `final.mat`.

    `before_model` may check the other files and add its own. It returns lines for the summary.
    """

    def write_own_files() -> list[str]:
        for name, text in settings.option_files().items():
            write_lines(run.dir / name, [text])
        if matrix is not None:
            write_matrix(run.dir / "final.mat", matrix.astype(np.float32))
        return before_model() if before_model else []

    return write_model_dir(run, corpus, estimate, tree, lang, num_jobs, write_own_files)


def write_model_dir(
    run: Run,
    corpus: AlignedCorpus,
    estimate: Estimate,
    tree: ContextTree,
    lang: LangDir,
    num_jobs: int,
    write_own_files: Callable[[], list[str]],
) -> Results:
    """Write the model directory, with `num_jobs` archives of alignments and of graphs, and finish the run.

    An old `final.mdl` is removed first and the new one is written last, so a directory that has one is complete.
    `write_own_files` adds the files that say how the features are made, and returns lines for the summary.
    """
    corpus.write(num_jobs, outdated=("final.mdl", "final.alimdl", *FEATURE_FILES, FULL_LDA))
    corpus.write_graphs(num_jobs)
    copy_files(lang.path, run.dir, ("phones.txt",))
    write_tree(run.dir / "tree", tree)
    write_bytes(run.dir / "final.occs", encode(Writer.vector, estimate.occupancy.astype(np.float32), binary=True))
    summary = write_own_files()
    write_model(run.dir / "final.mdl", estimate.model)
    gmms = estimate.model.gmms
    run.results |= {"pdfs": gmms.num_pdfs, "gaussians": len(gmms.weights)}
    return run.finish(*summary, f"{gmms.num_pdfs} pdfs with {len(gmms.weights)} Gaussians.")
