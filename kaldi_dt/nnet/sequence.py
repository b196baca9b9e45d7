"""Training a network by a sequence criterion, whose signed posteriors are the gradient at the network's output.

The network is computed on one frame in `Network.stride`, as `SubsampledNetwork` scores.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch

from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.nnet.device import Device
from kaldi_dt.nnet.network import Network
from kaldi_dt.nnet.optimiser import NetworkOptimiser
from kaldi_dt.nnet.subsampling import nearest_outputs
from kaldi_dt.nnet.torch_network import TrainableNetwork
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.training.criterion import Metrics, Outcome, Utterance

Objective = Callable[[Utterance[Any], FrameScores], Outcome]  # A `Criterion`, once its utterances are prepared.
Map = Callable[..., Iterable[Any]]  # The built-in `map`, or that of a pool of threads.
_WEIGHT_DECAY = 0.0


class SequenceTrainer:
    """Trains `start` further, a few utterances at a time.

    `sample` are some utterances' inputs, on which the layers are standardised. `pdf_of_id` gives the targets of the
    cross-entropy term, which has the weight `xent_weight` on each frame.
    """

    def __init__(
        self, start: Network, sample: Sequence[Array], pdf_of_id: Array, xent_weight: float, device: Device
    ) -> None:
        self._start = start
        self._pdf_of_id = pdf_of_id
        self._xent_weight = xent_weight
        self._device = device
        self.module = TrainableNetwork(start, normalise=True).to(device.name)
        self.module.standardise(self._joined(sample)[0])
        self._optimiser = NetworkOptimiser(self.module, _WEIGHT_DECAY)

    def state(self) -> tuple[Any, ...]:
        """All that `restore` needs to resume from here. It is valid until the next step."""
        weights = {name: values.cpu() for name, values in self.module.state_dict().items()}
        return weights, self._optimiser.state_dict()

    def restore(self, state: tuple[Any, ...]) -> None:
        weights, optimiser = state
        self.module.load_state_dict(weights)
        self._optimiser.load_state_dict(optimiser)

    def network(self) -> Network:
        """The network as it is now. It keeps the priors of the start, to which its outputs have adapted."""
        return self.module.to_network(self._start.priors)

    def step(self, rate: float) -> None:
        """Update the network by the gradient that `backward` left."""
        self._optimiser.step(rate)

    def backward(self, utterances: Sequence[Utterance[Any]], objective: Objective, map: Map = map) -> list[Metrics]:
        """Leave the gradient of the loss per frame in the module, and return each utterance's sums.

        The loss is the weighted cross-entropy, less the function whose derivatives the posteriors are.
        """
        feats, first_rows = self._joined([each.feats for each in utterances])
        with self._device.autocast():
            logits = self.module(feats, strided=True)[0]
        log_posteriors = logits.detach().float().log_softmax(dim=1).cpu().numpy()
        if not np.isfinite(log_posteriors[:, 0]).all():
            raise InputError("training diverged", "Lower --learning-rate")
        gradient = np.zeros_like(log_posteriors)

        def one(utterance: Utterance[Any], first: int) -> Metrics:
            rows = slice(first, first - (-len(utterance.feats) // self._start.stride))
            with error_context(key=utterance.key):
                return self._differentiate(utterance, objective, log_posteriors[rows], gradient[rows])

        sums = list(map(one, utterances, first_rows))
        gradient /= sum(len(each.feats) for each in utterances)
        logits.backward(self._device.tensor(gradient).to(logits.dtype))
        return sums

    def _differentiate(
        self, utterance: Utterance[Any], objective: Objective, log_posteriors: Array, gradient: Array
    ) -> Metrics:
        """Write the derivatives of one utterance's loss by its (outputs, pdfs) logits into `gradient`."""
        stride = self._start.stride
        output_of = nearest_outputs(len(utterance.feats), stride)
        outcome = objective(utterance, dense_scores((log_posteriors - self._start.log_priors)[output_of]))

        targets = np.arange(len(gradient)), self._pdf_of_id[utterance.alignment[::stride]]
        np.exp(log_posteriors, out=gradient)
        gradient[targets] -= 1
        gradient *= self._xent_weight * stride
        # All paths have every frame, so the softmax's normaliser cancels in a sequence criterion.
        frames, pdfs, weights = outcome.posteriors
        np.subtract.at(gradient, (output_of[frames], pdfs), weights.astype(np.float32))
        cross_entropy = -stride * float(log_posteriors[targets].sum())
        return {"utterances": 1, "frames": len(output_of), "cross_entropy": cross_entropy, **outcome.sums}

    def _joined(self, inputs: Sequence[Array]) -> tuple[torch.Tensor, Array]:
        """The padded inputs end to end as one chunk, and the row of the output at which each of them starts."""
        stride = self._start.stride
        padded = [self._start.padded(feats) for feats in inputs]
        parts = [np.pad(feats, ((0, -len(feats) % stride), (0, 0)), mode="edge") for feats in padded]
        chunk = np.concatenate(parts, dtype=np.float32)[None]
        return self._device.tensor(chunk), offsets_of(np.array([len(part) // stride for part in parts]))[:-1]
