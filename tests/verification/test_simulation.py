import numpy as np
import pytest

from bmp_core.model.schedule import Schedule
from bmp_core.verification.chain import Chain
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product
from bmp_core.verification.replay import replay
from bmp_core.verification.sampling import Sampler, share_estimate
from bmp_core.verification.simulation import refutes, simulate_segment, walk
from bmp_core.verification.verify import score, verify
from tests.support.problems import make_problem
from tests.support.schedules import claim


def forced(**steps):
    """A journey with no choices: each state has where it leads, and what is paid there."""
    problem = make_problem({(state, "on"): (to, [0]) for state, (to, _) in steps.items()})
    return problem, Schedule(np.array([[float(offer) for _, offer in steps.values()]]))


def replayed(problem, offers):
    return replay(build_product(problem, offers, find_max_reach(problem.mdp)), 0)


def dear_corner(chance):
    return forced(s=({"won": 1 - chance, "t": chance}, 1), t=("won", 1 / chance))


CERTAIN = forced(s=("t", 1.1), t=("won", 2.2))
LEAKY = forced(s=({"t": 0.7, "s": 0.2, "lost": 0.1}, 1), t=({"won": 0.6, "s": 0.4}, 3))
LONG = forced(s=({"t": 1 - 2e-7, "won": 2e-7}, 1), t=("s", 1))


def test_the_sampler_draws_each_outcome_with_its_chance():
    chances = np.array([1.0, 0.25, 0.0, 0.75, 0.1, 0.2, 0.3, 0.05, 0.15, 0.2, 0.5, 0.5, 0.0])
    sampler = Sampler(np.array([0, 1, 1, 4, 10, 13]), chances)
    drawn = sampler.draw(np.repeat([0, 2, 3, 4], 100_000), np.random.default_rng(0))
    shares = np.bincount(drawn, minlength=13) / 100_000
    assert shares == pytest.approx(chances, abs=0.005)
    assert shares[2] == shares[12] == 0


def test_wilsons_interval_has_its_textbook_values():
    estimate = share_estimate(0.5, 100)
    assert (estimate.low, estimate.high) == pytest.approx((0.4038, 0.5962), abs=1e-4)
    assert (share_estimate(1.0, 100).low, share_estimate(1.0, 100).high) == pytest.approx(
        (0.963, 1), abs=1e-4
    )


def test_the_simulation_is_seeded_and_lies_near_the_exact_figures():
    outcome = score(*LEAKY).outcomes[0]
    assert outcome.simulated == score(*LEAKY).outcomes[0].simulated
    assert outcome.expected_cost == pytest.approx(3.1 / 0.52)
    for estimate, exact in (
        (outcome.simulated.cost, outcome.expected_cost),
        (outcome.simulated.reach_probability, 0.42 / 0.52),
    ):
        assert 0 < abs(estimate.mean - exact) < estimate.high - estimate.low < 0.1 * exact


def test_the_interval_covers_the_exact_cost_19_times_in_20():
    journey = replayed(*LEAKY)
    chain, simulated = journey.chain.graph, simulate_segment(journey)[0]
    estimate = simulated.cost
    walks = (
        walk(chain, np.zeros(simulated.customers, int), 99, np.random.default_rng(seed))
        for seed in range(400)
    )
    means = np.array([w.uses @ journey.offer[chain.move_row] for w in walks]) / simulated.customers
    assert np.mean(abs(means - journey.cost[0]) < estimate.high - estimate.mean) == pytest.approx(
        0.95, abs=0.03
    )


@pytest.mark.parametrize(("case", "cost"), [(dear_corner(1e-9), 2), (dear_corner(1e-4), 2), (LONG, 1e7 - 1)])
def test_rare_dear_states_and_long_journeys_pass(case, cost):
    problem, offers = case
    verdict = verify(problem, claim(offers, cost))
    assert verdict.violations == ()
    assert verdict.outcomes[0].simulated.cost.low <= cost <= verdict.outcomes[0].simulated.cost.high


@pytest.mark.parametrize("case", [LEAKY, dear_corner(1e-9), dear_corner(5e-3), dear_corner(0.05), LONG])
def test_false_alarms_are_no_likelier_than_the_level(case):
    """One in ten million cannot be counted, so this runs the same test at a level that can."""
    journey = replayed(*case)
    chain = journey.chain.graph
    walks = (walk(chain, np.zeros(200, int), 20, np.random.default_rng(seed)) for seed in range(200))
    assert np.mean([refutes(w, chain, journey.offer, journey.cost, level=0.05) for w in walks]) <= 0.05


@pytest.mark.parametrize(
    ("case", "factor"),
    [
        (CERTAIN, 1.0001),
        (CERTAIN, 0.9999),
        (CERTAIN, 0.0),
        (LEAKY, 1.07),
        (LEAKY, 0.93),
        (dear_corner(1e-9), 0.4),
        (forced(s=({"won": 1 - 1e-9, "t": 1e-9}, 100), t=("won", 1e9)), 1.05),
        (forced(s=({"won": 1 - 1e-9, "t": 1e-9}, 100), t=("won", 1e9)), 0.95),
    ],
)
def test_a_fault_in_the_exact_cost_fails_the_verdict(monkeypatch, case, factor):
    exact = Chain.totals
    monkeypatch.setattr(Chain, "totals", lambda chain, gain: exact(chain, gain) * (factor if gain[0] else 1))
    (violation,) = score(*case).violations
    assert "the simulated cost" in violation
    assert score(*case, simulate=False).passed


def test_a_fault_in_the_exact_reach_probability_fails_the_verdict(monkeypatch):
    exact = Chain.totals
    monkeypatch.setattr(Chain, "totals", lambda chain, gain: exact(chain, gain) * (1 if gain[0] else 0.9))
    assert any("the simulated reach probability" in violation for violation in score(*LEAKY).violations)
