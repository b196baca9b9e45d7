"""The options of the maximum-likelihood stages."""

import re
from dataclasses import dataclass
from pathlib import Path

from kaldi_dt.errors import UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.exp_dir import pipeline_from
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import flag, parse_settings, read_lines, read_text, split_settings
from kaldi_dt.limits import CONTEXT_WIDTH
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.ml.align_options import AlignerOptions
from kaldi_dt.trainers.context_tree import TreeShape
from kaldi_dt.trainers.ml_schedule import MlSchedule

_TRIPHONES = {"context_width": 3, "central_position": 1}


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

    @property
    def schedule(self) -> MlSchedule:
        """These options as `run_schedule` takes them."""
        realign_iters = iteration_numbers("realign_iters", self.realign_iters)
        return MlSchedule(self.num_iters, self.max_iter_inc, realign_iters, self.power, self.stage)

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


def data_opts(data: PathLike, name: str, given: str) -> str:
    """`given`, or else the data dir's `delta_opts` or `splice_opts`, by which features that need neither say so."""
    path = Path(data, name)
    if given or not path.exists():
        return given
    return " ".join(line for _, line in read_lines(path))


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

    def tree_shape(self, num_leaves: int) -> TreeShape:
        """These options as `start_with_tree` takes them."""
        given = split_settings([("--context-opts", self.context_opts)])
        context = _TRIPHONES | parse_settings(given, dict.fromkeys(_TRIPHONES, int))
        width, central = context["context_width"], context["central_position"]
        if not 0 <= central < width <= CONTEXT_WIDTH:
            raise UsageError(f"The central position must lie within a context width of at most {CONTEXT_WIDTH}.")
        return TreeShape(num_leaves, width, central, self.cluster_thresh)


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


def warn_of_other_cmvn(ali_dir: AliDir, settings: MlOptions) -> None:
    """CMVN options are not inherited from the alignments, which is easy to overlook."""
    path = ali_dir.path / "cmvn_opts"
    if path.exists() and not settings.option_files()["cmvn_opts"] and (theirs := read_text(path).strip()):
        log.warning("The options in %s (%s) are not used here. Give --cmvn-opts to keep them.", path, theirs)
