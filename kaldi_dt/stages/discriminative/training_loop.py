"""The stage around `fit`, which every criterion shares: its directory, the dev set, and resuming."""

import re
from collections.abc import Callable
from pathlib import Path

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.corpus.loading import load_corpus
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, FINAL_MODEL, read_checked_tree
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.nnet3 import holds_network
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.guarantee import write_guarantee
from kaldi_dt.io.models.nnet_dir import HELD_OUT
from kaldi_dt.messages import log
from kaldi_dt.nnet.network import Network
from kaldi_dt.stages.discriminative.iteration_options import SequenceOptions, TrainingOptions
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.options.dev_set import dev_set_of
from kaldi_dt.system.kinds import copy_model
from kaldi_dt.system.saving import adaptation_files, begin_system, files_of, finish_system
from kaldi_dt.trainers.fit import Choice, History, Measure, Trainer, fit
from kaldi_dt.trainers.gmm import GmmTrainer, jackknife_for
from kaldi_dt.trainers.guided import GuidedTrainer
from kaldi_dt.trainers.held_out_segments import DevData
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.method import Method
from kaldi_dt.trainers.network import NetworkTrainer
from kaldi_dt.trainers.network_support import require_torch
from kaldi_dt.trainers.schmm import SchmmTrainer
from kaldi_dt.trainers.stores import ModelFiles
from kaldi_dt.trees.polynomial.model import Schmm

_START_AGAIN = "Start again without --stage"


def train(
    settings: TrainingOptions,
    directories: tuple[PathLike, PathLike, PathLike, PathLike | None],
    exp: PathLike,
    make_method: Callable[[Inputs], Method],
    needs_lattices: bool = False,
) -> Results:
    """Run a discriminative stage with the method that `make_method` builds from its inputs.

    `directories` are data, lang, ali and denlats, and `needs_lattices` is what holds for Gaussians.
    """
    data, lang, ali, denlats = directories
    is_network = isinstance(settings, SequenceOptions) and holds_network(Path(ali, FINAL_MODEL))
    if needs_lattices and not denlats and not is_network:
        raise UsageError("It takes data, lang, ali, denlats and exp. Only a network needs no denlats.")
    if isinstance(settings, SequenceOptions):
        settings.warn_of_ignored(is_network)
    if is_network:
        require_torch()
    with stage_run(settings, exp, denlats=denlats or None) as run:
        if is_network and denlats:
            log.info("The lattices in %s are not read: a network makes its own as it is trained.", denlats)
        inputs = Inputs(data, lang, ali, None if is_network else denlats)
        read_checked_tree(inputs.ali.path, inputs.transitions)  # A wrong one would be copied to the output.
        method = make_method(inputs)
        measure = _dev_measure(run, settings, inputs)
        run.results |= {"adapted": inputs.adaptation is not None, "fingerprint": run.fingerprint(but=("num_iters",))}
        trainer = _trainer(run, settings, inputs, method)
        return _fit(run, settings, inputs, trainer, measure)


def _trainer(run: Run, settings: TrainingOptions, inputs: Inputs, method: Method) -> Trainer:
    """The trainer for the kind of model that the alignments have, with its corpus."""
    ali, start = inputs.ali, inputs.system.scorer
    store = ModelFiles(run.dir, inputs.transitions)
    if isinstance(start, Network) and isinstance(settings, SequenceOptions):
        return NetworkTrainer(run, inputs, method.criterion, settings.sequence, store, run.dir / "dengraph")
    transcripts = inputs.transcripts if method.needs_transcripts else None
    if isinstance(start, Schmm):
        gaussians = start.classifier.coefficients.size // start.dim  # Diagonal ones of as many values.
        corpus = load_corpus(run, inputs.features(), ali.transitions, ali, inputs.denlats, transcripts, gaussians)
    else:
        corpus = load_corpus(run, inputs.features(), inputs.system.gmm_model, ali, inputs.denlats, transcripts)
    run.results |= method.criterion.prepare(corpus, start)
    if isinstance(start, Schmm):
        return SchmmTrainer(start, method, corpus, store)
    if method.guide:
        dev = DevData(settings.dev_data, settings.dev_transform_dir, run.dir / "ali_dev") if settings.dev_data else None
        return GuidedTrainer(run, inputs, method, corpus, store, dev)
    jackknife = jackknife_for(method, corpus, inputs.data.utt2spk, inputs.data.utt2uniq)
    return GmmTrainer(inputs.system.gmm_model, method, corpus, store, jackknife)


