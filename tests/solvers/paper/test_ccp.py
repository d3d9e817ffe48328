import numpy as np
import pytest

from benchmarks.instances import instance
from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Style
from bmp_core.model.settings import CcpSettings
from bmp_core.solvers.paper.ccp import Bilinear, ConvexStep, overestimate, why_too_large
from bmp_core.solvers.shared.incentive_constraints import Options
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from tests.support.problems import make_problem
from tests.support.solving import shared_problem, verified

ONCE = CcpSettings(starts=1)


def test_on_austin_it_beats_the_papers_ratio_from_a_start_with_no_offers():
    solution = verified(shared_problem("austin"), "ccp", ccp=ONCE, time_limit=240)
    assert (solution.method, solution.status) == ("ccp", "feasible")
    assert solution.lower_bound == pytest.approx(37.74)
    assert 40.26 - 1e-6 <= solution.cost <= 1.52 * 37.74


@pytest.mark.parametrize("style", [Style.MENU, Style.SINGLE])
@pytest.mark.parametrize("name", ["grid 3 3", "funnel 2 3"])
def test_it_finds_valid_offers_in_both_styles_with_certain_and_chance_moves(name, style):
    solution = verified(instance(name).with_style(style), "ccp", ccp=ONCE)
    assert solution.schedule is not None
    assert solution.cost == solution.iterations[-1].cost


def irreconcilable():
    """The segments have the same tastes in `s`, so they act alike there, but each must go its own way."""
    moves = {("s", "left"): ("l", [0, 0]), ("s", "right"): ("r", [0, 0])}
    for state, rewards in (("l", [1, -9]), ("r", [-9, 1])):
        moves |= {(state, "wait"): (state, [0, 0]), (state, "buy"): ("won", rewards)}
    return make_problem(moves, cap=5)


def test_it_says_so_when_it_ends_with_nothing_valid():
    solution = verified(irreconcilable(), "ccp", ccp=CcpSettings(starts=2, max_penalty=10))
    assert (solution.status, solution.schedule) == ("unknown", None)
    assert "nothing valid (start 2 stalled" in solution.message


def test_the_settings_steer_the_iterations_and_each_is_recorded():
    settings = CcpSettings(starts=2, max_iterations=2, penalty=7, penalty_growth=1e6, max_penalty=8)
    details = [step.detail for step in verified(irreconcilable(), "ccp", ccp=settings).iterations]
    assert [detail.partition(", violation")[0] for detail in details] == [
        f"start {start}, iteration {count}: penalty up to {7 if count == 1 else 8}"
        for start in (1, 2)
        for count in (1, 2)
    ]


def test_the_same_seed_gives_the_same_course():
    first, again = (verified(instance("grid 3 3"), "ccp", ccp=ONCE, seed=3).iterations for _ in range(2))
    assert [step.detail for step in first] == [step.detail for step in again]


def test_a_step_that_could_not_be_stopped_in_time_is_not_begun():
    incentives = IncentiveCosts.of(instance("basket 9 8"))
    assert "raise it, or use auto" in why_too_large(incentives, Deadline.after(1))
    assert why_too_large(incentives, Deadline.after(3600)) is None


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
        heights.append(bilinear.penalised(point, penalties))
    assert np.diff(heights).max() < 1e-6
    assert heights[-1] < heights[0]
