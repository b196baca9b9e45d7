"""The one loop of discriminative training: step, measure, choose."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.jobs.checkpoints import Checkpoints
from kaldi_dt.training.criterion import Metrics

Measure = Callable[[int, Scorer], Metrics]  # From a model's number and the model to its `errors` and other figures.
_CHECKPOINT = "fit"


@dataclass
class History:
    """Iteration N makes model N + 1 of model N, and has the metrics of model N. `measured` has each model's.

    `state` is the trainer's own after the last of them, such as that of its optimiser.
    """

    done: int = 0
    iterations: list[Metrics] = field(default_factory=list)
    measured: list[Metrics] = field(default_factory=list)
    state: Any = None

    @classmethod
    def resumed(cls, checkpoints: Checkpoints) -> "History":
        """That of an unfinished `fit`, or else an empty one."""
        return checkpoints.get(_CHECKPOINT) or cls()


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
    def resume(self, history: History) -> None:
        """Take up the last model of an earlier run."""

    def state(self) -> Any:
        """What `resume` needs besides the saved models."""
        return None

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
    checkpoints: Checkpoints | None = None,
    measure: Measure | None = None,
    after_iteration: Callable[[Metrics], None] | None = None,
) -> Choice:
    """Run the iterations that `history` lacks, adding them to it, and choose a model."""
    if history.done:
        trainer.resume(history)
    elif measure and not history.measured:
        history.measured.append(measure(0, trainer.model))
    while history.done < num_iterations and not trainer.has_overtrained(history.iterations):
        metrics = {"iteration": history.done, **trainer.step(history.done, history.iterations)}
        history.iterations.append(metrics)
        history.done += 1
        if measure:
            history.measured.append(measure(history.done, trainer.model))
        if checkpoints:
            history.state = trainer.state()
            checkpoints[_CHECKPOINT] = history
        if after_iteration:
            after_iteration(metrics)
    return trainer.choose(history)
