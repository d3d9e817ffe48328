"""The paper's epsilon-optimality: how much of a schedule's cost is due to the margin.

The figure bounds what the *same behaviour* would save if the margin shrank to nothing. It goes to 0 with
the margin. There are finitely many behaviours, so below some margin the optimal one no longer changes,
and from there on an optimal cost is within this figure of the paper's infimum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR, Mdp, Reach
from bmp_core.mdp.reachability import factorise, reachable
from bmp_core.model.pricing import ROUNDING, asking_prices, price_menus
from bmp_core.model.problem import Problem, Rules, Style
from bmp_core.model.schedule import Controller
from bmp_core.model.solution import Solution

_FACTORISE_UP_TO = 30_000  # visited states, summed over the segments
_PLANNERS_UP_TO = 1_000_000  # stages x segments x transitions
_CONTROLLERS_UP_TO = 4_000_000  # rows x segments
_JOINT_SECONDS = 0.4  # for the linear programs that price a planner's behaviour


def margin_cost(problem: Problem, solution: Solution, deadline: Deadline) -> float | None:
    """None where there is no schedule, and for planners or a controller too large to price in passing."""
    schedule = solution.schedule
    if schedule is None:
        return None
    if solution.cost == 0:
        return 0.0
    if solution.left_out:
        problem = problem.with_segments(
            [k for k in range(len(problem.segments)) if k not in solution.left_out]
        )
    if isinstance(schedule, Controller):
        if len(schedule.amounts) * len(problem.segments) > _CONTROLLERS_UP_TO:
            return None
        due = _for_myopic(_as_journey(problem, schedule), schedule.amounts, solution.cost, deadline)
    elif problem.horizon == 1:
        due = _for_myopic(problem, schedule.amounts[0], solution.cost, deadline)
    elif problem.horizon * len(problem.segments) * problem.mdp.transitions.nnz > _PLANNERS_UP_TO:
        return None
    else:
        due = _for_planners(problem, schedule.amounts.ravel(), solution.cost)
    return min(max(due, 0.0), solution.cost)


def _vanishing(problem: Problem) -> Problem:
    """With a step, even the least margin costs a whole step to break a tie, and that is the step's doing."""
    return problem.with_margin(0.0 if problem.rules.step is None else 10 * ROUNDING)


def _choices(problem: Problem, values: Floats) -> Ints:
    """Segments x states: each one's best action, wherever that takes it."""
    mdp, live = problem.mdp, problem.reach.live
    choices = np.array([mdp.state_argmax(row) for row in values])
    for policy in choices:
        policy[~(live & reachable(mdp, policy[live & (policy != NO_PAIR)]))] = NO_PAIR
    return choices


def _for_myopic(problem: Problem, amounts: Floats, cost: float, deadline: Deadline) -> float:
    mdp = problem.mdp
    choices = _choices(problem, problem.segments.rewards + amounts)
    states = np.flatnonzero((choices != NO_PAIR).any(axis=0))
    paid, bare = (_least_offers(case, choices[:, states].T) for case in (problem, _vanishing(problem)))
    visiting = choices[:, states] != NO_PAIR
    # The margin's largest share of any offer needs no visits, but is useless once an offer is all margin.
    share = float(np.divide(paid - bare, paid, out=np.zeros(paid.shape), where=paid > 0).max())
    if (visiting.sum() > _FACTORISE_UP_TO and share < 1) or deadline.overrun > 1:
        return share * cost
    costs = np.zeros((len(choices), 2))
    for segment, here in enumerate(visiting):
        factors = factorise(mdp, choices[segment, states[here]])
        visits = factors.solve((states[here] == mdp.start).astype(float), "T")
        costs[segment] = visits @ paid[here, segment], visits @ bare[here, segment]
    return float(costs[:, 0].max() - costs[:, 1].max())


def _least_offers(problem: Problem, menus: Ints) -> Floats:
    """What each segment is paid under each menu. Only what is visited is priced, and that is often little."""
    mdp, rewards = problem.mdp, problem.segments.rewards
    problem = replace(problem, rules=Rules(problem.rules.margin, step=problem.rules.step))
    prices = np.zeros(rewards.shape)
    for segment, taken in enumerate(menus.T):
        states = mdp.pair_state[taken[taken != NO_PAIR]]
        pairs = mdp.pairs_of(states)
        first_pair = np.append(np.searchsorted(pairs, mdp.first_pair[states]), len(pairs))
        few = replace(
            mdp, states=("",) * len(states), first_pair=first_pair, pair_action=mdp.pair_action[pairs]
        )
        alone = replace(
            problem, mdp=few, segments=replace(problem.segments, rewards=rewards[None, segment, pairs])
        )
        prices[segment, pairs] = asking_prices(alone)[0]
    present = menus != NO_PAIR
    paid = present * np.where(present, prices[np.arange(len(prices)), menus], 0.0).max(axis=1, keepdims=True)
    split = (present & (menus != menus.max(axis=1, keepdims=True))).any(axis=1)
    paid[split] = price_menus(problem, prices, menus[split])
    return np.asarray(paid)


def _as_journey(problem: Problem, controller: Controller) -> Problem:
    """A controller is a fixed schedule on a larger journey, whose states hold the candidates too."""
    mdp, rows = problem.mdp, problem.mdp.transitions[controller.row_pair]
    sources = controller.row_set * mdp.n_states + mdp.pair_state[controller.row_pair]
    sinks = np.repeat(controller.next_set, np.diff(rows.indptr)) * mdp.n_states + rows.indices
    keys, place = np.unique(np.concatenate([[mdp.start], sources, sinks]), return_inverse=True)
    start, owner, sink = np.split(place, [1, 1 + len(sources)])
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
    reach = problem.reach
    return Problem(
        journey,
        replace(problem.segments, rewards=problem.segments.rewards[:, controller.row_pair]),
        problem.rules,
        Reach(reach.live[state], reach.probability[state], reach.keeps[controller.row_pair]),
    )


def _for_planners(problem: Problem, amounts: Floats, cost: float) -> float:
    """Price the behaviour jointly, with the margin and without. Failing that, only its regrets are owed."""
    from bmp_core.solvers.planning.backward import follow
    from bmp_core.solvers.planning.pricing import Pricer
    from bmp_core.solvers.planning.stages import Stages, action_values

    stages = Stages.of(problem)
    conduct = follow(stages, _choices(stages.incentives.problem, action_values(problem, amounts)))
    if conduct is None:
        return cost
    regrets = np.take_along_axis(stages.regrets, conduct.choices, axis=1)
    owed, pricer = float((conduct.visits * regrets).sum(axis=1).max()), Pricer.of(stages)
    barred = (amounts == 0) & (problem.rules.style is Style.SINGLE)
    bare = replace(pricer, stages=replace(stages, problem=_vanishing(problem)))
    without = bare.quote(conduct, Deadline.after(_JOINT_SECONDS), barred, whole_steps=True)
    if without.amounts is None:
        return cost - owed
    least = pricer.quote(conduct, Deadline.after(_JOINT_SECONDS), barred, whole_steps=True)
    return (cost if least.amounts is None else least.bound) - without.bound
