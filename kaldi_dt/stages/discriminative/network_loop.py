"""The stage around a network's sequence training: epochs, rounds of fresh competitors, and the choice of model."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.evaluation.sweep import errors_of_each, sweep_around, sweep_lattices, with_fewest_errors
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.results import Results, write_results
from kaldi_dt.io.kaldi.nnet3 import NetworkModel, holds_network, read_network_model, write_network_model
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.models.nnet_dir import HELD_OUT, read_held_out
from kaldi_dt.io.models.scorers import holds_gmms
from kaldi_dt.jobs.memory import MEGABYTE, size_in_bytes
from kaldi_dt.nnet import design
from kaldi_dt.nnet.examples import Example
from kaldi_dt.nnet.network import Network
from kaldi_dt.nnet.schedule import Schedule
from kaldi_dt.nnet.subsampling import SubsampledNetwork
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.stages.discriminative.fresh_lattices import FreshLattices, Round
from kaldi_dt.stages.discriminative.inputs import Inputs, Method
from kaldi_dt.stages.discriminative.network_options import SequenceOptions
from kaldi_dt.stages.discriminative.training_loop import dev_measure, start_directory, train
from kaldi_dt.stages.framework.run import Run, log, stage_run
from kaldi_dt.stages.shared.graph_dir import denominator_graph
from kaldi_dt.stages.shared.network_data import load_examples
from kaldi_dt.stages.shared.network_training import (
    TORCH_BYTES,
    augmenter_for,
    require_torch,
    resume_training,
    showing_progress,
    stored_features,
)
from kaldi_dt.stages.shared.recognition import Vocabulary
from kaldi_dt.stages.shared.training_data import in_batches
from kaldi_dt.training.criterion import Criterion, Metrics, Utterance

if TYPE_CHECKING:
    from kaldi_dt.nnet.sequence import SequenceTrainer

Directories = tuple[PathLike, PathLike, PathLike, PathLike | None]  # data, lang, ali and denlats
_MINIBATCH_FRAMES = 3000
_MINIBATCHES_A_ROUND = 40
_STANDARDISING_UTTERANCES = 20
_ROUND_BYTES = 400 * MEGABYTE  # For the network, its optimiser, one minibatch, and the lattices of a round.
_BYTES_A_THREAD = 60 * MEGABYTE  # For the scores of an utterance, and a decoder.


def train_either(
    stage: str,
    settings: SequenceOptions,
    directories: Directories,
    exp: PathLike,
    make_method: Callable[[Inputs], Method],
    needs_lattices: bool = False,
) -> Results:
    """Train the Gaussians or the network of the alignment dir. `needs_lattices` is what holds for Gaussians."""
    data, lang, ali, denlats = directories
    model_file = Path(ali, "final.mdl")
    is_network = holds_network(model_file)
    if needs_lattices and not denlats and not is_network:
        raise UsageError(f"{stage} takes data, lang, ali, denlats and exp. Only a network needs no denlats.")
    settings.warn_of_options_in_vain(is_network, is_semi_continuous=not is_network and not holds_gmms(model_file))
    if not is_network:
        return train(stage, settings, directories, exp, make_method)
    require_torch()
    with stage_run(stage, settings, exp, {"data": data, "lang": lang, "ali": ali, "denlats": denlats}) as run:
        if denlats:
            log.info("The lattices in %s are not read: a network makes its own as it is trained.", denlats)
        return _train_network(run, settings, Inputs(data, lang, ali, None), make_method)


def _train_network(
    run: Run, settings: SequenceOptions, inputs: Inputs, make_method: Callable[[Inputs], Method]
) -> Results:
    from kaldi_dt.nnet.device import choose_device, torch_threads
    from kaldi_dt.nnet.sequence import SequenceTrainer

    ali = inputs.ali
    start = inputs.start
    assert isinstance(start, Network)
    transcripts = inputs.transcripts
    make_method(inputs)  # Its input is checked before the slow work.
    measure_on_dev = dev_measure(run, settings, inputs)
    training, held_out = _examples(run, inputs, start)
    augmenter = augmenter_for(inputs.data, training[0].load()[0].shape[1], ali.pipeline, settings.augmentation)
    graph_dir = run.dir / "dengraph"
    graph = denominator_graph(inputs.lang, ali, list(transcripts.values()), graph_dir)
    lattices = FreshLattices(graph, ali, transcripts, augmenter, settings.acwt)
    measure = measure_on_dev or _held_out_measure(run, inputs, held_out, lattices, Vocabulary(graph_dir))
    if not measure:
        log.warning("There is neither --dev-data nor held-out speech, so the last model is kept, good or bad.")

    hours = design.hours_of(sum(example.frames for example in training))
    schedule = Schedule(settings.learning_rate, settings.num_epochs or design.num_sequence_epochs_for(hours))
    device = choose_device(settings.use_gpu)
    log.info("Training the network on %.2f hours, for %d epochs, on %s.", hours, schedule.last_epoch, device)
    some = training[:: -(-len(training) // _STANDARDISING_UTTERANCES)]
    sample = [augmenter.clean(example.load()[0], example.transform) for example in some]
    with torch_threads(run.workers.num_threads), ThreadPoolExecutor(run.workers.num_threads) as threads:
        trainer = SequenceTrainer(start, sample, ali.transitions.ids.pdf, settings.xent_regularize, device)
        checkpoint = resume_training(run, trainer)
        schedule.epochs_done = len(trainer.epochs)
        judged = [run.checkpointed("start-errors", lambda: measure(0, start))] if measure else []
        run.results |= {"adapted": bool(inputs.adaptation), "hours": hours, "iterations": trainer.epochs}
        start_directory(run, inputs, schedule.epochs_done)
        copy_files(ali.path, run.dir, (HELD_OUT,))
        for number in range(1, schedule.last_epoch + 1):
            model_file = run.dir / f"{number}.mdl"
            if number > schedule.epochs_done:
                epoch = _Epoch(trainer, make_method(inputs).criterion, lattices, schedule, threads, settings.seed)
                trainer.epochs.append(epoch.run(training))
                write_network_model(model_file, NetworkModel(ali.transitions, trainer.network()))
                checkpoint()
                write_results(run.dir, run.record(finished=False))
            if measure:
                network = read_network_model(model_file).network
                judged.append(run.checkpointed(("errors", number), partial(measure, number, network)))

    best = min(reversed(judged), key=lambda entry: entry["errors"])["model"] if judged else schedule.last_epoch
    copy_file(run.dir / f"{best}.mdl", run.dir / "final.mdl")
    run.results |= {"dev" if measure_on_dev else "held_out": judged, "final_iteration": best}
    where = "dev" if measure_on_dev else "the held-out speech"
    return run.finish(f"final.mdl is {best}.mdl" + (f", the best on {where}." if judged else "."))


def _examples(run: Run, inputs: Inputs, start: Network) -> tuple[list[Example], list[Example]]:
    """The utterances to train on, and those that the network has never been trained on."""
    ali = inputs.ali
    FeatureSource(inputs.data, ali.pipeline, ali.transform_dir, start.dim).check_first()
    stored = stored_features(inputs.data, ali.pipeline)
    cache = run.fit_memory(TORCH_BYTES + _ROUND_BYTES + size_in_bytes(inputs.transcripts), _BYTES_A_THREAD)
    examples = load_examples(run, cache, stored, ali, bool(inputs.adaptation), inputs.transcripts)
    keys = read_held_out(ali.path)
    training = [example for example in examples if example.key not in keys]
    if not training:
        raise InputError(
            "it lists every utterance", "Give the data that the network was trained on", ali.path / HELD_OUT
        )
    return training, [example for example in examples if example.key in keys]


def _held_out_measure(
    run: Run, inputs: Inputs, examples: Sequence[Example], lattices: FreshLattices, vocabulary: Vocabulary
) -> Callable[[int, Scorer], Results] | None:
    """From a model's number and the model to its errors on `examples`, under the unigram at its best weight."""
    references = {example.key: vocabulary(inputs.transcripts[example.key]) for example in examples}
    sweep = sweep_around(lattices.acwt)

    def measure(number: int, scorer: Scorer) -> Results:
        found = run.workers.map(partial(lattices.clean_lattice, scorer), examples, "Decoding the held-out speech")
        hypotheses = sweep_lattices(zip(references, found, strict=True), sweep, vocabulary)
        by_weights = errors_of_each(references, {weights: hypotheses.get(weights, {}) for weights in sweep})
        errors = by_weights[with_fewest_errors(by_weights)]
        log.info("%d.mdl on the held-out speech: %s", number, errors)
        return {"model": number, **errors.metrics()}

    return measure if examples else None


