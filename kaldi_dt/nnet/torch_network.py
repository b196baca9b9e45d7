"""The network in PyTorch, for training. It is made from a `Network`, and gives one back."""

import torch
from torch import Tensor, nn

from kaldi_dt.nnet.network import Layer, Network
from kaldi_dt.numeric.arrays import Array


class TrainableNetwork(nn.Module):
    """`network` as a PyTorch module.

    With `normalise`, each layer that does not follow a ReLU gets batch normalisation of its input, which suits a new
    network, or a trained one after `standardise`. Without it the module computes just what `network` does.
    `dropout` is the share of the ReLUs' outputs that are left out in training mode.
    """

    def __init__(self, network: Network, normalise: bool = False, dropout: float = 0.0) -> None:
        super().__init__()
        self.context = network.context
        self.stride = network.stride
        follows_relu = [False, *(layer.relu for layer in network.layers[:-1])]
        self.layers = nn.ModuleList(
            _TrainableLayer(layer, normalise and not after_relu, dropout)
            for layer, after_relu in zip(network.layers, follows_relu, strict=True)
        )

    def forward(self, feats: Tensor, strided: bool = False) -> Tensor:
        """The (chunks, frames, pdfs) logits of (chunks, frames and context, dim) `feats`.

        If `strided`, they are those of the first frame and of every `stride`-th after it.
        """
        step = self.stride if strided else 1
        outputs: list[tuple[int, Tensor]] = []  # Each with the row at which it starts, in the first layer's output.
        first = 0
        values = feats
        for layer in self.layers:
            assert isinstance(layer, _TrainableLayer)
            if outputs:
                values = layer(values, frames_a_row=step, step=1)
                first += layer.context[0] // step
            else:
                values = layer(values, frames_a_row=1, step=step)
            if layer.skip:
                its_first, earlier = outputs[-layer.skip]
                values = values + earlier.narrow(1, first - its_first, values.shape[1])
            outputs.append((first, values))
        return values

    @torch.no_grad()
    def standardise(self, feats: Tensor) -> None:
        """Fix the normalisation at the statistics of `feats`, and let the weights make up for it.

        In evaluation mode the module then computes what the network did, and one learning rate suits all its layers.
        """
        hooks = [layer.register_forward_pre_hook(_standardise_input) for layer in self.layers]
        self.eval()(feats, strided=True)
        for hook in hooks:
            hook.remove()

    def to_network(self, priors: Array) -> Network:
        """What this computes in evaluation mode, with the normalisation folded into the weights."""
        return Network(tuple(layer.folded() for layer in self.layers if isinstance(layer, _TrainableLayer)), priors)


class _TrainableLayer(nn.Module):
    def __init__(self, layer: Layer, normalise: bool, dropout: float) -> None:
        super().__init__()
        self.offsets = layer.offsets
        self.context = layer.context
        self.relu = layer.relu
        self.skip = layer.skip
        self.dropout = dropout
        self.weights = nn.Parameter(torch.tensor(layer.weights))
        self.bias = nn.Parameter(torch.tensor(layer.bias))
        self.norm = nn.BatchNorm1d(layer.input_dim, affine=False, momentum=0.05) if normalise else None

    def forward(self, values: Tensor, frames_a_row: int, step: int) -> Tensor:
        """The rows of `values` are `frames_a_row` frames apart, and an output is computed for every `step`-th row."""
        if self.norm:
            values = self.norm(values.flatten(0, 1)).view_as(values)
        if self.offsets != (0,) or step > 1:
            rows = values.shape[1] - sum(self.context) // frames_a_row
            starts = [(self.context[0] + offset) // frames_a_row for offset in self.offsets]
            values = torch.cat([values[:, start : start + rows : step] for start in starts], dim=2)
        out = nn.functional.linear(values.flatten(0, 1), self.weights, self.bias)
        if self.relu:
            out = nn.functional.dropout(out.relu_(), self.dropout, self.training)
        return out.unflatten(0, values.shape[:2])

    @torch.no_grad()
    def folded(self) -> Layer:
        weights, bias = self.weights.clone(), self.bias.clone()
        if self.norm:
            assert self.norm.running_mean is not None and self.norm.running_var is not None
            weights *= (self.norm.running_var + self.norm.eps).rsqrt().repeat(len(self.offsets))
            bias -= weights @ self.norm.running_mean.repeat(len(self.offsets))
        return Layer(self.offsets, weights.cpu().numpy(), bias.cpu().numpy(), self.relu, self.skip)


def _standardise_input(layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
    assert isinstance(layer, _TrainableLayer)
    if layer.norm:
        variance, mean = torch.var_mean(inputs[0], dim=(0, 1), correction=0)
        layer.norm.running_mean, layer.norm.running_var = mean, variance
        layer.bias.add_(layer.weights @ mean.repeat(len(layer.offsets)))
        layer.weights.mul_((variance + layer.norm.eps).sqrt().repeat(len(layer.offsets)))
