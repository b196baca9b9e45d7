"""The one loop of discriminative training: step, measure, choose."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.training.criterion import Metrics

Measure = Callable[[int, Scorer], Metrics]  # From a model's number and the model to its `errors` and other figures.


@dataclass
class History:
    """Iteration N makes model N + 1 of model N, and has the metrics of model N. `measured` has each model's."""

    done: int = 0
    iterations: list[Metrics] = field(default_factory=list)
    measured: list[Metrics] = field(default_factory=list)


class Choice(NamedTuple):
    """The model to keep, with a clause that says why, and what else a trainer has to report of it."""

    number: int
    reason: str = ""
    summary: Sequence[str] = ()
    guarantee: Metrics | None = None


class Trainer(ABC):
    """It holds the latest `model`, and saves each new one in its store."""

    model: Scorer

    @abstractmethod
    def step(self, number: int, earlier: list[Metrics]) -> Metrics:
        """Run the iteration `number`, and return its metrics. `earlier` has those before it."""

    @abstractmethod
    def resume(self, number: int) -> None:
        """Take up the model `number` of an earlier run."""

    def can_resume(self, number: int) -> bool:
        """Whether all that goes with that model has been kept."""
        return True

    def has_overtrained(self, iterations: list[Metrics]) -> bool:
        """Whether training should end without the last of these iterations."""
        return False

    def choose(self, history: History) -> Choice:
        """The model with the fewest errors, and of those the earliest; or the last that did not overtrain."""
        if history.measured:
            return Choice(min(history.measured, key=lambda entry: entry["errors"])["model"], "the best on dev")
        if self.has_overtrained(history.iterations):
            return Choice(history.done - 1, "as the held-out speakers got worse after it")
        return Choice(history.done)


def fit(
    trainer: Trainer,
    num_iterations: int,
    history: History,
    measure: Measure | None = None,
    after_iteration: Callable[[Metrics], None] | None = None,
) -> Choice:
    """Run the iterations that `history` lacks, adding them to it, and choose a model."""
    if history.done:
        trainer.resume(history.done)
    elif measure and not history.measured:
        history.measured.append(measure(0, trainer.model))
    while history.done < num_iterations and not trainer.has_overtrained(history.iterations):
        metrics = {"iteration": history.done, **trainer.step(history.done, history.iterations)}
        history.iterations.append(metrics)
        history.done += 1
        if measure:
            history.measured.append(measure(history.done, trainer.model))
        if after_iteration:
            after_iteration(metrics)
    return trainer.choose(history)