@dataclass(frozen=True)
class _Epoch:
    """One pass over the data. In each round the network finds the competitors of some minibatches, and learns."""

    trainer: "SequenceTrainer"
    criterion: Criterion[Any]
    lattices: FreshLattices
    schedule: Schedule
    threads: Executor
    seed: int

    def run(self, examples: Sequence[Example]) -> Metrics:
        """Train, end the schedule's epoch, and return its metrics."""
        number = self.schedule.epochs_done
        order = np.random.default_rng([self.seed, number]).permutation(len(examples))
        by_key = {examples[index].key: examples[index] for index in order}
        lengths = {key: example.frames for key, example in by_key.items()}
        minibatches = [[by_key[key] for key in keys] for keys in in_batches(lengths, _MINIBATCH_FRAMES)]
        num_rounds = -(-len(minibatches) // _MINIBATCHES_A_ROUND)
        title = f"Epoch {number + 1} of {self.schedule.last_epoch}"
        sums: Counter[str] = Counter()
        with showing_progress(title) as show_progress:
            for steps in np.array_split(np.arange(len(minibatches)), num_rounds):
                prepared = self._prepared([minibatches[step] for step in steps])
                for step, utterances in zip(steps, prepared, strict=True):
                    if utterances:
                        for part in self.trainer.backward(utterances, self.criterion, self.threads.map):
                            sums.update(part)
                        self.trainer.step(self.schedule.rate((step + 0.5) / len(minibatches)))
                    show_progress((step + 1) / len(minibatches))
        self.schedule.end_epoch(None)
        metrics = self.criterion.metrics(sums) | {"cross_entropy": sums["cross_entropy"] / sums["frames"]}
        log.info("%s: objf was %.6f, and cross-entropy %.3f", title, metrics["objective"], metrics["cross_entropy"])
        return {"iteration": number, "utterances": sums["utterances"], **metrics}

    def _prepared(self, minibatches: list[list[Example]]) -> Sequence[list[Utterance[Any]]]:
        """Augmented copies of the utterances, with what the criterion needs. A copy may be missing."""
        scorer = SubsampledNetwork(self.trainer.network())

        def decode(examples: list[Example]) -> list[Utterance[Any]]:
            found = []
            for example in examples:
                random = np.random.default_rng([self.seed, self.schedule.epochs_done, seed_of(example.key)])
                found.append(self.lattices.augmented(scorer, example, random))
            return [utterance for utterance in found if utterance]

        corpus = Round(list(self.threads.map(decode, minibatches)), self.threads.map)
        if not any(corpus.minibatches):
            remedy = "Check that the data is the network's, or lower --learning-rate"
            raise InputError(f"none of {sum(map(len, minibatches))} utterances could be decoded", remedy)
        self.criterion.prepare(corpus, scorer)
        return corpus.minibatches
