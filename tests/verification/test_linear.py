import numpy as np
import pytest

from bmp_core.verification import linear
from bmp_core.verification.linear import System
from bmp_core.verification.verify import score
from tests.support.problems import make_problem
from tests.support.schedules import schedule


def random_chain(size, reach):
    rng, source = np.random.default_rng(0), np.repeat(np.arange(size), 4)
    sink = (source + rng.integers(-reach, reach + 1, len(source))) % size
    sink[::4] = np.arange(size) - 1  # every place has a way to the exit
    return size, source, sink, np.full(len(source), 0.25)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("reach", "converges"), [(300, True), (3, False)])
def test_iteration_agrees_with_factoring_or_gives_way_to_it(monkeypatch, transposed, reach, converges):
    chain, right = random_chain(600, reach), np.random.default_rng(1).random(600)
    factored = System(*chain).solve(right, transposed=transposed)
    monkeypatch.setattr(linear, "WIDE_BAND", 0)
    system = System(*chain)
    assert system.solve(right, transposed=transposed) == pytest.approx(factored, rel=1e-9)
    assert ("_factors" not in vars(system)) == converges


def test_a_rare_way_out_keeps_its_digits():
    system = System(1, np.array([0, 0]), np.array([0, -1]), np.array([1 - 1e-18, 1e-18]))
    assert system.solve(np.ones(1)) == pytest.approx([1e18])


def slipping(length):
    """Each step forward is undone nine times in ten, so the journey takes about 9 ** length steps."""
    moves = {(f"s{i}", "on"): ({f"s{i + 1}": 0.1, f"s{max(i - 1, 0)}": 0.9}, [0]) for i in range(length)}
    return make_problem(moves, start="s0", targets=[f"s{length}"])


@pytest.mark.parametrize("length", [9, 15, 20, 60])
def test_a_journey_too_long_for_lu_factors_is_still_exact(length):
    problem = slipping(length)
    verdict = score(problem, schedule(problem, {("s3", "on"): 1}))
    assert verdict.violations == ()
    assert verdict.worst_case_cost == pytest.approx(10 * (9 ** (length - 3) - 1) / 8, rel=1e-10)


@pytest.mark.parametrize("length", [15, 20, 60])
def test_a_journey_too_long_and_too_large_is_rejected_only_if_it_pays(monkeypatch, length):
    monkeypatch.setattr(linear, "MOST_WORK", 0)
    problem = slipping(length)
    free = score(problem, schedule(problem))
    assert (free.violations, free.outcomes[0].reach_probability) == ((), 1)
    assert free.outcomes[0].expected_steps > 1e11
    (violation,) = score(problem, schedule(problem, {("s3", "on"): 1})).violations
    assert "too long to work out its cost" in violation
