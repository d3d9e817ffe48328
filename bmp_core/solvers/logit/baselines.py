"""Simpler offers that an answer must not be worse than: a flat discount, and the worst-case offers."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats
from bmp_core.base.deadline import Deadline
from bmp_core.model.objective import Objective, ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Alternative
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import logger as worst_case_logger
from bmp_core.solvers.shared.joint_policy import conservative_policy
from bmp_core.solvers.stationary.solve import solve_auto

_SCANNED = 24  # flat amounts, before the best is narrowed down
# A search takes a while however small the problem. Beyond these, the conservative plan stands in for it.
_SEARCHED_MARGINS, _SEARCHED_SEGMENTS = 2, 16
_MARGINS = (3.0, 1.5, 6.0)  # in noises, beside the campaign's own


def wanted_pairs(model: LogitModel) -> Bools:
    """Those at least half as likely as any in their state to come nearer to a target, unless all are."""
    moves, n = model.transitions.tocoo(), model.n_states
    origin = model.pair_state[moves.row]
    backward = sparse.csr_array((moves.data, (moves.col, origin)), shape=(n + 2, n + 2))
    distance = csgraph.dijkstra(backward, indices=n, unweighted=True)
    nearer = distance[moves.col] < distance[origin]
    progress = np.bincount(moves.row, moves.data * nearer, len(model.pairs)).astype(float)
    wanted = (progress > 0) & (progress >= model.state_max(progress) / 2) & (model.caps > 0)
    with_no_rival = wanted & (model.state_max(np.where(wanted, 0.0, 1.0)) == 0)
    worst = with_no_rival & (progress == -model.state_max(-progress))
    return np.asarray(wanted & ~worst)


def flat_discount(incumbent: Incumbent, deadline: Deadline) -> Alternative | None:
    """The best single amount on every wanted pair, or that pair's cap where it is lower."""
    model, wanted = incumbent.model, wanted_pairs(incumbent.model)
    if not wanted.any():
        return None
    gaps, ranks = model.reward_gaps[:, wanted], dict[float, tuple[float, float]]()
    highest = float(model.caps[wanted].max())
    usual = min(float(np.quantile(gaps, 0.99)) + 8 * model.noise, highest)

    # A budget that is too large to bind should not all be spent on the last decimals of a conversion.
    tie_break = 1e-8 / model.noise if incumbent.program.kind is ObjectiveKind.BUDGET else 0.0

    def offers(amount: float) -> Floats:
        return model.allowed(np.where(wanted, amount, 0.0))

    def attempt(amount: float) -> None:
        amount = float(model.multiples(np.rint(amount / model.step))) if model.step else amount
        if amount not in ranks and not (ranks and deadline.passed):
            rank = incumbent.program.rank_of(offers(amount))
            ranks[amount] = rank.violation, rank.cost * (1 - tie_break * min(rank.spend, 1e3 * model.noise))

    for amount in (0.0, usual / 2, *np.linspace(usual, 0, _SCANNED, endpoint=False).tolist(), highest):
        attempt(amount)
    for _ in range(20 if model.work < 1e6 else 4):
        tried = sorted(ranks)
        best = tried.index(min(tried, key=ranks.__getitem__))
        for neighbour in tried[max(best - 1, 0) : best + 2]:
            attempt((tried[best] + neighbour) / 2)
    amount = min(sorted(ranks), key=ranks.__getitem__)
    incumbent.propose(offers(amount), "flat discount")
    return Alternative("flat_discount", model.schedule(offers(amount)), amount)


def worst_case_offers(incumbent: Incumbent, deadline: Deadline) -> list[Alternative]:
    """The paper's offers at several margins, as far as the time allows and any exist."""
    model, problem = incumbent.model, incumbent.model.problem
    rules = replace(problem.rules, by_period=False, by_audience=False, leave_out=False)
    stationary = replace(problem, rules=rules, objective=Objective())
    margins = list(dict.fromkeys([*(times * model.noise for times in _MARGINS), problem.rules.margin]))
    found = []
    for done, margin in enumerate(margins):
        if deadline.passed or not problem.reach.live[problem.cohorts.start].any():
            break
        share = deadline.share(0.4 + 0.3 * min(done, 2))
        search = (
            done < _SEARCHED_MARGINS and model.n_states > 1 and len(problem.segments) <= _SEARCHED_SEGMENTS
        )
        if schedule := _worst_case(stationary.with_margin(margin), incumbent.settings, share, search):
            offers = model.allowed(model.offers(schedule))
            incumbent.propose(offers, "worst case")
            found.append(Alternative("worst_case", model.schedule(offers), margin))
    return found


def _worst_case(
    problem: Problem, settings: SolverSettings, deadline: Deadline, search: bool
) -> Schedule | None:
    """By a method that ends by itself, and so gives the same offers each time."""
    if not search:
        plan = conservative_policy(IncentiveCosts.of(problem), deadline)
        return plan.schedule(problem.mdp.n_pairs) if plan else None
    with _quietly():
        solution = solve_auto(
            problem, settings.model_copy(update={"method": Method.SEARCH, "threads": 1}), deadline
        )
    return solution.schedule if isinstance(solution.schedule, Schedule) else None


@contextmanager
def _quietly() -> Iterator[None]:
    """A baseline's progress would be taken for that of the solve."""

    def important(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    worst_case_logger.addFilter(important)
    try:
        yield
    finally:
        worst_case_logger.removeFilter(important)
