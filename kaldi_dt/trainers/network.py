"""A network's sequence training. An iteration is an epoch, made of rounds with fresh competitors."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.corpus.examples import load_examples
from kaldi_dt.corpus.in_memory import MemoryCorpus
from kaldi_dt.corpus.loading import in_batches
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import Errors
from kaldi_dt.evaluation.significance import paired_bootstrap
from kaldi_dt.evaluation.sweep import errors_of_each, sweep_around, sweep_lattices, with_fewest_errors
from kaldi_dt.io.models.nnet_dir import HELD_OUT, read_held_out
from kaldi_dt.jobs.memory import MEGABYTE, size_in_bytes
from kaldi_dt.messages import log
from kaldi_dt.nnet import design
from kaldi_dt.nnet.augmentation import Augmentation
from kaldi_dt.nnet.examples import Example
from kaldi_dt.nnet.network import Network
from kaldi_dt.nnet.schedule import Schedule
from kaldi_dt.nnet.subsampling import SubsampledNetwork
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.recognition.decoding import Vocabulary
from kaldi_dt.recognition.graph_dir import denominator_graph
from kaldi_dt.trainers.fit import Choice, History, Trainer
from kaldi_dt.trainers.fresh_lattices import FreshLattices
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.network_support import (
    TORCH_BYTES,
    augmenter_for,
    showing_progress,
    stored_features,
)
from kaldi_dt.trainers.stores import ModelStore
from kaldi_dt.training.criterion import Criterion, Metrics, Utterance

_MINIBATCH_FRAMES = 3000
_MINIBATCHES_A_ROUND = 40
_STANDARDISING_UTTERANCES = 20
_ROUND_BYTES = 400 * MEGABYTE  # For the network, its optimiser, one minibatch, and the lattices of a round.
_BYTES_A_THREAD = 60 * MEGABYTE  # For the scores of an utterance, and a decoder.
_BY_UTTERANCE = "by_utterance"
_XENT_WEIGHT = 0.4  # Cross-entropy holds the outputs that no competitor touches.


class SequenceSettings(NamedTuple):
    """Without `num_epochs`, their number follows from the amount of speech."""

    acwt: float
    learning_rate: float
    num_epochs: int | None
    use_gpu: bool
    seed: int


class NetworkTrainer(Trainer):
    """`graph_dir` gets the unigram graph with which it finds competitors. `held_out` is what it never trains on."""

    model: Network

    def __init__(
        self,
        work: Workspace,
        inputs: Inputs,
        criterion: Criterion[Any],
        settings: SequenceSettings,
        store: ModelStore,
        graph_dir: Path,
    ) -> None:
        from kaldi_dt.nnet.device import choose_device, torch_threads
        from kaldi_dt.nnet.sequence import SequenceTrainer

        assert isinstance(inputs.system.scorer, Network)
        self.model = inputs.system.scorer
        self._work = work
        self._criterion = criterion
        self._seed = settings.seed
        self._store = store
        self._transcripts = inputs.transcripts
        self._training, self.held_out = _examples(work, inputs)
        ali, stored_dim = inputs.ali, self._training[0].load()[0].shape[1]
        augmenter = augmenter_for(inputs.data, stored_dim, inputs.system.pipeline, Augmentation())
        graph = denominator_graph(inputs.lang, ali, list(inputs.transcripts.values()), graph_dir)
        self._lattices = FreshLattices(graph, ali, inputs.transcripts, augmenter, settings.acwt)
        self._vocabulary = Vocabulary(graph_dir)

        self.hours = design.hours_of(sum(example.frames for example in self._training))
        self.num_epochs = settings.num_epochs or design.num_sequence_epochs_for(self.hours)
        self._schedule = Schedule(settings.learning_rate, self.num_epochs)
        device = choose_device(settings.use_gpu)
        log.info("Training the network on %.2f hours, for %d epochs, on %s.", self.hours, self.num_epochs, device)
        some = self._training[:: -(-len(self._training) // _STANDARDISING_UTTERANCES)]
        sample = [augmenter.clean(example.load()[0], example.transform) for example in some]
        self._torch_threads = partial(torch_threads, work.workers.num_threads)
        with self._torch_threads():
            self._optimiser = SequenceTrainer(self.model, sample, ali.transitions.ids.pdf, _XENT_WEIGHT, device)

    def resume(self, history: History) -> None:
        self._optimiser.restore(history.state)
        self.model = self._store[f"{history.done}.mdl"]

    def state(self) -> Any:
        return self._optimiser.state()

    def step(self, number: int, earlier: list[Metrics]) -> Metrics:
        self._schedule.epochs_done = number
        with self._torch_threads(), ThreadPoolExecutor(self._work.workers.num_threads) as threads:
            sums = self._epoch(number, threads)
            self.model = self._optimiser.network()
        self._store[f"{number + 1}.mdl"] = self.model
        cross_entropy = sums["cross_entropy"] / sums["frames"]
        return {"utterances": sums["utterances"], **self._criterion.metrics(sums), "cross_entropy": cross_entropy}

    def choose(self, history: History) -> Choice:
        """The latest of those with the fewest errors on dev.

        The held-out speech is little, and is decoded with a unigram, under which a network that is better with a real
        language model can seem worse. So there it is the latest that is not worse than the best beyond chance.
        """
        measured = history.measured[::-1]
        if not (measured and _BY_UTTERANCE in measured[0]):
            return super().choose(History(history.done, history.iterations, measured))
        errors = {each["model"]: Errors(np.array(each[_BY_UTTERANCE])) for each in measured}
        best = min(errors.values(), key=lambda each: each.total)
        number = next(number for number, each in errors.items() if paired_bootstrap(each, best)["low"] <= 0)
        return Choice(number, "the latest that the held-out speech does not show to be worse")

    def held_out_errors(self, number: int, scorer: Scorer) -> Metrics:
        """A `Measure`: the errors under the unigram, at its best weight."""
        references = {example.key: self._vocabulary(self._transcripts[example.key]) for example in self.held_out}
        sweep = sweep_around(self._lattices.acwt)
        decode = partial(self._lattices.clean_lattice, scorer)
        found = self._work.workers.map(decode, self.held_out, "Decoding the held-out speech")
        hypotheses = sweep_lattices(zip(references, found, strict=True), sweep, self._vocabulary)
        by_weights = errors_of_each(references, {weights: hypotheses.get(weights, {}) for weights in sweep})
        errors = by_weights[with_fewest_errors(by_weights)]
        log.info("%d.mdl on the held-out speech: %s", number, errors)
        return {"model": number, **errors.metrics(), _BY_UTTERANCE: errors.counts.tolist()}

    def _epoch(self, number: int, threads: Executor) -> Counter[str]:
        """In each round the network finds the competitors of some minibatches, and learns. Returns the sums."""
        order = np.random.default_rng([self._seed, number]).permutation(len(self._training))
        by_key = {self._training[index].key: self._training[index] for index in order}
        lengths = {key: example.frames for key, example in by_key.items()}
        minibatches = [[by_key[key] for key in keys] for keys in in_batches(lengths, _MINIBATCH_FRAMES)]
        num_rounds = -(-len(minibatches) // _MINIBATCHES_A_ROUND)
        sums: Counter[str] = Counter()
        with showing_progress(f"Epoch {number + 1} of {self.num_epochs}") as show_progress:
            for steps in np.array_split(np.arange(len(minibatches)), num_rounds):
                prepared = self._prepared([minibatches[step] for step in steps], number, threads)
                for step, utterances in zip(steps, prepared, strict=True):
                    if utterances:
                        for part in self._optimiser.backward(utterances, self._criterion, threads.map):
                            sums.update(part)
                        self._optimiser.step(self._schedule.rate((step + 0.5) / len(minibatches)))
                    show_progress((step + 1) / len(minibatches))
        return sums

    def _prepared(
        self, minibatches: list[list[Example]], epoch: int, threads: Executor
    ) -> Sequence[list[Utterance[Any]]]:
        """Augmented copies of the utterances, with what the criterion needs. A copy may be missing."""
        scorer = SubsampledNetwork(self._optimiser.network())

        def decode(examples: list[Example]) -> list[Utterance[Any]]:
            found = []
            for example in examples:
                random = np.random.default_rng([self._seed, epoch, seed_of(example.key)])
                found.append(self._lattices.augmented(scorer, example, random))
            return [utterance for utterance in found if utterance]

        corpus = MemoryCorpus(list(threads.map(decode, minibatches)), threads.map)
        if not any(corpus.batches):
            remedy = "Check that the data is the network's, or lower --learning-rate"
            raise InputError(f"none of {sum(map(len, minibatches))} utterances could be decoded", remedy)
        self._criterion.prepare(corpus, scorer)
        return corpus.batches


def _examples(work: Workspace, inputs: Inputs) -> tuple[list[Example], list[Example]]:
    """The utterances to train on, and those that the network has never been trained on."""
    ali = inputs.ali
    inputs.features().check_first()
    stored = stored_features(inputs.data, inputs.system.pipeline)
    cache = work.fit_memory(TORCH_BYTES + _ROUND_BYTES + size_in_bytes(inputs.transcripts), _BYTES_A_THREAD)
    examples = load_examples(work, cache, stored, ali, bool(inputs.adaptation), inputs.transcripts)
    keys = read_held_out(ali.path)
    training = [example for example in examples if example.key not in keys]
    if not training:
        raise InputError(
            "it lists every utterance", "Give the data that the network was trained on", ali.path / HELD_OUT
        )
    return training, [example for example in examples if example.key in keys]