def _fit(run: Run, settings: TrainingOptions, inputs: Inputs, trainer: Trainer, measure: Measure | None) -> Results:
    num_iters, first, measured_on = settings.most_iterations, max(settings.stage, 0), "dev"
    if isinstance(trainer, NetworkTrainer):
        num_iters, first, run.results["hours"] = trainer.num_epochs, 0, trainer.hours
        if not measure and trainer.held_out:
            measure, measured_on = trainer.held_out_errors, "held_out"
        elif not (measure or getattr(settings, "num_epochs", None)):
            remedy = "Give --dev-data and --dev-graph; or --num-epochs, to keep the last epoch whatever its errors"
            raise InputError("its network held out no speech, by which to choose an epoch", remedy, inputs.ali.path)
    history = _up_to_stage(run, min(first, num_iters), bool(measure)) if first else History.resumed(run.checkpoints)
    if history.done:
        required_file(run.dir, f"{history.done}.mdl", "Give a lower --stage, or start again in an empty directory")
        log.info("Resuming from %d.mdl.", history.done)
    elif measure:  # A fault of the dev set must show before an earlier model is removed.
        history.measured.append(measure(0, inputs.system.scorer))
    run.results |= {"iterations": history.iterations, measured_on: history.measured}
    _begin_directory(run, inputs, history.done)

    def record(metrics: Results) -> None:
        line = _describe(metrics["iteration"], metrics)
        write_lines(run.dir / f"objf.{metrics['iteration']}.log", [line])
        log.info("%s", line)
        write_results(run.dir, run.record(finished=False))

    choice = fit(trainer, num_iters, history, run.checkpoints, measure, record)
    for number in range(history.done + 1, num_iters + 1):  # Recipes decode iterations by their numbers.
        log.info("Training has stopped, so %d.mdl is a copy of %d.mdl.", number, choice.number)
        copy_model(run.dir / f"{choice.number}.mdl", run.dir / f"{number}.mdl")
    return _finish(run, choice)


def _finish(run: Run, choice: Choice) -> Results:
    if choice.guarantee:
        run.results["counted_guarantee"] = choice.guarantee
        write_guarantee(run.dir, counted=choice.guarantee)
    finish_system(run.dir, run.dir / f"{choice.number}.mdl")
    run.results["final_iteration"] = choice.number
    return run.finish(*choice.summary, f"final.mdl is {choice.number}.mdl{choice.reason and ', '}{choice.reason}.")


def _describe(number: int, metrics: Results) -> str:
    errors = f", {metrics['token_errors']} of {metrics['tokens']} tokens wrong" if "tokens" in metrics else ""
    judged = "; held out, {held_out_loss:.1f} expected errors became {held_out_loss_after:.1f}"
    held_out = judged.format(**metrics) if "held_out_loss" in metrics else ""
    return f"Iteration {number}: objf was {metrics['objective']:.6f}{errors}{held_out}"


def _dev_measure(run: Run, settings: TrainingOptions, inputs: Inputs) -> Measure | None:
    """A function from a model's number and the model to its errors on dev, or None without `--dev-graph`."""
    if not settings.dev_graph:
        return None
    ali = inputs.ali
    if settings.dev_transform_dir and not inputs.adaptation:
        raise InputError("it has no transforms, so dev must have none", "Leave out --dev-transform-dir", ali.path)
    dev = dev_set_of(
        settings, ali.transitions, ali.path, inputs.system.pipeline, inputs.system.scorer.dim, settings.acwt
    )

    def measure(number: int, scorer: Scorer) -> Results:
        if inputs.adaptation and not settings.dev_transform_dir:
            dev.adapt(run, inputs.adaptation, ali.path)  # It waits until the training data is known to be good.
        # Training moves the scale of a network's scores much further than that of Gaussians.
        errors = (dev.errors_at_best_weights if isinstance(scorer, Network) else dev.errors)(scorer, run.workers)
        log.info("%d.mdl on dev: %s", number, errors)
        return {"model": number, **errors.metrics()}

    return measure


def _up_to_stage(run: Run, stage: int, is_measured: bool) -> History:
    """For Kaldi's `--stage`: what an earlier run has reported of the iterations before that one."""
    earlier = read_results(run.dir)
    if earlier and earlier.get("fingerprint") != run.results["fingerprint"]:
        raise InputError("the inputs or options have changed since it was written", _START_AGAIN, run.dir)
    measured = earlier.get("dev", [])[: stage + 1]
    if is_measured and len(measured) <= stage:
        raise InputError("the earlier models were not measured on dev", _START_AGAIN, run.dir)
    return History(stage, [entry for entry in earlier.get("iterations", []) if entry["iteration"] < stage], measured)


def _is_outdated(name: str, first: int) -> bool:
    """Whether a file of an earlier run comes from iteration `first` or a later one."""
    if model := re.fullmatch(r"([0-9]+)\.(mdl|twin|schmm\.npz)", name):
        return int(model[1]) > first
    objective = re.fullmatch(r"objf\.([0-9]+)\.log", name)
    return objective is not None and int(objective[1]) >= first


def _begin_directory(run: Run, inputs: Inputs, first: int) -> None:
    """Remove outdated models and copy the system's files.

    It is called only once all input is known to be good, so a mistake never costs an earlier model.
    """
    write_results(run.dir, run.record(finished=False))
    files = files_of(inputs.ali.path, "tree", *FEATURE_FILES, HELD_OUT) | files_of(inputs.lang.path, "phones.txt")
    begin_system(run.dir, files | adaptation_files(inputs.adaptation))
    for path in run.dir.iterdir():
        if _is_outdated(path.name, first):
            path.unlink()
    copy_model(inputs.system.model_file, run.dir / "0.mdl")
    write_lines(run.dir / "num_jobs", [len(inputs.ali.archives)])
