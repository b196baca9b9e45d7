"""The learning rate over a training run, and the end of the run, which the held-out speech may bring forward."""

from dataclasses import dataclass

_WARM_UP = 0.03  # The share of the run in which the rate rises.
_PATIENCE = 4  # Epochs without a new best, after which training winds down.
_WINDING_DOWN = 2  # In epochs.


@dataclass
class Schedule:
    """The rate rises to `peak_rate` and then falls in a straight line to 0 at `last_epoch`.

    Much of the gain comes as the rate nears 0. So a run that has stopped improving is not cut off: its rate falls
    faster.
    """

    peak_rate: float
    last_epoch: int
    epochs_done: int = 0
    best_epoch: int = 0
    best_score: float = float("-inf")
    _fall_starts: int = 0

    @property
    def finished(self) -> bool:
        return self.epochs_done >= self.last_epoch

    def rate(self, share: float) -> float:
        """The rate after this share of the current epoch."""
        time = self.epochs_done + share
        rising = 1 if self._fall_starts else time / (_WARM_UP * self.last_epoch)
        return self.peak_rate * min(rising, (self.last_epoch - time) / (self.last_epoch - self._fall_starts))

    def end_epoch(self, score: float | None) -> bool:
        """Take the epoch's held-out score, of which more is better, and tell whether it is the best so far.

        Without a score, the latest epoch counts as the best.
        """
        self.epochs_done += 1
        if score is None or score > self.best_score:
            self.best_epoch = self.epochs_done
            self.best_score = self.best_score if score is None else score
            return True
        if self.epochs_done - self.best_epoch >= _PATIENCE and self.epochs_done + _WINDING_DOWN < self.last_epoch:
            self.peak_rate = self.rate(0)
            self._fall_starts = self.epochs_done
            self.last_epoch = self.epochs_done + _WINDING_DOWN
        return False
