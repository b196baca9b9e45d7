"""Generalised probabilistic descent (Juang and Katagiri): stochastic gradient steps that shrink to zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldi_dt.arrays import Array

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
        """The last parameters, and each epoch's mean loss as it was met on the way.

        `project` takes the parameters back inside their constraints after every step. Parameters that
        need steps of different sizes get them from a `gradient` that is scaled to suit.
        """
        parameters, random = np.array(start, np.float64), np.random.default_rng(self.seed)
        firsts = range(0, num_samples, self.batch_size)
        losses = []
        for epoch in range(self.epochs if num_samples else 0):
            order, total = random.permutation(num_samples), 0.0
            for first in firsts:
                batch = order[first : first + self.batch_size]
                loss, slope = gradient(parameters, batch)
                done = (epoch + first / num_samples) / self.epochs
                # A short last batch must not give its samples more say than the others have.
                share = len(batch) / min(self.batch_size, num_samples)
                parameters = parameters - self.step * (1 - done) * share * slope
                if project:
                    parameters = project(parameters)
                total += float(loss) * len(batch)
            losses.append(total / num_samples)
        return parameters, losses
