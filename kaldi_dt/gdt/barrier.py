"""The barrier method: lower the errors of some pairs, while those of others stay within a limit."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import nnls

from kaldi_dt.arrays import Array

# The barrier's weight in each round, times the number of constraints and over the objective.
_LEVELS = (0.3, 0.03, 3e-3, 3e-4)
_TOLERANCE = 1e-5  # The last round ends when a step promises less than this share of the objective.
_ARMIJO, _HALVINGS = 1e-4, 20
_FLATTEST = 1e-3  # The curvature by which gradient descent judges what a gradient promises.
_RIDGE, _LARGEST_LOG = 1e-13, 100
_LONGEST_STEP = 0.5  # For unknowns on the scale of an orthonormal matrix.
_SLACK_KEPT = 0.05  # No step uses up more of a constraint's slack than leaves this share.


class Point(NamedTuple):
    x: Array
    log_errors: Array  # [pair]
    jacobian: Array  # [pair, unknown]


class Step(NamedTuple):
    x: Array
    objective: float  # As a share of the start's.
    beta: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Eq. (1). `errors` gives each pair's log error and its gradient."""

    errors: Callable[[Array], tuple[Array, Array]]
    weights: Array  # [pair]: in the objective, so 0 outside the discriminatory group.
    constrained: Array  # [pair]
    delta: float  # A little above 1 will do.

    def at(self, x: Array) -> Point:
        return Point(x, *self.errors(x))


class Barrier:
    """Eq. (4) as a function of the pairs' log errors. The objective is scaled to start at 1."""

    def __init__(self, problem: Problem, before: Array) -> None:
        self._problem, self._before, self._chosen = problem, before, problem.weights > 0
        terms = np.log(problem.weights[self._chosen]) + before[self._chosen]
        self._log_weights = np.log(problem.weights[self._chosen]) - np.logaddexp.reduce(terms)

    def terms(self, log_errors: Array) -> Array:
        return np.exp(np.minimum(self._log_weights + log_errors[self._chosen], _LARGEST_LOG))

    def log_ratios(self, log_errors: Array) -> Array:
        return (self._before - log_errors)[self._problem.constrained]

    def slack(self, log_errors: Array) -> Array:
        """By how much each constrained log error may still rise."""
        return self.log_ratios(log_errors) - np.log(self._problem.delta)

    def value(self, log_errors: Array, beta: float) -> float:
        if not ((slack := self.slack(log_errors)) > 0).all():
            return np.inf
        logs = self.log_ratios(log_errors) + np.log(-np.expm1(-slack))  # log(ratio - delta), without overflow.
        return self.terms(log_errors).sum() - beta * logs.sum()

    def slopes(self, log_errors: Array, beta: float) -> tuple[Array, Array]:
        """The first derivatives by the log errors, which are the factors of eq. (5), and the second ones."""
        first = np.zeros(len(log_errors))
        first[self._chosen] = self.terms(log_errors)
        second, push = first.copy(), -1 / np.expm1(-self.slack(log_errors))
        first[self._problem.constrained] += beta * push
        second[self._problem.constrained] += beta * push * (push - 1)
        return first, second


class _Newton:
    """The barrier's steep walls enter the Hessian exactly; BFGS learns the errors' own, milder curvature."""

    MEMORY = 1

    def __init__(self, size: int) -> None:
        self._curvature = np.eye(size)

    def direction(self, point: Point, gradient: Array, second: Array) -> tuple[Array, float]:
        """Also by how much the value may still fall."""
        scaled = point.jacobian * np.sqrt(second)[:, None]
        hessian = self._curvature + scaled.T @ scaled
        hessian += _RIDGE * hessian.diagonal().max() * np.eye(len(hessian))
        direction = -cho_solve(cho_factor(hessian), gradient)
        return direction, -gradient @ direction

    def learn(self, old: Point, new: Point, slopes_before: Array, slopes: Array) -> None:
        move, change = new.x - old.x, slopes @ (new.jacobian - old.jacobian)
        expected = self._curvature @ move
        along, found = move @ expected, move @ change
        if found < 0.2 * along:  # Powell's damping keeps the matrix positive definite.
            share = 0.8 * along / (along - found)
            change = share * change + (1 - share) * expected
        self._curvature += np.outer(change, change) / (move @ change) - np.outer(expected, expected) / along


