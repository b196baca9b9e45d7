"""The stage around the iteration loop, which every criterion shares: inputs, checkpoints and choice on dev."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.model import read_model, write_model
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.adapted_dir import ALIGNMENT_MODEL, adaptation_after_training_on, write_adaptation_models
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, log, stage_run
from kaldi_dt.stages.shared.dev_set import AdaptedDevSetOptions, DevSet
from kaldi_dt.stages.shared.training_data import load_corpus
from kaldi_dt.training.criterion import Corpus, Criterion, Metrics, Utterance
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.held_out import held_out_keys
from kaldi_dt.training.jackknife import Jackknife, has_overtrained
from kaldi_dt.training.loop import iterate


@dataclasses.dataclass(frozen=True)
class _IterationOptions(DataPassOptions):
    num_iters: int = option(4, "number of iterations of extended Baum-Welch", least=0)
    acwt: float = option(0.1, "scale of acoustic log-likelihoods against graph costs", above=0)
    stage: int = option(0, "start at this iteration, from the STAGE.mdl of an earlier run")


@dataclasses.dataclass(frozen=True)
class TrainingOptions(AdaptedDevSetOptions, _IterationOptions):
    """The options of every discriminative stage. With `--dev-data`, the model that is best on it is `final.mdl`."""


class Inputs:
    """The directories of a training stage, checked against each other."""

    def __init__(
        self, data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike | None, with_gmms: bool = True
    ) -> None:
        self.data = DataDir(data)
        self.lang = LangDir(lang)
        self.ali = AliDir(ali, self.lang, with_gmms)
        self.denlats = Path(denlats) if denlats else None
        self.transitions = self.ali.transitions
        # The tree is read even if the criterion has no use for it, since a wrong one would be copied to the output.
        self.tree = self.ali.tree
        self.adaptation = adaptation_after_training_on(self.ali.path)
        if not self.adaptation and (self.ali.path / ALIGNMENT_MODEL).exists():
            log.warning("%s has an adapted model but no trans.1, so training is on unadapted features.", ali)
        if self.denlats:
            check_same_phones(self.lang.path / "phones.txt", self.denlats)

    @cached_property
    def transcripts(self) -> dict[str, Array]:
        """The word ids of each utterance."""
        return {key: self.lang.word_ids(words) for key, words in self.data.text.items()}


@dataclasses.dataclass(frozen=True)
class HeldOutJudging:
    """How speakers of the training data judge each update before they are trained on."""

    share: float
    expected_errors: Callable[[Utterance[Any], FrameScores], float]
    choices: Sequence[Ebw]
    stop_early: bool


@dataclasses.dataclass(frozen=True)
class Method:
    """What sets one discriminative stage apart: its criterion and the settings of its update."""

    criterion: Criterion[Any]
    update: Ebw
    needs_transcripts: bool = False
    judging: HeldOutJudging | None = None


def train(
    stage: str,
    settings: TrainingOptions,
    directories: tuple[PathLike, PathLike, PathLike, PathLike | None],
    exp: PathLike,
    make_method: Callable[[Inputs], Method],
) -> Results:
    """Run a discriminative stage with the method that `make_method` builds from its inputs.

    `directories` are data, lang, ali and denlats. `results.json` is written after each model, and is the checkpoint
    from which a stopped run goes on.
    """
    input_dirs = dict(zip(("data", "lang", "ali", "denlats"), directories, strict=True))
    with stage_run(stage, settings, exp, input_dirs) as run:
        inputs = Inputs(*directories)
        model = inputs.ali.model
        method = make_method(inputs)
        measure_on_dev = dev_measure(run, settings, inputs, model.gmms.dim)
        source = FeatureSource(inputs.data, inputs.ali.pipeline, inputs.ali.transform_dir, model.gmms.dim)
        transcripts = inputs.transcripts if method.needs_transcripts else None
        corpus = load_corpus(run, source, model, inputs.ali, inputs.denlats, transcripts)
        run.results["adapted"] = inputs.adaptation is not None
        run.results["fingerprint"] = run.fingerprint(but=("num_iters", "stop_early"))
        first, iterations, dev = _resume_point(run, settings)
        if measure_on_dev and not dev:
            dev.append(measure_on_dev(0, model.gmms))
        run.results |= method.criterion.prepare(corpus, model.gmms) | {"iterations": iterations, "dev": dev}
        start_directory(run, inputs, first)
        jackknife = _jackknife(method.judging, inputs.data, corpus)
        stop_early = bool(method.judging and method.judging.stop_early)
        if first:
            model = read_model(run.dir / f"{first}.mdl")
        for number in range(first, settings.num_iters):
            if stop_early and _has_overtrained(iterations):
                break
            if jackknife:
                model, metrics = _judged_iteration(run, jackknife, model, method.criterion, corpus, iterations, number)
            else:
                gmms, metrics = iterate(model.gmms, method.criterion, method.update, corpus, number)
                model = Model(model.transitions, gmms)
            write_model(run.dir / f"{number + 1}.mdl", model)
            iterations.append({"iteration": number, **metrics})
            line = _describe(number, metrics)
            write_lines(run.dir / f"objf.{number}.log", [line])
            log.info("%s", line)
            if measure_on_dev:
                dev.append(measure_on_dev(number + 1, model.gmms))
            write_results(run.dir, run.record(finished=False))
        return _finish(run, settings, stopped=stop_early and _has_overtrained(iterations))


def _jackknife(judging: HeldOutJudging | None, data: DataDir, corpus: Corpus[Any]) -> Jackknife | None:
    """None if nothing is to be judged, or there is only one utterance."""
    if not judging:
        return None
    batches = corpus.map(lambda batch: {each.key: len(each.feats) for each in batch}, "Choosing held-out speakers")
    lengths = {key: length for batch in batches for key, length in batch.items()}
    keys = held_out_keys(lengths, data.utt2spk, data.utt2uniq, judging.share)
    return Jackknife(frozenset(keys), judging.expected_errors, judging.choices) if keys else None


def _judged_iteration(
    run: Run,
    jackknife: Jackknife,
    model: Model,
    criterion: Criterion[Any],
    corpus: Corpus[Any],
    earlier: list[Metrics],
    number: int,
) -> tuple[Model, Metrics]:
    """The next model, and the metrics of this one. `N.twin` is the twin of `N.mdl`, from which a later run goes on."""
    twin_file = run.dir / f"{number}.twin"
    if earlier and twin_file.exists():
        twin, loss = read_model(twin_file).gmms, earlier[-1]["held_out_loss_after"]
    else:
        twin = jackknife.first_twin(model.gmms, model.transitions.ids.pdf, corpus)
        loss = float(jackknife.losses([twin], corpus)[0])
    step = jackknife.iterate(model.gmms, twin, criterion, corpus, number, loss)
    write_model(run.dir / f"{number + 1}.twin", Model(model.transitions, step.twin))
    return Model(model.transitions, step.gmms), step.metrics


def _has_overtrained(iterations: list[Metrics]) -> bool:
    """Whether the iterations were judged, and the last has cost the held-out speakers much of their gain."""
    judged = [each for each in iterations if "held_out_loss" in each]
    return bool(judged) and has_overtrained(
        [judged[0]["held_out_loss"], *(each["held_out_loss_after"] for each in judged)]
    )


def _finish(run: Run, settings: TrainingOptions, stopped: bool) -> Results:
    """Choose `final.mdl`. If training `stopped` early, it is the model before the last."""
    dev, done = run.results["dev"], len(run.results["iterations"])
    if dev:
        best, reason = min(dev, key=lambda entry: entry["errors"])["model"], ", the best on dev"
    elif stopped:
        best, reason = done - 1, ": the held-out speakers got worse after it"
        for number in range(done + 1, settings.num_iters + 1):  # Recipes decode iterations by their numbers.
            copy_file(run.dir / f"{best}.mdl", run.dir / f"{number}.mdl")
    else:
        best, reason = settings.num_iters, ""
    copy_file(run.dir / f"{best}.mdl", run.dir / "final.mdl")
    run.results["final_iteration"] = best
    return run.finish(f"final.mdl is {best}.mdl{reason}.")


def _describe(number: int, metrics: Results) -> str:
    errors = f", {metrics['token_errors']} of {metrics['tokens']} tokens wrong" if "tokens" in metrics else ""
    judged = "; held out, {held_out_loss:.1f} expected errors became {held_out_loss_after:.1f}"
    held_out = judged.format(**metrics) if "held_out_loss" in metrics else ""
    return f"Iteration {number}: objf was {metrics['objective']:.6f}{errors}{held_out}"


def dev_measure(
    run: Run, settings: TrainingOptions, inputs: Inputs, dim: int
) -> Callable[[int, Scorer], Results] | None:
    """A function from a model's number and the model to its errors on dev, or None without `--dev-data`."""
    if not settings.dev_data:
        return None
    ali = inputs.ali
    if settings.dev_transform_dir and not inputs.adaptation:
        log.warning("--dev-transform-dir is applied, but training is without transforms: %s has none.", ali.path)
    dev = DevSet.from_options(settings, ali.transitions, ali.path, ali.pipeline, dim, settings.acwt)

    def measure(number: int, scorer: Scorer) -> Results:
        if inputs.adaptation and not settings.dev_transform_dir:
            dev.adapt(run, inputs.adaptation, ali.path)  # It waits until the training data is known to be good.
        # Training moves the scale of a network's scores much further than that of Gaussians.
        errors = (dev.errors if isinstance(scorer, DiagGmms) else dev.errors_at_best_weights)(scorer, run.workers)
        log.info("%d.mdl on dev: %s", number, errors)
        return {"model": number, **errors.metrics()}

    return measure


