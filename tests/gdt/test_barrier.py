import numpy as np
import pytest
from scipy.optimize import minimize

from kaldi_dt.gdt.barrier import Barrier, BarrierProblem, solve
from kaldi_dt.gdt.bound import Bhattacharyya
from kaldi_dt.gdt.transform import Coordinates, Layout, dct
from tests.gdt.test_errors import random_phones

LAYOUT = Layout(7, 0, 2, 1).cepstra_only()


def small_problem(seed, delta, constrained=True):
    """As in speech, the means differ most along the first cepstra. Most seeds then have one local optimum."""
    gaussians, pairs, *_ = random_phones(seed, 7, num_phones=5, each=1000)
    cepstra = np.random.default_rng(seed).standard_normal((5, 2))
    gaussians = gaussians._replace(means=gaussians.means / 2 + cepstra @ LAYOUT.lift(dct(6, 2)).T)
    bound, coordinates = Bhattacharyya(gaussians, pairs), Coordinates(LAYOUT, gaussians.covariances.mean(axis=0))

    def errors(x):
        values, gradients = bound.with_gradients(LAYOUT.lift(coordinates.matrix(x)), LAYOUT)
        return values, coordinates.jacobian(gradients)

    return BarrierProblem(errors, np.arange(10) == 0, np.full(10, constrained), delta), coordinates.start


@pytest.mark.parametrize(("seed", "delta"), [(3, 0.98), (1, 0.99), (2, 1.0)])
def test_the_optimum_is_scipys_and_every_step_is_feasible(seed, delta):
    problem, start = small_problem(seed, delta)
    before = problem.errors(start)[0]

    def slack(x):
        return before - problem.errors(x)[0] - np.log(delta)

    def objective(x):
        return np.exp(problem.errors(x)[0][0] - before[0])

    theirs = minimize(objective, start, method="SLSQP", constraints={"type": "ineq", "fun": slack}, tol=1e-9)
    steps = list(solve(problem, start, 1000))
    assert theirs.success and theirs.fun < 0.99 and slack(theirs.x).min() < 1e-6
    assert steps[-1].objective == pytest.approx(objective(steps[-1].x)) == pytest.approx(theirs.fun, rel=1e-3)
    assert all(slack(step.x).min() > 0 for step in steps)
    betas = [step.beta for step in steps]
    assert betas == sorted(betas, reverse=True) and betas[-1] < betas[0] / 100


def test_the_barrier_is_eq_4_and_its_slopes_are_its_derivatives():
    problem, start = small_problem(0, 0.9)
    before = problem.errors(start)[0]
    barrier, now = Barrier(problem, before), before + np.linspace(-0.3, 0.08, 10)
    ratios = np.exp(before - now)
    assert barrier.value(now, 0.1) == pytest.approx(1 / ratios[0] - 0.1 * np.log(ratios - 0.9).sum())
    assert barrier.value(now + 0.1, 0.1) == np.inf
    up, down = (np.array([barrier.value(now + step, 0.1) for step in sign * 1e-4 * np.eye(10)]) for sign in (1, -1))
    first, second = barrier.slopes(now, 0.1)
    np.testing.assert_allclose(first, (up - down) / 2e-4, rtol=1e-4)
    np.testing.assert_allclose(second, (up + down - 2 * barrier.value(now, 0.1)) / 1e-8, rtol=1e-3)


def test_without_constraints_the_optimum_is_the_free_one():
    problem, start = small_problem(0, 0.9, constrained=False)
    free = minimize(lambda x: problem.errors(x)[0][0], start).fun - problem.errors(start)[0][0]
    assert list(solve(problem, start, 200))[-1].objective == pytest.approx(np.exp(free), rel=1e-3)


def test_no_step_is_taken_where_every_gain_is_anothers_loss():
    problem = BarrierProblem(
        lambda x: (np.array([x[0], -x[0]]), np.array([[1.0], [-1.0]])), np.arange(2) == 0, np.ones(2, bool), 1
    )
    assert list(solve(problem, np.zeros(1), 200)) == []


@pytest.mark.parametrize("most", [1, 3, 6])
def test_the_number_of_steps_is_limited(most):
    assert len(list(solve(*small_problem(0, 0.98), most))) == most
