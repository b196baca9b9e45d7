"""The stage around the iteration loop, which every criterion shares: inputs, checkpoints and choice on dev."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.adapted_dir import write_adaptation_models
from kaldi_dt.io.models.guarantee import GUARANTEE
from kaldi_dt.io.models.schmm_dir import MODEL as SCHMM_FILE
from kaldi_dt.io.models.scorers import copy_model
from kaldi_dt.nnet.network import Network
from kaldi_dt.stages.discriminative.guided_trainer import GuidedTrainer
from kaldi_dt.stages.discriminative.inputs import Inputs, Method
from kaldi_dt.stages.discriminative.trainers import GmmTrainer, SchmmTrainer, Trainer
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, log, stage_run
from kaldi_dt.stages.shared.dev_set import AdaptedDevSetOptions, DevSet
from kaldi_dt.stages.shared.training_data import load_corpus
from kaldi_dt.training.criterion import Corpus
from kaldi_dt.trees.polynomial.model import Schmm


@dataclasses.dataclass(frozen=True)
class _IterationOptions(DataPassOptions):
    num_iters: int = option(4, "number of iterations of extended Baum-Welch", least=0)
    acwt: float = option(0.1, "scale of acoustic log-likelihoods against graph costs", above=0)
    stage: int = option(0, "start at this iteration, from the STAGE.mdl of an earlier run")


@dataclasses.dataclass(frozen=True)
class TrainingOptions(AdaptedDevSetOptions, _IterationOptions):
    """The options of every discriminative stage. With `--dev-data`, the model that is best on it is `final.mdl`."""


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
        method = make_method(inputs)
        measure_on_dev = dev_measure(run, settings, inputs)
        corpus = _load_corpus(run, inputs, method)
        run.results["adapted"] = inputs.adaptation is not None
        run.results["fingerprint"] = run.fingerprint(but=("num_iters", "stop_early"))
        first, iterations, dev = _resume_point(run, settings)
        if measure_on_dev and not dev:
            dev.append(measure_on_dev(0, inputs.start))
        run.results |= method.criterion.prepare(corpus, inputs.start) | {"iterations": iterations, "dev": dev}
        trainer = _trainer(run, settings, inputs, method, corpus)
        start_directory(run, inputs, first)
        if first:
            trainer.resume(first)
        for number in range(first, settings.num_iters):
            if trainer.has_overtrained(iterations):
                break
            scorer, metrics = trainer.iterate(number, iterations)
            iterations.append({"iteration": number, **metrics})
            line = _describe(number, metrics)
            write_lines(run.dir / f"objf.{number}.log", [line])
            log.info("%s", line)
            if measure_on_dev:
                dev.append(measure_on_dev(number + 1, scorer))
            write_results(run.dir, run.record(finished=False))
        return _finish(run, settings, trainer)


def _load_corpus(run: Run, inputs: Inputs, method: Method) -> Corpus[Any]:
    ali = inputs.ali
    source = FeatureSource(inputs.data, ali.pipeline, ali.transform_dir, inputs.start.dim)
    transcripts = inputs.transcripts if method.needs_transcripts else None
    if isinstance(inputs.start, Schmm):
        gaussians = inputs.start.classifier.coefficients.size // inputs.start.dim  # Diagonal ones of as many values.
        return load_corpus(run, source, ali.transitions, ali, inputs.denlats, transcripts, gaussians)
    return load_corpus(run, source, ali.model, ali, inputs.denlats, transcripts)


def _trainer(run: Run, settings: TrainingOptions, inputs: Inputs, method: Method, corpus: Corpus[Any]) -> Trainer:
    if isinstance(inputs.start, Schmm):
        return SchmmTrainer(run.dir, inputs, method, corpus, inputs.start)
    if method.guide:
        return GuidedTrainer(run, settings, inputs, method, corpus)
    return GmmTrainer(run.dir, inputs, method, corpus)


def _finish(run: Run, settings: TrainingOptions, trainer: Trainer) -> Results:
    """Choose `final.mdl`. If training stopped early, it is the model before the last."""
    dev = run.results["dev"]
    iterations = run.results["iterations"]
    summary: list[str] = []
    if isinstance(trainer, GuidedTrainer):
        best, summary = trainer.choose()
        reason = ", which has the fewest chosen errors within the limits"
    elif dev:
        best = min(dev, key=lambda entry: entry["errors"])["model"]
        reason = ", the best on dev"
    elif trainer.has_overtrained(iterations):
        best = len(iterations) - 1
        reason = ": the held-out speakers got worse after it"
        for number in range(best + 2, settings.num_iters + 1):  # Recipes decode iterations by their numbers.
            copy_model(run.dir / f"{best}.mdl", run.dir / f"{number}.mdl")
    else:
        best = settings.num_iters
        reason = ""
    copy_model(run.dir / f"{best}.mdl", run.dir / "final.mdl")
    run.results["final_iteration"] = best
    return run.finish(*summary, f"final.mdl is {best}.mdl{reason}.")


def _describe(number: int, metrics: Results) -> str:
    errors = f", {metrics['token_errors']} of {metrics['tokens']} tokens wrong" if "tokens" in metrics else ""
    judged = "; held out, {held_out_loss:.1f} expected errors became {held_out_loss_after:.1f}"
    held_out = judged.format(**metrics) if "held_out_loss" in metrics else ""
    return f"Iteration {number}: objf was {metrics['objective']:.6f}{errors}{held_out}"


def dev_measure(run: Run, settings: TrainingOptions, inputs: Inputs) -> Callable[[int, Scorer], Results] | None:
    """A function from a model's number and the model to its errors on dev, or None without `--dev-graph`."""
    if not settings.dev_graph:
        return None
    ali = inputs.ali
    if settings.dev_transform_dir and not inputs.adaptation:
        log.warning("--dev-transform-dir is applied, but training is without transforms: %s has none.", ali.path)
    dev = DevSet.from_options(settings, ali.transitions, ali.path, ali.pipeline, inputs.start.dim, settings.acwt)

    def measure(number: int, scorer: Scorer) -> Results:
        if inputs.adaptation and not settings.dev_transform_dir:
            dev.adapt(run, inputs.adaptation, ali.path)  # It waits until the training data is known to be good.
        # Training moves the scale of a network's scores much further than that of Gaussians.
        errors = (dev.errors_at_best_weights if isinstance(scorer, Network) else dev.errors)(scorer, run.workers)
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
        if settings.dev_graph and len(earlier.get("dev", ())) <= min(first, settings.num_iters):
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
    model = re.fullmatch(r"([0-9]+)\.(mdl|twin|schmm\.npz)", name)
    if model:
        return int(model[1]) > first
    objective = re.fullmatch(r"objf\.([0-9]+)\.log", name)
    if objective:
        return int(objective[1]) >= first
    return name in ("final.mdl", SCHMM_FILE, GUARANTEE)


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
    copy_model(inputs.ali.model_file, run.dir / "0.mdl")
    write_adaptation_models(run.dir, inputs.adaptation)
    write_lines(run.dir / "num_jobs", [len(inputs.ali.archives)])
