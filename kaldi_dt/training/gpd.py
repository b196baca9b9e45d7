"""Generalised probabilistic descent (Juang and Katagiri): stochastic gradient steps that shrink to zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldi_dt.numeric.arrays import Array

# From the parameters and some samples' indices to those samples' mean loss and its gradient.
Gradient = Callable[[Array, Array], tuple[float, Array]]


@dataclass(frozen=True)
class Gpd:
    """The step falls in a straight line from `step` to zero. Each epoch takes the samples in a new, seeded order."""

    step: float
    epochs: int
    batch_size: int = 1
    seed: int = 0

    def minimise(
        self, start: Array, gradient: Gradient, num_samples: int, project: Callable[[Array], Array] | None = None
    ) -> tuple[Array, list[float]]:
        """The last parameters, and each epoch's mean loss over its batches, each taken before its step.

        `project` takes the parameters back inside their constraints after every step. Parameters that
        need steps of different sizes get them from a `gradient` that is scaled to suit.
        """
        parameters = np.array(start, np.float64)
        random = np.random.default_rng(self.seed)
        batch_starts = range(0, num_samples, self.batch_size)
        losses: list[float] = []
        if num_samples == 0:
            return parameters, losses
        for epoch in range(self.epochs):
            order = random.permutation(num_samples)
            total = 0.0
            for first in batch_starts:
                batch = order[first : first + self.batch_size]
                loss, slope = gradient(parameters, batch)
                progress = (epoch + first / num_samples) / self.epochs
                # A short last batch must not give its samples more weight than the others have.
                share = len(batch) / min(self.batch_size, num_samples)
                parameters = parameters - self.step * (1 - progress) * share * slope
                if project:
                    parameters = project(parameters)
                total += float(loss) * len(batch)
            losses.append(total / num_samples)
        return parameters, losses