def _resume_point(run: Run, settings: TrainingOptions) -> tuple[int, list[Any], list[Any]]:
    """The first iteration to run, and the metrics and the dev errors from before it."""
    earlier = read_results(run.dir)
    same_inputs = earlier.get("fingerprint") == run.results["fingerprint"]
    first = len(earlier["iterations"]) if same_inputs and not earlier["finished"] else 0
    if settings.stage > 0:
        first = settings.stage
        if earlier and not same_inputs:
            raise InputError(
                "the inputs or options have changed since it was written",
                "Start again without --stage",
                run.dir,
            )
        if settings.dev_data and len(earlier.get("dev", ())) <= min(first, settings.num_iters):
            raise InputError("the earlier models were not measured on dev", "Start again without --stage", run.dir)
    first = min(first, settings.num_iters)
    if first == 0:
        return 0, [], []
    required_file(run.dir, f"{first}.mdl", "Give a lower --stage, or start again in an empty directory")
    log.info("Going on from %d.mdl.", first)
    iterations = [entry for entry in earlier.get("iterations", []) if entry["iteration"] < first]
    return first, iterations, earlier.get("dev", [])[: first + 1]


def _is_outdated(name: str, first: int) -> bool:
    """Whether a file of an earlier run comes from iteration `first` or a later one."""
    model = re.fullmatch(r"([0-9]+)\.(mdl|twin)", name)
    if model:
        return int(model[1]) > first
    objective = re.fullmatch(r"objf\.([0-9]+)\.log", name)
    if objective:
        return int(objective[1]) >= first
    return name == "final.mdl"


def start_directory(run: Run, inputs: Inputs, first: int) -> None:
    """Remove outdated models and copy the system's files.

    It is called only once all input is known to be good, so a mistake never costs an earlier model.
    """
    write_results(run.dir, run.record(finished=False))
    for path in run.dir.iterdir():
        if _is_outdated(path.name, first):
            path.unlink()
    copy_files(inputs.ali.path, run.dir, ("tree", *FEATURE_FILES))
    copy_files(inputs.lang.path, run.dir, ("phones.txt",))
    copy_file(inputs.ali.model_file, run.dir / "0.mdl")
    write_adaptation_models(run.dir, inputs.adaptation)
    write_lines(run.dir / "num_jobs", [len(inputs.ali.archives)])
