"""Training a new network by cross-entropy."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.messages import log
from kaldi_dt.nnet import design
from kaldi_dt.nnet.augmentation import Augmenter
from kaldi_dt.nnet.examples import Example
from kaldi_dt.nnet.network import Network
from kaldi_dt.trainers.network_support import (
    showing_progress,
)


class NetworkSettings(NamedTuple):
    """What is None follows from the amount of speech."""

    num_blocks: int
    hidden_dim: int | None
    bottleneck_dim: int | None
    num_epochs: int | None
    minibatch_size: int | None
    learning_rate: float
    weight_decay: float
    dropout: float
    use_gpu: bool
    seed: int


def train_network(
    work: Workspace,
    settings: NetworkSettings,
    examples: list[Example],
    held_out: set[str],
    augmenter: Augmenter,
    pdfs: int,
) -> Network:
    """The network of the best epoch, by the loss on the examples that are `held_out`."""
    from kaldi_dt.nnet.cross_entropy import CrossEntropySettings, CrossEntropyTrainer
    from kaldi_dt.nnet.device import choose_device, torch_threads

    training = [example for example in examples if example.key not in held_out]
    validation = [example for example in examples if example.key in held_out]
    hours = design.hours_of(sum(example.frames for example in training))
    dim = augmenter.clean(training[0].load()[0], training[0].transform).shape[1]
    hidden_dim = settings.hidden_dim or design.hidden_dim_for(hours)
    bottleneck_dim = settings.bottleneck_dim or design.bottleneck_dim_for(hidden_dim)
    size = design.NetworkSize(settings.num_blocks, hidden_dim, bottleneck_dim)
    start = design.random_network(dim, pdfs, size, np.random.default_rng(settings.seed))
    plan = CrossEntropySettings(
        num_epochs=settings.num_epochs or design.num_epochs_for(hours),
        learning_rate=settings.learning_rate,
        weight_decay=settings.weight_decay,
        dropout=settings.dropout,
        minibatch_size=settings.minibatch_size or design.minibatch_size_for(hours),
        seed=settings.seed,
    )
    device = choose_device(settings.use_gpu)
    log.info(
        "Training %d parameters on %.2f hours, for up to %d epochs, on %s. %d utterances are held out.",
        *(start.num_parameters, hours, plan.num_epochs, device, len(validation)),
    )

    with torch_threads(work.workers.num_threads):
        trainer = CrossEntropyTrainer(start, training, validation, augmenter, plan, device)
        if state := work.checkpoints.get("network"):
            trainer.restore(state)
        while not trainer.schedule.finished:
            title = f"Epoch {trainer.schedule.epochs_done + 1} of {trainer.schedule.last_epoch}"
            with showing_progress(title) as show_progress:
                metrics = trainer.train_epoch(show_progress)
            work.checkpoints["network"] = trainer.state()
            validated = (
                "; held out, loss {held_out_loss:.3f} and {held_out_accuracy:.1f}% of frames right"
                if validation
                else ""
            )
            log.info("%s: loss %.3f%s", title, metrics["loss"], validated.format(**metrics))
        work.results |= {"hours": hours, **size._asdict(), "iterations": trainer.epochs}
        work.results["final_iteration"] = trainer.schedule.best_epoch
        return trainer.best_network()
