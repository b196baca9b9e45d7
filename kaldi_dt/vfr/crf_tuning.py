"""Choosing the CRF's iteration and insertion penalty by the phone errors on held-out data."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kaldi_dt.evaluation.error_rates import Errors, Folding, edit_counts
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Corpus, Metrics, Utterance
from kaldi_dt.vfr.crf import Crf
from kaldi_dt.vfr.crf_training import CrfExample

_CHECK_EVERY = 5  # Iterations.
_PATIENCE = 15  # Training ends after this many iterations without fewer errors.
# They are sorted so that, of penalties that tie, the one nearest to 0 wins.
_PENALTIES = sorted([-6, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12], key=abs)
_NUM_EDIT_COUNTS = 4  # The length of what `edit_counts` returns.


class CrfTuner:
    """Follows the training, decodes `dev` with every insertion penalty now and then, and keeps the best CRF.

    `references` are the folded phone names of each dev utterance, and `phone_names` those of the CRF's phones.
    A `penalty` other than None is the only one tried. `report` is called with each checked iteration and its
    error rate in per cent. `iterations` has the metrics of every iteration so far.
    """

    def __init__(
        self,
        dev: Corpus[CrfExample],
        references: dict[str, list[str]],
        phone_names: list[str],
        folding: Folding,
        penalty: float | None,
        report: Callable[[int, float], None],
    ) -> None:
        self.iterations: list[Metrics] = []
        self._dev = dev
        self._report = report
        self._penalties = _PENALTIES if penalty is None else [penalty]
        self._count_errors = partial(_count_errors, references, phone_names, folding, self._penalties)
        self._best: tuple[Crf, Metrics] | None = None

    def after_iteration(self, iteration: int, loss: float, crf: Crf) -> bool:
        """Record an iteration, and return whether training should stop."""
        metrics = {"iteration": iteration, "loss": loss}
        self.iterations.append(metrics)
        if iteration % _CHECK_EVERY:
            return False
        _, best_metrics = self._check(crf, metrics)
        return iteration - best_metrics["iteration"] >= _PATIENCE

    def best(self, last: Crf) -> tuple[Crf, Metrics]:
        """Return the CRF with the fewest errors and its metrics, after checking the `last` one too."""
        metrics = self.iterations[-1] if self.iterations else {"iteration": 0}
        if self._best and "dev_wer" in metrics:
            return self._best
        return self._check(last, metrics)

    def _check(self, crf: Crf, metrics: Metrics) -> tuple[Crf, Metrics]:
        """Add the errors of `crf` to its `metrics`, and return the best CRF so far."""
        counts = np.concatenate(list(self._dev.map(partial(self._count_errors, crf), "Decoding dev")))
        by_penalty = {penalty: Errors(counts[:, i]) for i, penalty in enumerate(self._penalties)}
        penalty, errors = min(by_penalty.items(), key=lambda entry: entry[1].total)
        metrics |= {"insertion_penalty": float(penalty), "dev_wer": errors.percent, "dev_errors": errors.total}
        self._report(metrics["iteration"], errors.percent)
        if not self._best or errors.total < self._best[1]["dev_errors"]:
            self._best = crf, metrics
        return self._best


def _count_errors(
    references: dict[str, list[str]],
    phone_names: list[str],
    folding: Folding,
    penalties: list[float],
    crf: Crf,
    batch: list[Utterance[CrfExample]],
) -> Array:
    """Return the edit counts as (utterances, penalties, kinds of count)."""
    counts = []
    for utterance in batch:
        for phones in crf.recognise(utterance.prepared.frames, penalties):
            hypothesis = folding(phone_names[phone] for phone in phones.tolist())
            counts.append(edit_counts(references[utterance.key], hypothesis))
    return np.array(counts, np.int64).reshape(len(batch), len(penalties), _NUM_EDIT_COUNTS)
