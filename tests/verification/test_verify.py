"""Right schedules of every kind pass with the right figures, and tampered ones are rejected."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bmp_core.base.errors import VerificationError
from bmp_core.model.problem import Style
from bmp_core.model.result import Result
from bmp_core.model.schedule import Schedule
from bmp_core.verification.verify import score, verify
from tests.support.problems import make_problem
from tests.support.schedules import claim, controller, schedule

SHOP = {
    ("s", "wait"): ("s", [0, 0]),
    ("s", "go"): ("t", [-1, -3]),
    ("t", "wait"): ("t", [0, 0]),
    ("t", "back"): ("s", [-5, -5]),
    ("t", "buy"): ({"won": 0.5, "t": 0.5}, [-2, -1]),
}
GO, BUY, BACK = ("s", "go"), ("t", "buy"), ("t", "back")


def myopic(changes=(), **rules):
    problem = make_problem(SHOP, **rules)
    return problem, claim(schedule(problem, {GO: 3.1, BUY: 2.1, **dict(changes)}), 7.3)


def planning(changes=(), **rules):
    """A customer comes to t at stage 2, so it tries to buy 4/3 times at that stage and 2/3 at the other."""
    problem = make_problem(SHOP, horizon=2, **rules)
    first, second = ({GO: 3.1, BUY: buy, **dict(changes)} for buy in (2.2, 2.1))
    return problem, claim(schedule(problem, first, second), 3.1 + 2.1 * 4 / 3 + 2.2 * 2 / 3)


def adaptive_rows():
    """Segment a takes the first offer. Segment b waits, which gives it away."""
    rows = {("ab", "s", "wait"): (0, "b"), ("ab", "s", "go"): (1.1, "a")}
    for known, go, buy in (("a", 1.1, 2.1), ("b", 3.1, 1.1), ("", 3.1, 2.1)):
        rows |= {(known, *pair): (0, "") for pair in SHOP}
        rows |= {(known, *GO): (go, known), (known, *BUY): (buy, known)}
    return rows


def adaptive(changes=(), **rules):
    problem = make_problem(SHOP, style=Style.ADAPTIVE, **rules)
    rows = adaptive_rows()
    for pair, amount in dict(changes).items():
        rows |= {key: (amount, key[0]) for key in rows if key[1:] == pair and key[0] != "ab"}
    return problem, claim(controller(problem, rows), 5.3)


every_kind = pytest.mark.parametrize("case", [myopic, planning, adaptive])


def rejection(problem, solution):
    verdict = verify(problem, solution)
    with pytest.raises(VerificationError):
        Result(problem, solution, verdict)
    return "\n".join(verdict.violations)


@every_kind
def test_a_right_schedule_passes(case):
    problem, solution = case()
    verdict = verify(problem, solution)
    assert verdict.violations == ()
    assert verdict.worst_case_cost == pytest.approx(solution.cost)
    assert [outcome.reach_probability for outcome in verdict.outcomes] == [1, 1]


def test_the_behaviour_gives_each_place_its_action_visits_and_lead():
    problem, solution = adaptive()
    outcome = verify(problem, solution, simulate=False).outcomes[1]
    behaviour = outcome.behaviour
    assert [problem.mdp.label(pair) for pair in behaviour.pair] == [("s", "wait"), GO, BUY]
    assert [solution.schedule.candidates[i] for i in behaviour.context] == [(0, 1), (1,), (1,)]
    assert behaviour.offer == pytest.approx([0, 3.1, 1.1])
    assert behaviour.visits == pytest.approx([1, 1, 2])
    assert behaviour.lead == pytest.approx([1.9, 0.1, 0.1])
    assert outcome.expected_steps == pytest.approx(4)
    assert outcome.simulated is None


@every_kind
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({BUY: 1.5}, "goes round for ever"),
        ({BUY: 2.05}, "the margin is 0.1"),
        ({BUY: 2.1 - 1e-7}, "the margin is 0.1"),
        ({BUY: 2.0}, "tied with"),
        ({BACK: 20.0}, "collects that offer for ever"),
        ({BACK: -1.0}, "is negative"),
        ({BACK: math.nan}, "is not a finite number"),
        ({BACK: math.inf}, "is not a finite number"),
        ({BUY: 2.5}, "the solver claims a cost of"),
    ],
)
def test_a_tampered_offer_is_rejected(case, changes, cause):
    assert cause in rejection(*case(changes))


@every_kind
@pytest.mark.parametrize("factor", [0.9, 1 - 1e-5, 1 + 1e-5, math.nan, math.inf])
def test_a_misreported_cost_is_rejected(case, factor):
    problem, solution = case()
    assert "claims a cost" in rejection(problem, replace(solution, cost=solution.cost * factor))


@every_kind
@pytest.mark.parametrize("factor", [1 + 1e-5, math.nan, math.inf])
def test_a_bound_above_the_cost_is_rejected(case, factor):
    problem, solution = case()
    assert "lower bound" in rejection(problem, replace(solution, lower_bound=solution.cost * factor))


@every_kind
def test_caps_and_steps_hold(case):
    assert verify(*case(cap=3.1, step=0.1)).passed
    assert "is over its cap of 3" in rejection(*case(cap={GO: 3}))
    assert "not a multiple of the step 0.25" in rejection(*case(step=0.25))


@pytest.mark.parametrize("case", [myopic, planning])
def test_the_single_style_allows_one_offer_in_a_state(case):
    assert verify(*case(style=Style.SINGLE)).passed
    assert "single style" in rejection(*case({BACK: 0.5}, style=Style.SINGLE))


def test_the_problems_own_reach_is_not_trusted():
    problem, solution = myopic({BUY: 0})
    nothing_is_live = replace(problem.reach, live=np.zeros(3, dtype=bool), probability=np.zeros(3))
    verdict = verify(replace(problem, reach=nothing_is_live), replace(solution, cost=3.1))
    assert (verdict.passed, verdict.reach_probability) == (False, 1)


def test_the_verifier_loads_no_solver_code():
    code = "import sys, bmp_core.verification.verify; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "bmp_core.verification.replay" in loaded
    assert not any(name in loaded for name in ("bmp_core.solvers", "model.pricing", "mdp.reachability"))


def test_no_schedule_and_a_misshapen_one_are_rejected():
    problem, solution = planning()
    assert "no schedule" in rejection(problem, claim(None, math.inf))
    assert "not (2, 5)" in rejection(problem, claim(Schedule(solution.schedule.amounts[:1]), 7.3))


@pytest.mark.parametrize("risk", [0.2, 1e-14])
def test_any_needless_risk_is_rejected(risk):
    problem = make_problem(
        {("s", "safe"): ("won", [-5]), ("s", "risky"): ({"won": 1 - risk, "x": risk}, [0])}
    )
    assert "takes 'risky' in state 's' and gives up" in rejection(problem, claim(schedule(problem), 0))


def test_reach_is_the_highest_that_the_journey_allows():
    problem = make_problem(
        {("s", "good"): ({"won": 0.8, "x": 0.2}, [-5]), ("s", "poor"): ({"won": 0.5, "x": 0.5}, [0])}
    )
    verdict = verify(problem, claim(schedule(problem, {("s", "good"): 5.1}), 5.1))
    assert (verdict.passed, verdict.reach_probability) == (True, pytest.approx(0.8))
    assert "loses 30% of its customers" in rejection(problem, claim(schedule(problem), 0))


@pytest.mark.parametrize(("again", "named"), [("s", "loses 0.0025% of its"), ("t", "probability 0.499975")])
def test_small_leaks_that_add_up_are_rejected(again, named):
    leak, out = 1e-9, 1e-5
    moves = {
        ("s", "tight"): ({"won": out, "x": out, again: 1 - 2 * out}, [-1]),
        ("s", "leaky"): ({"won": out, "x": out + leak, again: 1 - 2 * out - leak}, [0]),
        ("t", "back"): ("s", [0]),
    }
    problem = make_problem(moves)
    assert named in rejection(problem, claim(schedule(problem), 0))


def test_a_loop_in_a_rare_state_is_rejected():
    moves = {("s", "go"): ({"won": 1.0, "t": 1e-30}, [0]), ("t", "wait"): ("t", [0]), BUY: ("won", [-1])}
    problem = make_problem(moves)
    assert "in state 't' and goes round for ever" in rejection(problem, claim(schedule(problem), 0))


def test_the_margin_is_asked_only_where_a_segment_goes():
    problem = make_problem({("s", "buy"): ("won", [0]), GO: ("t", [-1]), BUY: ("won", [0]), BACK: ("s", [0])})
    assert verify(problem, claim(schedule(problem), 0)).passed


def test_a_target_ends_the_journey_even_if_it_has_a_way_out():
    problem = make_problem({("s", "buy"): ("won", [0]), ("won", "again"): ("s", [0])})
    assert verify(problem, claim(schedule(problem, {("won", "again"): 9}), 0)).passed


@pytest.mark.parametrize("horizon", [1, 2])
def test_a_journey_that_starts_at_a_target_costs_nothing(horizon):
    problem = make_problem(SHOP, start="won", horizon=horizon)
    outcome = verify(problem, claim(schedule(problem), 0)).outcomes[0]
    assert (outcome.reach_probability, outcome.expected_steps, outcome.simulated.cost.mean) == (1, 0, 0)


def test_offers_in_a_dead_end_are_paid():
    moves = {GO: ({"won": 0.5, "x": 0.5}, [0]), ("x", "on"): ("y", [0]), ("y", "off"): ("z", [0])}
    problem = make_problem({**moves, ("z", "stay"): ("z", [0])})
    assert verify(problem, claim(schedule(problem, {("y", "off"): 4}), 2)).passed
    assert "for ever" in rejection(problem, claim(schedule(problem, {("z", "stay"): 4}), 0))


def test_rounding_is_forgiven_in_proportion_to_the_rewards_that_compete():
    moves = {("s", "wait"): ("s", [0]), ("s", "never"): ("s", [-1e15])}
    large = make_problem({**moves, BUY: ("won", [0]), GO: ("t", [-1e9 - 0.3])}, margin=0.01)
    assert score(large, schedule(large, {GO: 1e9 + 0.31 - 2e-7})).passed
    assert not score(large, schedule(large, {GO: 1e9 + 0.309})).passed
    small = make_problem({**moves, GO: ("won", [-1])})
    assert score(small, schedule(small, {GO: 1.1 - 1e-9})).passed
    assert not score(small, schedule(small, {GO: 1.1 - 1e-7})).passed


def test_many_violations_of_a_kind_are_counted():
    problem = make_problem(
        {(f"s{i}", "go"): (f"s{i + 1}", [0]) for i in range(9)}, start="s0", targets=["s9"], cap=1
    )
    violations = score(problem, Schedule(np.full((1, 9), 2.0))).violations
    assert len(violations) == 3
    assert violations[-1].endswith("(and 6 more like it)")


class TestPlanners:
    MOVES = {  # noqa: RUF012
        GO: ("t", [-1]),
        ("s", "leave"): ("rival", [0]),
        ("t", "wait"): ("t", [0]),
        BUY: ("won", [-1]),
        ("rival", "enjoy"): ("rival", [10]),
    }

    def test_offers_that_move_a_myopic_customer_lose_one_who_plans(self):
        problem, offers = make_problem(self.MOVES, horizon=2), {GO: 1.1, BUY: 1.1}
        cause = rejection(problem, claim(schedule(problem, offers, offers), 2.2))
        assert "takes 'leave' in state 's' at stage 1" in cause

    @pytest.mark.parametrize("later", [1.1, 6.0, 12.1])
    def test_a_planner_counts_the_coming_offers(self, later):
        problem = make_problem(self.MOVES, horizon=2)
        assert verify(problem, claim(schedule(problem, {GO: 12.1 - later}, {BUY: later}), 12.1)).passed

    def test_a_planner_waits_for_a_better_offer(self):
        problem = make_problem(self.MOVES, start="t", horizon=2)
        verdict = score(problem, schedule(problem, {BUY: 1.1}, {BUY: 5}))
        assert verdict.worst_case_cost == 5


class TestControllers:
    def tampered(self, rows, **rules):
        problem, solution = adaptive(**rules)
        return rejection(problem, replace(solution, schedule=controller(problem, rows)))

    @pytest.mark.parametrize("missing", [("", "t"), ("", *BACK), ("a", "t"), ("ab", *GO)])
    def test_every_customer_must_be_served_whatever_it_does(self, missing):
        rows = {key: row for key, row in adaptive_rows().items() if key[: len(missing)] != missing}
        assert "lacks rows" in self.tampered(rows)

    def test_the_empty_sets_offers_obey_the_rules(self):
        cause = self.tampered(adaptive_rows() | {("", *BUY): (9, "")}, cap=4)
        assert "with candidates [] is over its cap" in cause

    def test_the_empty_set_is_kept(self):
        assert "leave the empty set" in self.tampered(adaptive_rows() | {("", *GO): (3.1, "a")})

    def test_a_segment_stays_among_the_candidates(self):
        assert "rule it out" in self.tampered(adaptive_rows() | {("ab", *GO): (1.1, "")})

    def test_a_controller_that_learns_nothing_loops(self):
        assert "goes round" in self.tampered(adaptive_rows() | {("ab", "s", "wait"): (0, "ab")})

    @pytest.mark.parametrize(
        ("column", "change", "cause"),
        [
            ("next_set", lambda sets: sets + 1, "does not exist"),
            ("row_pair", lambda pairs: pairs - 1, "does not exist"),
            ("row_set", lambda sets: sets[::-1], "out of order"),
            ("amounts", lambda amounts: amounts[1:], "differ in length"),
            ("candidates", lambda sets: (*sets, sets[0]), "twice"),
        ],
    )
    def test_malformed_tables_are_rejected(self, column, change, cause):
        problem, solution = adaptive()
        broken = replace(solution.schedule, **{column: change(getattr(solution.schedule, column))})
        assert cause in rejection(problem, replace(solution, schedule=broken))

    def test_a_controller_is_no_menu(self):
        problem, solution = adaptive()
        assert "adaptive style" in rejection(problem.with_style(Style.MENU), solution)


class TestLeftOut:
    def solution(self, offers, left_out=(1,), leave_out=True):
        moves = {**SHOP, GO: ("t", [-1, 0.5]), BUY: ("won", [-1, -9]), ("t", "quit"): ("lost", [-9, -1])}
        problem = make_problem(moves, leave_out=leave_out)
        return problem, claim(schedule(problem, {GO: 1.1, BUY: 1.1, **offers}), 2.2, left_out=left_out)

    def test_what_a_left_out_segment_is_paid_counts(self):
        verdict = verify(*self.solution({("t", "quit"): 4}))
        assert verdict.passed
        assert [(o.left_out, o.reach_probability) for o in verdict.outcomes] == [(False, 1), (True, 0)]
        assert verdict.worst_case_cost == pytest.approx(5.1)

    def test_it_may_loop_for_nothing_but_not_for_money(self):
        assert verify(*self.solution({})).outcomes[1].expected_steps == math.inf
        problem, solution = self.solution({("t", "wait"): 0.5, BUY: 1.6})
        assert "segment 'b' takes 'wait'" in rejection(problem, replace(solution, cost=2.7))

    def test_leaving_out_needs_leave_and_someone_who_is_served(self):
        assert "does not allow" in rejection(*self.solution({}, leave_out=False))
        assert "not all" in rejection(*self.solution({}, left_out=(0, 1)))
