"""Training a new network to tell each frame's pdf."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from kaldi_dt.errors import InputError
from kaldi_dt.nnet.augmentation import Augmenter
from kaldi_dt.nnet.device import Device
from kaldi_dt.nnet.examples import NO_PDF, Example, Minibatch, minibatches
from kaldi_dt.nnet.network import Network
from kaldi_dt.nnet.optimiser import NetworkOptimiser
from kaldi_dt.nnet.schedule import Schedule
from kaldi_dt.nnet.torch_network import TrainableNetwork
from kaldi_dt.numeric.arrays import Array

_PRIOR_FRAMES = 360_000  # The priors are the mean output on so many frames of the training data.
_PRIOR_FLOOR = 0.01  # As a share of the mean prior.


@dataclass(frozen=True)
class CrossEntropySettings:
    num_epochs: int
    learning_rate: float
    weight_decay: float
    dropout: float
    minibatch_size: int  # In outputs.
    seed: int


class FrameMetrics(NamedTuple):
    """Means over the frames that have a target."""

    loss: float
    accuracy: float  # In %.
    posteriors: Array  # [pdf]


class CrossEntropyTrainer:
    """Trains from the random network `start`, an epoch at a time, and keeps the best network on `held_out`."""

    def __init__(
        self,
        start: Network,
        training: Sequence[Example],
        held_out: Sequence[Example],
        augmenter: Augmenter,
        settings: CrossEntropySettings,
        device: Device,
    ) -> None:
        self._training = training
        self._held_out = held_out
        self._augmenter = augmenter
        self._settings = settings
        self._device = device
        self._module = TrainableNetwork(start, normalise=True, dropout=settings.dropout).to(device.name)
        self._optimiser = NetworkOptimiser(self._module, settings.weight_decay)
        self._best = start
        self.schedule = Schedule(settings.learning_rate, settings.num_epochs)
        self.epochs: list[dict[str, Any]] = []  # The metrics of each.

    def state(self) -> tuple[Any, ...]:
        """All that `restore` needs to go on after the last finished epoch. It is valid until the next one starts."""
        weights = {name: values.cpu() for name, values in self._module.state_dict().items()}
        return weights, self._optimiser.state_dict(), self._best, self.schedule, self.epochs

    def restore(self, state: tuple[Any, ...]) -> None:
        weights, optimiser, self._best, self.schedule, self.epochs = state
        self._module.load_state_dict(weights)
        self._optimiser.load_state_dict(optimiser)

    def train_epoch(self, show_progress: Callable[[float], None]) -> dict[str, Any]:
        """Make one pass, and return its metrics. `show_progress` is given the share that is done."""
        settings = self._settings
        epoch = self.schedule.epochs_done + 1
        random = np.random.default_rng([settings.seed, epoch])
        losses = []
        self._module.train()
        with self._device.seeded(random):
            for batch in minibatches(self._training, self._augmenter, self._best, settings.minibatch_size, random):
                logits, pdfs = self._outputs(self._module, batch)
                loss = cross_entropy(logits, pdfs, ignore_index=NO_PDF, reduction="sum") / _num_targets(batch)
                losses.append(loss.item())
                if not np.isfinite(losses[-1]):
                    raise InputError(f"training diverged in epoch {epoch}", "Lower --learning-rate")
                loss.backward()
                self._optimiser.step(self.schedule.rate(batch.done))
                show_progress(batch.done)

        metrics = {"iteration": epoch, "loss": float(np.mean(losses))}
        if self._held_out:
            measured = self._measure(self._module, self._held_out)
            metrics |= {"held_out_loss": measured.loss, "held_out_accuracy": measured.accuracy}
        # Accuracy decides, since the loss also rises when a network only grows too sure of itself.
        if self.schedule.end_epoch(metrics.get("held_out_accuracy")):
            self._best = self._module.to_network(self._best.priors)
        self.epochs.append(metrics)
        return metrics

    def best_network(self) -> Network:
        """The network of the best epoch, with its priors."""
        step = -(-sum(example.frames for example in self._training) // _PRIOR_FRAMES)
        module = TrainableNetwork(self._best).to(self._device.name)
        priors = self._measure(module, self._training[::step]).posteriors
        priors = np.maximum(priors, _PRIOR_FLOOR / len(priors))
        # The output for a pdf without frames is small and means nothing. A small prior would make it look likely.
        is_unseen = np.ones(len(priors), bool)
        for example in self._training:
            is_unseen[example.load()[1]] = False
        priors[is_unseen] = 1 / len(priors)
        return replace(self._best, priors=(priors / priors.sum()).astype(np.float32))

    def _outputs(self, module: TrainableNetwork, batch: Minibatch) -> tuple[torch.Tensor, torch.Tensor]:
        """The (outputs, pdfs) logits, and each output's target."""
        with self._device.autocast():
            logits = module(self._device.tensor(batch.feats), strided=True)
        return logits.flatten(0, 1).float(), self._device.tensor(batch.pdfs).flatten()

    @torch.no_grad()
    def _measure(self, module: TrainableNetwork, examples: Sequence[Example]) -> FrameMetrics:
        module.eval()
        loss = correct = frames = 0.0
        posteriors = np.zeros(self._best.num_pdfs)
        for batch in minibatches(examples, self._augmenter, self._best, self._settings.minibatch_size):
            logits, pdfs = self._outputs(module, batch)
            logits, pdfs = logits[pdfs != NO_PDF], pdfs[pdfs != NO_PDF]
            loss += cross_entropy(logits, pdfs, reduction="sum").item()
            correct += (logits.argmax(dim=1) == pdfs).sum().item()
            posteriors += logits.softmax(dim=1).sum(dim=0).cpu().numpy()
            frames += len(pdfs)
        return FrameMetrics(loss / frames, 100 * correct / frames, posteriors / frames)


def _num_targets(batch: Minibatch) -> int:
    return max(int(np.count_nonzero(batch.pdfs != NO_PDF)), 1)
