import numpy as np
import pytest

from benchmarks.instances import instance
from bmp_core.mdp import shortest_paths
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.shortest_paths import stochastic_shortest_paths
from bmp_core.model.pricing import allowed_prices
from tests.support.awkward import awkward_problem
from tests.support.exact import exact_optimum, losses
from tests.support.problems import make_problem


@pytest.mark.parametrize("seed", range(0, 150, 50))
def test_reach_and_shortest_paths_agree_with_exact_fractions(seed):
    for problem in (awkward_problem(seed + i, segments=1) for i in range(50)):
        mdp = problem.mdp
        for pair, loss in losses(mdp).items():
            assert problem.reach.keeps[pair] == (loss < 1e-14) or 1e-20 < loss < 1e-9
        paths = stochastic_shortest_paths(mdp, allowed_prices(problem)[0], ~problem.reach.live)
        assert paths.cost[mdp.start] == pytest.approx(exact_optimum(problem), rel=1e-7, abs=0)


@pytest.mark.parametrize("size", [2, 20, 500])
@pytest.mark.parametrize("exit", [1e-3, 1e-9, 1e-20])
def test_a_ring_that_is_rarely_left_is_evaluated_to_rounding(size, exit):
    moves = {(f"s{i}", "on"): (f"s{i + 1}", [0]) for i in range(size - 1)}
    moves[f"s{size - 1}", "on"] = ({"s0": 1 - exit, "won": exit}, [0])
    mdp = make_problem(moves, start="s0").mdp
    chain = MarkovChain(mdp, np.arange(size))
    assert chain.occupancy() == pytest.approx(np.full(size, 1 / exit), rel=1e-10)
    assert chain.evaluate(np.ones((size, 2)))[0] == pytest.approx([size / exit] * 2, rel=1e-10)


def test_a_small_gain_on_a_slow_loop_is_found():
    moves = {
        ("s", "buy"): ("won", [0]),
        ("s", "browse"): ("t", [0]),
        ("t", "back"): ({"s": 1 - 1e-12, "u": 1e-12}, [0]),
        ("u", "buy"): ("won", [0]),
    }
    problem = make_problem(moves)
    paths = stochastic_shortest_paths(problem.mdp, np.array([5, 0, 0, 4.99999]), ~problem.reach.live)
    assert paths.cost[0] == pytest.approx(4.99999, rel=1e-12)


@pytest.mark.parametrize(("won", "lost", "tolerance"), [(7.99e-10, 2.01e-10, 0.0), (0, 1e-3, 0.01)])
def test_a_loop_that_leaks_too_little_to_show_in_one_round_is_barred(won, lost, tolerance):
    ends = {state: chance for state, chance in (("won", won), ("lost", lost)) if chance}
    moves = {
        ("s", "buy"): ({"won": 0.8, "lost": 0.2}, [0]),
        ("s", "browse"): ("t", [0]),
        ("t", "back"): ({"s": 1 - won - lost, **ends}, [0]),
    }
    assert make_problem(moves, reach_tolerance=tolerance).reach.keeps.tolist() == [True, False, True]


@pytest.mark.parametrize("name", ["drift 12 1", "sticky 40 1", "sparse 100 1"])
@pytest.mark.parametrize("free", [False, True])
def test_value_iteration_agrees_with_policy_iteration(monkeypatch, name, free):
    """With free steps its residuals prove nothing, and it only gives policy iteration a start."""
    problem = instance(name)
    costs, ends = allowed_prices(problem)[0], ~problem.reach.live
    if free:
        costs[::5] = 0.0
    factored = stochastic_shortest_paths(problem.mdp, costs, ends)
    monkeypatch.setattr(shortest_paths, "_SWEEP_FROM", 0)
    swept = stochastic_shortest_paths(problem.mdp, costs, ends).proven()
    chain = MarkovChain(problem.mdp, swept.policy[~ends])
    assert swept.cost == pytest.approx(factored.cost, rel=1e-9)
    assert chain.evaluate(costs) == pytest.approx(factored.cost, rel=1e-9)
