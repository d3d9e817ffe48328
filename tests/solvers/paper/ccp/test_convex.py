import numpy as np
import pytest

from benchmarks.instances import instance
from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Style
from bmp_core.solvers.paper.ccp.bilinear import Bilinear
from bmp_core.solvers.paper.ccp.convex import ConvexStep, overestimate
from bmp_core.solvers.shared.incentive_constraints import Options
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts


def test_the_convex_model_touches_the_products_and_never_falls_below_them():
    rng = np.random.default_rng(0)
    first, second, weight, point = np.arange(4), np.array([4, 4, 5, 6]), rng.random(4), rng.random(7) * 5
    model = overestimate(first, second, weight, point)

    def excess(z):
        modelled = model.slope @ z + model.constant + np.sum((model.root @ z - model.centre) ** 2)
        return modelled - weight @ (z[first] * z[second])

    assert excess(point) == pytest.approx(0, abs=1e-12)
    assert min(excess(z) for z in point + rng.normal(size=(500, 7)) * 0.1) >= 0


@pytest.mark.parametrize("style", [Style.MENU, Style.SINGLE])
def test_at_a_fixed_penalty_every_step_goes_downhill(style):
    bilinear = Bilinear.of(Options.of(IncentiveCosts.of(instance("drift 3 2").with_style(style))))
    step, point = ConvexStep(bilinear), bilinear.without_offers(np.random.default_rng(0))
    penalties, heights = np.full(len(bilinear.violations(point)), 3.0), []
    for _ in range(6):
        point, _ = step.solve(point, penalties, Deadline.after(60))
        heights.append(bilinear.payment(point) + penalties @ bilinear.violations(point))
    assert np.diff(heights).max() < 1e-6
    assert heights[-1] < heights[0]
