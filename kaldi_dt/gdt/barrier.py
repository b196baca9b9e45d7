"""The barrier method: lower the errors of some pairs, while those of others stay within a limit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import nnls

from kaldi_dt.numeric.arrays import Array

# In each round, the barrier's weight beta is this level times the objective, over the number of constraints.
_LEVELS = (0.3, 0.03, 3e-3, 3e-4)
_TOLERANCE = 1e-5  # The last round ends when a step promises less than this share of the objective.
_ARMIJO = 1e-4  # A step must gain this share of what its slope predicts.
_HALVINGS = 20  # The most times that a line search halves its step.
_RIDGE = 1e-13  # Added to the Hessian's diagonal, as a share of its largest entry.
_LARGEST_LOG = 100  # Keeps exp from overflowing during a line search.
_DAMPING = 0.2  # Powell's: the curvature along a step keeps at least this share of its earlier estimate.
_NNLS_ITERS_A_CONSTRAINT = 100
_LONGEST_STEP = 0.5  # For unknowns on the scale of an orthonormal matrix.
_SLACK_KEPT = 0.05  # Every step leaves at least this share of each constraint's slack.


class SolverPoint(NamedTuple):
    """A value of the unknowns, with the pairs' log errors there and their gradients."""

    x: Array
    log_errors: Array  # [pair]
    jacobian: Array  # [pair, unknown]


class SolverStep(NamedTuple):
    """Where one step of the solver ended, and under which barrier weight `beta`."""

    x: Array
    objective: float  # As a share of the start's.
    beta: float


@dataclass(frozen=True, eq=False)
class BarrierProblem:
    """The constrained minimisation of eq. (1).

    `errors` maps the unknowns to the (pairs,) log errors and their (pairs, unknowns) gradients.
    """

    errors: Callable[[Array], tuple[Array, Array]]
    discriminatory: Array  # [pair]
    constrained: Array  # [pair]
    delta: float  # It may be slightly above 1, to leave room for rounding.

    def at(self, x: Array) -> SolverPoint:
        return SolverPoint(x, *self.errors(x))


class Barrier:
    """Eq. (4) as a function of the pairs' log errors. The objective is scaled to start at 1."""

    def __init__(self, problem: BarrierProblem, before: Array) -> None:
        self._problem = problem
        self._before = before
        self._chosen = problem.discriminatory
        self._log_start = np.logaddexp.reduce(before[self._chosen])

    def terms(self, log_errors: Array) -> Array:
        """Return the error of each discriminatory pair. Their sum is the objective."""
        return np.exp(np.minimum(log_errors[self._chosen] - self._log_start, _LARGEST_LOG))

    def log_ratios(self, log_errors: Array) -> Array:
        """Return the log of each constrained pair's error at the start over its error now."""
        return (self._before - log_errors)[self._problem.constrained]

    def slack(self, log_errors: Array) -> Array:
        """By how much each constrained log error may still rise."""
        return self.log_ratios(log_errors) - np.log(self._problem.delta)

    def value(self, log_errors: Array, beta: float) -> float:
        """Return the objective plus `beta` times the barrier, or infinity where a constraint is broken."""
        slack = self.slack(log_errors)
        if not (slack > 0).all():
            return np.inf
        logs = self.log_ratios(log_errors) + np.log(-np.expm1(-slack))  # log(ratio - delta), without overflow.
        return self.terms(log_errors).sum() - beta * logs.sum()

    def slopes(self, log_errors: Array, beta: float) -> tuple[Array, Array]:
        """Return the first and second derivatives by the log errors. The first are the factors of eq. (5)."""
        first = np.zeros(len(log_errors))
        first[self._chosen] = self.terms(log_errors)
        second = first.copy()
        push = -1 / np.expm1(-self.slack(log_errors))
        first[self._problem.constrained] += beta * push
        second[self._problem.constrained] += beta * push * (push - 1)
        return first, second


