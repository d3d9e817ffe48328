"""The solve for customers who plan. Its methods have the same names as those for myopic ones."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.base.errors import Fault, InputError
from bmp_core.mdp.graph import heading_to
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.planning.backward import conservative_offers, evaluate
from bmp_core.solvers.planning.branching import BranchAndBound
from bmp_core.solvers.planning.milp import solve_paths
from bmp_core.solvers.planning.pricing import JointPricer
from bmp_core.solvers.planning.search import LocalSearch
from bmp_core.solvers.planning.unrolling import KnownCosts, Unrolled, known_costs
from bmp_core.solvers.shared.incumbent import Incumbent

_MOST_VALUES = 30_000_000  # stages x (segments x pairs + transitions); each takes about 100 bytes
_PROVABLE = 200  # segments x live states, beyond which branching is a worse use of time than searching
_SECONDS_PER_VALUE, _SECONDS_PER_OPERATION = 1.5e-7, 1e-9
_GRACE = 0.5  # seconds past the limit, so that even a very short one brings the conservative offers


def solve_planning(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    values = problem.horizon * (problem.segments.rewards.size + problem.mdp.transitions.nnz)
    if values > _MOST_VALUES:
        cause = f"{values:,} rewards and transitions over all stages are over the limit of {_MOST_VALUES:,}"
        raise InputError(Fault("customers.horizon", f"{cause}; use a shorter horizon"))
    # One pass over the values, or one factorisation, cannot be interrupted, so it must be foreseen.
    if 3 * (pause := max(values * _SECONDS_PER_VALUE, _factorising_seconds(problem))) > deadline.left + 2:
        cause = f"one step over {problem.horizon} stages of this journey would take about {pause:.0f} s"
        return Solution(settings.method.value, None, math.inf, 0.0, f"{cause}; raise the time limit")
    unrolled, deadline = Unrolled.of(problem), replace(deadline, at=deadline.at - pause)
    incumbent = Incumbent(unrolled.incentives, settings, deadline)
    with suppress(OutOfTime):
        extended = replace(deadline, at=deadline.at + pause + _GRACE)
        common, conservative = conservative_offers(unrolled, extended)
        if conservative:
            incumbent.keep(conservative, "conservative")
            incumbent.conservative_cost = conservative.cost
        known = known_costs(unrolled, deadline.share(0.7))
        starts = unrolled.problem.starts.tocoo()
        costs = np.bincount(starts.row, starts.data * known.total[starts.row, starts.col])
        incumbent.known_segment_bound = float(costs.max())
        incumbent.raise_bound(incumbent.known_segment_bound, "known segments")
        if settings.method is not Method.CONSERVATIVE and not incumbent.done:
            pricer = JointPricer(unrolled, known)
            with suppress(OutOfTime):
                _improve(incumbent, pricer, known, LocalSearch(incumbent, pricer, common))
            _polish(incumbent, pricer)
    method = (incumbent.found_by or Method.MILP) if settings.method is Method.AUTO else settings.method
    solution = incumbent.solution(str(method), "" if incumbent.settled else _why_unproven(incumbent))
    if solution.schedule is None:
        return solution
    return replace(solution, schedule=Schedule(solution.schedule.amounts.reshape(problem.horizon, -1)))


def _factorising_seconds(problem: Problem) -> float:
    """Each stage adds a copy of every state to the dense blocks, so the work grows as the horizon cubed."""
    mdp = problem.mdp
    if mdp.transitions.nnz == mdp.n_pairs:  # paths need no factors
        return 0.0
    policy = heading_to(mdp, ~problem.reach.live, problem.reach.keeps)
    pairs = policy[policy != NO_PAIR]
    pattern = sparse.eye_array(len(pairs)) * 2 - mdp.transitions[pairs][:, mdp.pair_state[pairs]]
    factors = splu(pattern.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    below, beside = np.diff(factors.L.indptr) - 1.0, np.diff(factors.U.tocsr().indptr) - 1.0
    return float(below @ beside) * problem.horizon**3 * _SECONDS_PER_OPERATION


def _improve(incumbent: Incumbent, pricer: JointPricer, known: KnownCosts, search: LocalSearch) -> None:
    method, incentives = incumbent.settings.method, incumbent.incentives
    deadline = incumbent.deadline.share(0.9)
    size = incentives.n_segments * int(incentives.problem.reach.live.sum())
    if method is Method.SEARCH:
        search.run(deadline, patience=5 * size)
        return
    if method is Method.AUTO:
        search.run(deadline.share(0.4), patience=min(size, 200))
    proving = method is Method.MILP or size <= _PROVABLE or incumbent.best is None
    if incentives.certain and incentives.problem.shares_start and not incumbent.done:
        solve_paths(incumbent, pricer, known, incentives.certain, deadline.share(0.6))
    if proving:
        BranchAndBound(incumbent, pricer, known).run(deadline)
    else:
        search.run(deadline, patience=math.inf)


def _polish(incumbent: Incumbent, pricer: JointPricer) -> None:
    """Price the best behaviour jointly. Then pay the other segments no more than they need."""
    best, deadline = incumbent.best, incumbent.deadline
    if not best or not pricer.fits(best.choices, deadline):
        return
    if occupancy := evaluate(pricer.unrolled, best.choices, deadline):
        if priced := pricer.price(occupancy, deadline):
            incumbent.keep(priced, incumbent.found_by)
        best, other = incumbent.best or best, pricer.price(occupancy, deadline, incumbent.cost * (1 + 1e-12))
        if other and other.cost <= best.cost * (1 + 1e-9) and other.costs.sum() < best.costs.sum():
            incumbent.best = other


def _why_unproven(incumbent: Incumbent) -> str:
    method, deadline = incumbent.settings.method, incumbent.deadline
    if method in (Method.CONSERVATIVE, Method.SEARCH) and not deadline.passed:
        return "" if incumbent.best else f"{method} found no offers within the caps; use auto"
    return "the time limit came first" if deadline.left < deadline.elapsed else "rounding left no proof"
