"""The compiled passes against plain arithmetic."""

import numpy as np
import pytest

from bmp_core.base.deadline import Deadline
from bmp_core.solvers.logit import model as model_module
from bmp_core.solvers.logit.augmented_lagrangian import LocalSolver
from bmp_core.solvers.logit.known_segment import KnownSegmentBound
from bmp_core.solvers.logit.mean_value import MeanValueBound
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.program import MinimaxProgram
from tests.support.noisy import KINDS, awkward_problem, plain_figures, plain_values, random_journey


def plain(model, offers):
    problem = model.problem
    return model.schedule(offers).amounts.reshape(1, *problem.offer_shape)


@pytest.mark.parametrize("seed", range(12))
def test_figures_and_gradients_agree_with_finite_differences(seed):
    problem, rng = awkward_problem(seed, "profit"), np.random.default_rng(seed)
    model = LogitModel(problem)
    offers, weights = rng.uniform(0, 3, model.shape), rng.normal(size=(3, len(problem.segments)))
    by_cohort, by_chain = weights[:, problem.cohorts.segment], weights[:, model.customers.segment]

    def value(x):
        return (by_cohort * problem.cohorts.weight * plain_figures(problem, plain(model, x))[:, 0]).sum()

    assert (by_chain * model.figures(offers)).sum() == pytest.approx(value(offers), abs=1e-12)
    gradient = model.derivatives(offers, by_chain)[0]
    for direction in rng.normal(size=(4, *model.shape)):
        slope = (value(offers + 1e-6 * direction) - value(offers - 1e-6 * direction)) / 2e-6
        assert (gradient * direction).sum() == pytest.approx(slope, rel=1e-5, abs=1e-7)


def test_threads_and_a_shortage_of_memory_change_no_gradient(monkeypatch):
    def gradient():
        model = LogitModel(random_journey(0, "profit", segments=5), threads=2)
        model.figures(offers := model.upper / 2)
        return len(model.blocks), model.derivatives(offers, np.ones((3, 5)))[0]

    workers, expected = gradient()
    monkeypatch.setattr(model_module, "_THREADED_WORK", 0)
    monkeypatch.setattr(model_module, "_KEPT_MASSES", 0)
    assert (workers, gradient()[0]) == (1, 2)
    assert gradient()[1] == pytest.approx(expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_no_offers_in_a_box_beat_either_of_its_bounds(seed, kind):
    problem, rng = random_journey(seed, kind, by_period=seed % 2), np.random.default_rng(seed)
    model = LogitModel(problem)
    program = MinimaxProgram(model)
    optimum = LocalSolver(program, model.upper / 2).run(1e-6, lambda: False)
    widths = np.geomspace(1e-3, 4, 30)[:, None, None, None]
    centres = optimum.offers + widths * rng.normal(size=(30, *model.shape))
    lower, upper = (np.clip(centres + sign * widths, 0, model.upper) for sign in (-1, 1))
    inside = lower + (upper - lower) * rng.uniform(-0.3, 1.3, (100, *lower.shape)).clip(0, 1)
    costs = -plain_values(problem, np.concatenate([plain(model, x) for x in np.concatenate(inside)]))
    least = costs.reshape(100, 30).min(axis=0)
    known = KnownSegmentBound(program, Deadline.after(60)).solve(
        lower, upper, np.ones((30, program.n_groups))
    )
    assert (known.bound <= least + 1e-9).all()
    assert (MeanValueBound(program, optimum.multipliers)(lower, upper)[0] <= least + 1e-9).all()