class _Newton:
    """The barrier's steep walls enter the Hessian exactly; BFGS learns the errors' own, milder curvature."""

    def __init__(self, size: int) -> None:
        self._curvature = np.eye(size)

    def direction(self, point: SolverPoint, gradient: Array, second: Array) -> tuple[Array, float]:
        """Return the step to try, and by how much the value may still fall."""
        scaled = point.jacobian * np.sqrt(second)[:, None]
        hessian = self._curvature + scaled.T @ scaled
        hessian += _RIDGE * hessian.diagonal().max() * np.eye(len(hessian))
        direction = -cho_solve(cho_factor(hessian), gradient)
        return direction, -gradient @ direction

    def learn(self, old: SolverPoint, new: SolverPoint, slopes: Array) -> None:
        """Update the estimate of the curvature after a step from `old` to `new`."""
        move = new.x - old.x
        change = slopes @ (new.jacobian - old.jacobian)
        expected = self._curvature @ move
        old_curvature = move @ expected
        new_curvature = move @ change
        if new_curvature < _DAMPING * old_curvature:  # Powell's damping keeps the matrix positive definite.
            share = (1 - _DAMPING) * old_curvature / (old_curvature - new_curvature)
            change = share * change + (1 - share) * expected
        self._curvature += np.outer(change, change) / (move @ change) - np.outer(expected, expected) / old_curvature


def solve(problem: BarrierProblem, start: Array, max_steps: int) -> Iterator[SolverStep]:
    """Yield each step of the solver from the (unknowns,) `start`. Every step is feasible.

    Nothing is yielded if `start` is on the boundary of the feasible region and no direction leads inside.
    """
    newton = _Newton(len(start))
    origin = problem.at(start)
    barrier = Barrier(problem, origin.log_errors)
    point = _inside(problem, barrier, origin)
    if point is None:
        return
    steps_left = max_steps
    beta = 0.0
    for rounds_done, level in enumerate(_LEVELS):
        scale = barrier.terms(point.log_errors).sum()
        # The first step of a round takes its curvature from the last round's beta, and so lands near the new path.
        previous_beta = beta
        beta = level * scale / max(problem.constrained.sum(), 1)
        for _ in range(steps_left // (len(_LEVELS) - rounds_done)):
            slopes = barrier.slopes(point.log_errors, beta)[0]
            second = barrier.slopes(point.log_errors, previous_beta or beta)[1]
            direction, predicted_gain = newton.direction(point, slopes @ point.jacobian, second)
            if predicted_gain < scale * _TOLERANCE * np.sqrt(level / _LEVELS[-1]):
                break
            new = _line_search(problem, barrier, beta, point, direction)
            if new is None:
                break
            newton.learn(point, new, barrier.slopes(new.log_errors, beta)[0])
            point = new
            previous_beta = beta
            steps_left = steps_left - 1
            yield SolverStep(point.x, float(barrier.terms(point.log_errors).sum()), float(beta))


def _inside(problem: BarrierProblem, barrier: Barrier, start: SolverPoint) -> SolverPoint | None:
    """Find a strictly feasible point near `start`, or return None.

    With a delta of 1 every constraint is tight at the start, so a step must first lower all constrained errors.
    """
    if (barrier.slack(start.log_errors) > 0).all():
        return start
    rows = start.jacobian[problem.constrained]
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    # The shortest mixture of the gradients has a positive product with each of them, unless it is zero.
    system = np.vstack([rows.T, np.ones(len(rows))])
    wanted = np.append(np.zeros(len(start.x)), 1)
    mixture = nnls(system, wanted, maxiter=_NNLS_ITERS_A_CONSTRAINT * len(rows))[0]
    direction = -mixture @ rows
    size = np.linalg.norm(direction)
    if size > 0:
        for halvings in range(_HALVINGS):
            point = problem.at(start.x + _LONGEST_STEP / 2**halvings / size * direction)
            if (barrier.slack(point.log_errors) > 0).all():
                return point
    return None


def _line_search(
    problem: BarrierProblem, barrier: Barrier, beta: float, point: SolverPoint, direction: Array
) -> SolverPoint | None:
    """Halve the step until it meets Armijo's condition and keeps enough of every slack."""
    value = barrier.value(point.log_errors, beta)
    slack = barrier.slack(point.log_errors)
    rises = point.jacobian @ direction
    slope = barrier.slopes(point.log_errors, beta)[0] @ rises
    slack_used = (rises[problem.constrained] / slack).max(initial=0)
    length = 1 / max(1, np.linalg.norm(direction) / _LONGEST_STEP, slack_used / (1 - 2 * _SLACK_KEPT))
    for _ in range(_HALVINGS):
        new = problem.at(point.x + length * direction)
        falls = barrier.value(new.log_errors, beta) < value + _ARMIJO * length * slope
        if falls and (barrier.slack(new.log_errors) > _SLACK_KEPT * slack).all():
            return new
        length /= 2
    return None
