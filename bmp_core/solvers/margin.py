"""The paper's epsilon-optimality: how much of a schedule's cost is due to the margin.

The figure bounds what the *same behaviour* would save if the margin shrank to nothing. It goes to 0 with
the margin. There are finitely many behaviours, so below some margin the optimal one no longer changes,
and from there on an optimal cost is within this figure of the paper's infimum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import NO_PAIR, Mdp, Reach
from bmp_core.model.pricing import asking_prices, price_menus
from bmp_core.model.problem import Problem, Rules, Style
from bmp_core.model.schedule import Controller
from bmp_core.model.solution import Solution
from bmp_core.solvers.planning.backward import evaluate
from bmp_core.solvers.planning.pricing import JointPricer, barred
from bmp_core.solvers.planning.unrolling import Unrolled, action_values, restricted

_FACTORISE_UP_TO = 30_000  # visited states, summed over the segments
_PLANNERS_UP_TO = 1_000_000  # stages x segments x transitions
_CONTROLLERS_UP_TO = 4_000_000  # rows x segments
_GRACE = 0.5  # seconds past the deadline, for the last step
_JOINT_SECONDS = 0.4  # for the linear programs that price a planner's behaviour


def margin_cost(problem: Problem, solution: Solution, deadline: Deadline) -> float | None:
    """None where there is no schedule, and where it is too large to price in passing."""
    schedule = solution.schedule
    if schedule is None:
        return None
    if solution.cost == 0:
        return 0.0
    if solution.left_out:
        problem = problem.with_segments(sorted({*range(len(problem.segments))} - {*solution.left_out}))
    deadline = replace(deadline, at=deadline.at + _GRACE)
    try:
        if isinstance(schedule, Controller):
            if len(schedule.amounts) * len(problem.segments) > _CONTROLLERS_UP_TO:
                return None
            due = _for_myopic(_product_problem(problem, schedule), schedule.amounts, solution.cost, deadline)
        elif problem.horizon == 1:
            due = _for_myopic(problem, schedule.amounts[0], solution.cost, deadline)
        elif problem.horizon * len(problem.segments) * problem.mdp.transitions.nnz > _PLANNERS_UP_TO:
            return None
        else:
            due = _for_planners(problem, schedule.amounts.ravel(), solution.cost, deadline)
    except OutOfTime:
        return None
    return min(max(due, 0.0), solution.cost)


def _vanishing(problem: Problem) -> Problem:
    """With a step, even the least margin costs a whole step to break a tie, and that is the step's doing."""
    return problem.with_margin(0.0 if problem.rules.step is None else problem.rules.margin * 1e-6)


def _choices(problem: Problem, values: Floats, deadline: Deadline) -> Ints:
    """Segments x states: each one's best action, wherever that takes it."""
    mdp, live = problem.mdp, problem.reach.live
    choices = np.array([mdp.state_argmax(row) for row in values])
    for policy, starts in zip(choices, problem.starts.tolil().rows, strict=True):
        deadline.check()
        policy[~(live & reachable(mdp, policy[live & (policy != NO_PAIR)], starts))] = NO_PAIR
    return choices


def _for_myopic(problem: Problem, amounts: Floats, cost: float, deadline: Deadline) -> float:
    mdp = problem.mdp
    choices = _choices(problem, problem.segments.rewards + amounts, deadline)
    states = np.flatnonzero((choices != NO_PAIR).any(axis=0))
    menus = choices[:, states].T
    visiting, taken = menus != NO_PAIR, menus.max(axis=1)
    # The margin's largest share of any offer needs no visits, but is useless once an offer is all margin.
    large, split = visiting.sum() > _FACTORISE_UP_TO, (visiting & (menus != taken[:, None])).any()
    share = problem.rules.margin / amounts[taken].min(initial=np.inf, where=amounts[taken] > 0)
    if large and share < 1 and not (split or problem.rules.step):  # each offer holds the margin once at most
        return float(share * cost)
    paid, bare = (_least_offers(case, states, menus) for case in (problem, _vanishing(problem)))
    share = float(np.divide(paid - bare, paid, out=np.zeros(paid.shape), where=paid > 0).max())
    if large and share < 1:
        return share * cost
    costs = np.zeros((len(choices), 2))
    for segment, here in enumerate(visiting.T):
        if deadline.passed:
            return share * cost
        chain = MarkovChain(mdp, choices[segment, states[here]])
        visits = chain.occupancy(problem.starts[[segment]].toarray()[0])
        costs[segment] = visits @ paid[here, segment], visits @ bare[here, segment]
    return float(costs[:, 0].max() - costs[:, 1].max())


def _least_offers(problem: Problem, states: Ints, menus: Ints) -> Floats:
    """What each segment is paid under these states' menus, whatever the caps and the style."""
    rules = Rules(problem.rules.margin, step=problem.rules.step)
    few, pairs = restricted(replace(problem, rules=rules), states)
    menus = np.where(menus == NO_PAIR, NO_PAIR, np.searchsorted(pairs, menus))
    return price_menus(few, asking_prices(few), menus)


def _product_problem(problem: Problem, controller: Controller) -> Problem:
    """A controller is a fixed schedule on a larger journey, whose states hold the candidates too."""
    mdp, rows = problem.mdp, problem.mdp.transitions[controller.row_pair]
    sources = controller.row_set * mdp.n_states + mdp.pair_state[controller.row_pair]
    sinks = np.repeat(controller.next_set, np.diff(rows.indptr)) * mdp.n_states + rows.indices
    keys, belief = np.unique(np.concatenate([problem.cohorts.start, sources, sinks]), return_inverse=True)
    start, owner, sink = np.split(belief, np.cumsum([len(problem.cohorts), len(sources)]))
    state = keys % mdp.n_states
    journey = Mdp(
        ("",) * len(keys),
        mdp.actions,
        np.searchsorted(owner, np.arange(len(keys) + 1)),
        mdp.pair_action[controller.row_pair],
        sparse.csr_array((rows.data, sink, rows.indptr), shape=(len(sources), len(keys))),
        int(start[0]),
        mdp.is_target[state],
    )
    reach, cohorts = problem.reach, replace(problem.cohorts, start=start)
    return Problem(
        journey,
        replace(problem.segments, rewards=problem.segments.rewards[:, controller.row_pair], cohorts=cohorts),
        problem.rules,
        Reach(reach.live[state], reach.probability[state], reach.keeps[controller.row_pair]),
    )


def _for_planners(problem: Problem, amounts: Floats, cost: float, deadline: Deadline) -> float:
    """Price the behaviour jointly, with the margin and without. Failing that, its reduced costs are owed."""
    unrolled = Unrolled.of(problem)
    choices = _choices(unrolled.problem, action_values(problem, amounts), deadline)
    if not (occupancy := evaluate(unrolled, choices, deadline)):
        return cost
    limits = barred(np.flatnonzero((amounts == 0) & (problem.rules.style is Style.SINGLE)))

    def least(case: Problem) -> float | None:
        pricer = JointPricer(replace(unrolled, original=case))
        offers = pricer.solve(occupancy, deadline.share(1, _JOINT_SECONDS), limits, whole_steps=True)[0]
        return None if offers is None else occupancy.priced(offers).cost

    if (without := least(_vanishing(problem))) is None:
        reduced = np.take_along_axis(unrolled.reduced_costs, occupancy.choices, axis=1)
        return cost - float((occupancy.visits * reduced).sum(axis=1).max())
    return (least(problem) or cost) - without
