"""The optimiser of a network: Shampoo for the hidden layers' weights, and AdamW for the rest.

Shampoo (Gupta, Koren and Singer, 2018) whitens a weight matrix's gradient from both sides, much as Kaldi's natural
gradient does. Its matrices change slowly, so they are renewed only now and then.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.9
_COVARIANCE_PERIOD = 4  # Steps between the gradients that go into the covariances.
_COVARIANCE_DECAY = 0.95
_WHITENING_PERIOD = 48  # Steps between eigendecompositions.
_WHITENING_POWER = -0.5
_DAMPING = 0.02  # This share of the mean eigenvalue is added to each.
_STEP_SIZE = 0.2  # The root mean square of a step at rate 1. It is about Adam's, so that one rate serves both.
_MAX_GRADIENT_NORM = 5.0
_TINY = 1e-30


class NetworkOptimiser:
    """Updates the parameters of a `TrainableNetwork`. A step's size depends on the rate, not on the loss's scale."""

    def __init__(self, network: nn.Module, weight_decay: float) -> None:
        self._parameters = list(network.parameters())
        *hidden, output = (each for each in self._parameters if each.ndim == 2)
        biases = [each for each in self._parameters if each.ndim == 1]
        # The output layer is too wide to whiten, and its rare pdfs need Adam's rate for each weight.
        groups = [{"params": [output], "weight_decay": weight_decay}, {"params": biases, "weight_decay": 0.0}]
        self._parts = [_Shampoo(hidden, weight_decay), torch.optim.AdamW(groups, betas=(_MOMENTUM, 0.99), fused=True)]

    def step(self, rate: float) -> None:
        """Move against the gradients that the parameters hold, and clear those."""
        nn.utils.clip_grad_norm_(self._parameters, _MAX_GRADIENT_NORM)
        for part in self._parts:
            for group in part.param_groups:
                group["lr"] = rate
            part.step()
            part.zero_grad()

    def state_dict(self) -> list[dict[str, Any]]:
        """On the CPU, so that a machine without a GPU can load it."""
        states = [part.state_dict() for part in self._parts]
        return [each | {"state": _on_cpu(each["state"])} for each in states]

    def load_state_dict(self, states: list[dict[str, Any]]) -> None:
        for part, state in zip(self._parts, states, strict=True):
            part.load_state_dict(state)


def _on_cpu(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _on_cpu(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_on_cpu, value))
    return value.cpu() if isinstance(value, Tensor) else value


class _Shampoo(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__([{"params": list(matrices)}], {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for weights in group["params"]:
            direction = self._direction(weights.grad, self.state[weights])
            direction *= _STEP_SIZE * direction.numel() ** 0.5 / (direction.norm() + _TINY)
            weights.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=group["lr"])

    @staticmethod
    def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
        if not state:
            rows, columns = gradient.shape
            state["steps"] = 0
            state["momentum"] = torch.zeros_like(gradient)
            state["row_covariance"] = gradient.new_zeros(rows, rows)
            state["column_covariance"] = gradient.new_zeros(columns, columns)
        steps = state["steps"]
        state["steps"] += 1
        is_early = steps < _WHITENING_PERIOD  # Then the covariances change fast.
        if is_early or steps % _COVARIANCE_PERIOD == 0:
            state["row_covariance"].addmm_(gradient, gradient.T, beta=_COVARIANCE_DECAY)
            state["column_covariance"].addmm_(gradient.T, gradient, beta=_COVARIANCE_DECAY)
        if steps % (_WHITENING_PERIOD // 4 if is_early else _WHITENING_PERIOD) == 0:
            state["row_whitening"] = _whitening(state["row_covariance"])
            state["column_whitening"] = _whitening(state["column_covariance"])
        state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        return state["row_whitening"] @ state["momentum"] @ state["column_whitening"]


def _whitening(covariance: Tensor) -> Tensor:
    """A negative power of the covariance, up to a factor."""
    scaled = covariance.nan_to_num(0, 0, 0)  # After a divergence, the caller is to find the loss not finite.
    scaled /= scaled.diagonal().mean() + _TINY
    scaled.diagonal().add_(_DAMPING)
    values, vectors = torch.linalg.eigh(scaled)
    return (vectors * values**_WHITENING_POWER) @ vectors.T