class _Descent:
    """Along the gradient of eq. (5), at Barzilai and Borwein's rate, under which the value may rise a little."""

    MEMORY = 10  # A step must beat the worst of this many values.

    def __init__(self) -> None:
        self._rate = 1.0

    def direction(self, point: Point, gradient: Array, second: Array) -> tuple[Array, float]:
        return -self._rate * gradient, gradient @ gradient / _FLATTEST

    def learn(self, old: Point, new: Point, slopes_before: Array, slopes: Array) -> None:
        move, change = new.x - old.x, slopes @ new.jacobian - slopes_before @ old.jacobian
        self._rate = move @ change / (change @ change) if move @ change > 0 else 2 * self._rate


def solve(problem: Problem, start: Array, solver: str, most_steps: int) -> Iterator[Step]:
    """Each step in turn, all of them feasible. There is none if `start` is on the boundary and no way leads inside."""
    method: _Newton | _Descent = _Descent() if solver == "gd" else _Newton(len(start))
    barrier = Barrier(problem, (origin := problem.at(start)).log_errors)
    if (point := _inside(problem, barrier, origin)) is None:
        return
    left, beta = most_steps, 0.0
    for done, level in enumerate(_LEVELS):
        scale = barrier.terms(point.log_errors).sum()
        # The first step of a round takes its curvature from the last round's beta, and so lands near the new path.
        former, beta = beta, level * scale / max(problem.constrained.sum(), 1)
        values = deque([barrier.value(point.log_errors, beta)], method.MEMORY)
        for _ in range(left // (len(_LEVELS) - done)):
            slopes = barrier.slopes(point.log_errors, beta)[0]
            second = barrier.slopes(point.log_errors, former or beta)[1]
            direction, promise = method.direction(point, slopes @ point.jacobian, second)
            if promise < scale * _TOLERANCE * np.sqrt(level / _LEVELS[-1]):
                break
            if (new := _line_search(problem, barrier, beta, point, direction, max(values))) is None:
                break
            method.learn(point, new, slopes, barrier.slopes(new.log_errors, beta)[0])
            point, former, left = new, beta, left - 1
            values.append(barrier.value(point.log_errors, beta))
            yield Step(point.x, float(barrier.terms(point.log_errors).sum()), float(beta))


def _inside(problem: Problem, barrier: Barrier, start: Point) -> Point | None:
    """With a delta of 1 the start lies on every wall, and a step that lowers all constrained errors must come first."""
    if (barrier.slack(start.log_errors) > 0).all():
        return start
    rows = start.jacobian[problem.constrained]
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    # The shortest mixture of the gradients has a positive product with each of them, unless it is zero.
    system, wanted = np.vstack([rows.T, np.ones(len(rows))]), np.append(np.zeros(len(start.x)), 1)
    mixture = nnls(system, wanted, maxiter=100 * len(rows))[0]
    if (size := np.linalg.norm(direction := -mixture @ rows)) > 0:
        for halvings in range(_HALVINGS):
            point = problem.at(start.x + _LONGEST_STEP / 2**halvings / size * direction)
            if (barrier.slack(point.log_errors) > 0).all():
                return point
    return None


def _line_search(
    problem: Problem, barrier: Barrier, beta: float, point: Point, direction: Array, to_beat: float
) -> Point | None:
    slack, rises = barrier.slack(point.log_errors), point.jacobian @ direction
    slope, use = barrier.slopes(point.log_errors, beta)[0] @ rises, (rises[problem.constrained] / slack).max(initial=0)
    length = 1 / max(1, np.linalg.norm(direction) / _LONGEST_STEP, use / (1 - 2 * _SLACK_KEPT))
    for _ in range(_HALVINGS):
        new = problem.at(point.x + length * direction)
        falls = barrier.value(new.log_errors, beta) < to_beat + _ARMIJO * length * slope
        if falls and (barrier.slack(new.log_errors) > _SLACK_KEPT * slack).all():
            return new
        length /= 2
    return None
