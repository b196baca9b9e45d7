"""The schedule of Kaldi's maximum-likelihood scripts: re-estimate, mix up, now and then realign."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files, pipeline_from
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.model import write_model
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.text import flag, read_lines, split_settings, write_lines
from kaldi_dt.io.kaldi.tree import write_tree
from kaldi_dt.io.kaldi.writer import Writer, encode
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import Run, log
from kaldi_dt.stages.shared.aligning import AlignedCorpus, AlignerOptions
from kaldi_dt.training.ml import Estimate, mix_up, reestimate

_REPORT_EVERY = 5


def iteration_numbers(name: str, text: str) -> set[int]:
    if not re.fullmatch(r"[0-9 ,]*", text):
        raise UsageError(f"{flag(name)} takes numbers with spaces between, not {text!r}.")
    return set(map(int, text.replace(",", " ").split()))


@dataclass(frozen=True)
class MlOptions(AlignerOptions):
    num_iters: int = option(35, "iterations of EM", least=1)
    max_iter_inc: int = option(25, "last iteration that adds Gaussians", least=1)
    realign_iters: str = option("10 20 30", "iterations that begin by aligning again")
    power: float = option(0.25, "a pdf's share of the Gaussians follows its frames to this power", least=0)
    cmvn_opts: str = option("", "options of apply-cmvn, such as --norm-vars=true")
    norm_vars: bool = option(False, "short for --cmvn-opts --norm-vars=true")
    stage: int = option(0, "do the iterations from this one on again, though an unfinished run has done them")

    def __post_init__(self) -> None:
        iteration_numbers("realign_iters", self.realign_iters)

    def option_files(self) -> dict[str, str]:
        files = {"cmvn_opts": ("--norm-vars=true " * self.norm_vars + self.cmvn_opts).strip()}
        return files | {name: getattr(self, name) for name in ("delta_opts", "splice_opts") if hasattr(self, name)}

    def pipeline(self) -> Pipeline:
        return pipeline_from({name: split_settings([(flag(name), text)]) for name, text in self.option_files().items()})


def delta_opts_for(data: PathLike, given: str) -> str:
    """Features that have their deltas already say so in their data dir."""
    path = Path(data, "delta_opts")
    return given or (" ".join(line for _, line in read_lines(path)) if path.exists() else "")


def run_schedule(
    run: Run,
    corpus: AlignedCorpus,
    start: Estimate,
    settings: MlOptions,
    gaussians: tuple[int, int],
    beam: Callable[[int], float],
    before_update: Callable[[int, Model], Model] = lambda number, model: model,
    mix: Callable[[DiagGmms, Array, int, float, int], DiagGmms] = mix_up,
) -> Estimate:
    """`gaussians` are the numbers to start from and to end with; `beam` gives each iteration's."""
    estimate, target, metrics = start, gaussians[0], run.results.setdefault("iterations", [])
    step = int((gaussians[1] - target) / settings.max_iter_inc)
    realign = iteration_numbers("realign_iters", settings.realign_iters)
    first = _first_iteration(run, settings)
    # Of the iterations that are done, only the last alignment is still needed.
    realign -= set(sorted(number for number in realign if number <= min(first, settings.num_iters - 1))[:-1])
    for number in range(1, settings.num_iters):
        if number in realign:
            corpus.align(estimate.model, beam(number))
        with error_context(run.results["inputs"]["data"]):
            title, model = f"Iteration {number}", before_update(number, estimate.model)
            estimate = run.remember(title, partial(reestimate, model, corpus.corpus, title))
        gmms = mix(estimate.model.gmms, estimate.occupancy, target, settings.power, number)
        estimate = estimate._replace(model=Model(estimate.model.transitions, gmms))
        target += step * (number <= settings.max_iter_inc)
        metrics.append({"iteration": number, "loglike": estimate.loglike, "gaussians": len(gmms.weights)})
        say = log.info if number % _REPORT_EVERY == 0 and number >= first else log.debug
        say(
            "Iteration %d of %d: log-likelihood %.3f a frame, %d Gaussians",
            number,
            settings.num_iters,
            estimate.loglike,
            len(gmms.weights),
        )
    return estimate


def _first_iteration(run: Run, settings: MlOptions) -> int:
    journal = run.workers.journal
    first = next(number for number in itertools.count(1) if not journal.has(f"Iteration {number}"))
    if min(settings.stage, settings.num_iters) > first:
        cause = f"--stage {settings.stage} needs an unfinished run on the same inputs and options that got so far"
        raise InputError(cause, "Leave --stage out: training goes on by itself from what was finished", run.dir)
    for number in range(settings.stage, first) if settings.stage > 0 else ():
        journal.place(f"Iteration {number}").unlink()
    return min(first, settings.stage) if settings.stage > 0 else first


def write_system(
    run: Run,
    corpus: AlignedCorpus,
    estimate: Estimate,
    tree: ContextTree,
    lang: LangDir,
    settings: MlOptions,
    num_jobs: int,
    matrix: Array | None = None,
    before_model: Callable[[], list[str]] = list,
) -> Results:
    """`final.mdl` goes first and comes last, so a directory that has one is complete.

    `before_model` may check the other files and add its own. It returns lines for the summary.
    """
    summary = corpus.write(num_jobs, last=("final.mdl", "final.alimdl", *FEATURE_FILES))
    for name, text in settings.option_files().items():
        write_lines(run.dir / name, [text])
    if matrix is not None:
        write_matrix(run.dir / "final.mat", matrix.astype(np.float32))
    copy_files(lang.path, run.dir, ("phones.txt",))
    write_tree(run.dir / "tree", tree)
    write_bytes(run.dir / "final.occs", encode(Writer.vector, estimate.occupancy.astype(np.float32), binary=True))
    summary += before_model()
    write_model(run.dir / "final.mdl", estimate.model)
    gmms = estimate.model.gmms
    run.results |= {"pdfs": gmms.num_pdfs, "gaussians": len(gmms.weights)}
    return run.finish(*summary, f"{gmms.num_pdfs} pdfs with {len(gmms.weights)} Gaussians.")
