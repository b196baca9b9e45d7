"""The schedule of Kaldi's maximum-likelihood scripts: re-estimate, mix up, now and then realign."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.jobs.checkpoints import Checkpoint, Checkpoints
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.training.criterion import Metrics
from kaldi_dt.training.ml import Estimate, mix_up, reestimate

_REPORT_EVERY = 5  # Other iterations are reported in the log file only.

# From an iteration's number and the model, to the model that the iteration starts from. It may rewrite the features.
FeatureUpdate = Callable[[int, Model], Model]
# Takes what `mix_up` takes: the GMMs, the occupancy of each pdf, the total number of Gaussians, the power and a seed.
MixUp = Callable[[DiagGmms, Array, int, float, int], DiagGmms]


class MlSchedule(NamedTuple):
    """Gaussians are added until the iteration `max_iter_inc`, in proportion to each pdf's count to the `power`."""

    num_iters: int
    max_iter_inc: int
    realign_iters: set[int]
    power: float
    redo_from: int = 0  # An unfinished run's iterations from this one on are done again.


def run_schedule(
    corpus: AlignedCorpus,
    start: Estimate,
    settings: MlSchedule,
    gaussians: tuple[int, int],
    beam: Callable[[int], float],
    before_update: FeatureUpdate | None = None,
    mix: MixUp = mix_up,
    jacobian: Callable[[], float] = lambda: 0.0,
) -> tuple[Estimate, list[Metrics]]:
    """Run iterations 1 to `num_iters` - 1 from `start`, and return the last estimate and each one's metrics.

    Each iteration aligns again if it is in `realign_iters`, calls `before_update`, takes an EM step and mixes up.
    `gaussians` are the totals to start from and to end with, and `beam` gives each iteration's alignment beam.
    `jacobian` gives what the features' current transforms add to the reported log-likelihood of a frame.

    When an unfinished run is resumed, its EM steps are read back and most of its alignments are not made again.
    `before_update` is still called on every iteration, so it must estimate its transforms inside a checkpoint.
    """
    first_total, last_total = gaussians
    increment = int((last_total - first_total) / settings.max_iter_inc)
    first_new = _first_new_iteration(corpus.work.checkpoints, settings)
    realign_iters = _realignments_needed(settings, first_new)
    metrics = []
    estimate = start
    for number in range(1, settings.num_iters):
        model = estimate.model
        if number in realign_iters:
            corpus.align(model, beam(number))
        with error_context(corpus.data.path.absolute()):
            if before_update:
                model = before_update(number, model)
            em_step = partial(reestimate, model, corpus.corpus, f"Iteration {number}")
            estimate = corpus.work.checkpointed(_checkpoint(number), em_step)

        total = first_total + increment * min(number - 1, settings.max_iter_inc)
        gmms = mix(estimate.model.gmms, estimate.occupancy, total, settings.power, number)
        estimate = estimate._replace(model=Model(estimate.model.transitions, gmms))

        loglike = estimate.loglike + jacobian()
        metrics.append({"iteration": number, "loglike": loglike, "gaussians": len(gmms.weights)})
        level = logging.INFO if number % _REPORT_EVERY == 0 and number >= first_new else logging.DEBUG
        message = "Iteration %d of %d: log-likelihood %.3f a frame, %d Gaussians"
        log.log(level, message, number, settings.num_iters, loglike, len(gmms.weights))
    return estimate, metrics


def _checkpoint(iteration: int) -> Checkpoint:
    return ("em", iteration)


def _first_new_iteration(checkpoints: Checkpoints, settings: MlSchedule) -> int:
    """The first iteration without a checkpoint, after those from `--stage` on have been discarded."""
    first = 1
    while _checkpoint(first) in checkpoints:
        first += 1
    if settings.redo_from <= 0:
        return first
    if min(settings.redo_from, settings.num_iters) > first:
        cause = f"--stage {settings.redo_from} needs an unfinished run on the same inputs and options that got so far"
        raise InputError(cause, "Leave --stage out: training goes on by itself from what was finished")
    for number in range(settings.redo_from, first):
        checkpoints.discard(_checkpoint(number))
    return min(first, settings.redo_from)


def _realignments_needed(settings: MlSchedule, first_new: int) -> set[int]:
    """`realign_iters`, less those whose alignments would be replaced before the iteration `first_new` uses any."""
    iterations = settings.realign_iters
    until_first_use = sorted(number for number in iterations if number <= min(first_new, settings.num_iters - 1))
    return iterations - set(until_first_use[:-1])
