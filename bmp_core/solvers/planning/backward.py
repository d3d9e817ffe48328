"""Valid offers for a joint behaviour: least menus, from the last stage back to the first.

Once the later offers are fixed, Q at a stage is a myopic customer's reward, so `model.pricing` applies.
The result need not be the cheapest, since a larger offer late in a plan can spare one early in it.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import can_end, reachable
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import asking_prices, price_menus
from bmp_core.solvers.planning.unrolling import Unrolled, restricted, value_ahead, with_rewards
from bmp_core.solvers.shared.joint_policy import JointPolicy
from bmp_core.solvers.shared.shortest_paths import shortest_paths


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Segments x states. A segment's *frontier* is the live states where it arrives with no choice made."""

    choices: Ints  # `NO_PAIR` at the frontier, and wherever the segment never goes
    visits: Floats  # at the frontier, the chance of arriving
    frontier: Bools

    def priced(self, amounts: Floats) -> JointPolicy:
        paid = np.append(amounts, 0.0)[self.choices]
        return JointPolicy(self.choices, paid, (self.visits * paid).sum(axis=1))


def visited_states(unrolled: Unrolled, segment: int, policy: Ints) -> Bools:
    starts = unrolled.problem.starts
    first = starts.indices[starts.indptr[segment] : starts.indptr[segment + 1]]
    return reachable(unrolled.mdp, policy[policy != NO_PAIR], first) & unrolled.problem.reach.live


def evaluate(
    unrolled: Unrolled, policies: Ints, deadline: Deadline, like: Occupancy | None = None
) -> Occupancy | None:
    """The occupancy of policies that surely end every segment's journey; None for any others."""
    occupancy = evaluate_partial(unrolled, policies, deadline, like)
    return None if occupancy is None or occupancy.frontier.any() else occupancy


def evaluate_partial(
    unrolled: Unrolled, policies: Ints, deadline: Deadline, like: Occupancy | None
) -> Occupancy | None:
    """Where the policies lead, as far as their frontiers. None if one can loop for ever.

    A segment that chooses as it does in `like`, wherever it goes there, is not evaluated again.
    """
    mdp, chain, visits = unrolled.mdp, None, unrolled.problem.starts.toarray()
    choices, frontier = np.full(policies.shape, NO_PAIR), np.zeros(policies.shape, dtype=bool)
    for k, policy in enumerate(policies):
        deadline.check()
        if like and (policy == like.choices[k])[(like.choices[k] != NO_PAIR) | like.frontier[k]].all():
            choices[k], visits[k], frontier[k] = like.choices[k], like.visits[k], like.frontier[k]
            continue
        if k and unrolled.problem.shares_start and np.array_equal(policy, policies[k - 1]):
            choices[k], visits[k], frontier[k] = choices[k - 1], visits[k - 1], frontier[k - 1]
            continue
        met = visited_states(unrolled, k, policy)
        made, frontier[k] = met & (policy != NO_PAIR), met & (policy == NO_PAIR)
        choices[k, made] = pairs = policy[made]
        if not (chain and np.array_equal(pairs, chain.pairs)):
            if not can_end(mdp, ~made, pairs).all():
                return None
            chain = MarkovChain(mdp, pairs)
        visits[k, made] = taken = chain.occupancy(visits[k])
        if frontier[k].any():
            visits[k] += (taken @ mdp.transitions[pairs]) * frontier[k]
    return Occupancy(choices, visits, frontier)


def least_menus(
    unrolled: Unrolled, choices: Ints, deadline: Deadline, given: Floats | None = None
) -> tuple[Floats, Bools]:
    """The offers by pair, at least those `given`, and the states where none induce the choices."""
    problem, mdp = unrolled.original, unrolled.original.mdp
    amounts = (np.zeros(unrolled.mdp.n_pairs) if given is None else given.copy()).reshape(problem.horizon, -1)
    infeasible, rewards = np.zeros((problem.horizon, mdp.n_states), dtype=bool), problem.segments.rewards
    ahead = np.zeros(rewards.shape)
    for stage in reversed(range(problem.horizon)):
        deadline.check()
        offers, menus = amounts[stage], choices[:, stage * mdp.n_states : (stage + 1) * mdp.n_states].T
        states = np.flatnonzero((menus != NO_PAIR).any(axis=1))
        myopic, pairs = restricted(with_rewards(problem, rewards + ahead), states)
        present = menus[states] != NO_PAIR
        menus = np.where(present, np.searchsorted(pairs, menus[states] - stage * mdp.n_pairs), NO_PAIR)
        paid = price_menus(myopic, np.maximum(asking_prices(myopic), offers[pairs]), menus)
        infeasible[stage, states], taken = np.isinf(paid).any(axis=1), present & np.isfinite(paid)
        offers[pairs[menus[taken]]] = paid[taken]
        ahead = value_ahead(mdp, rewards + offers + ahead)
    return amounts.ravel(), infeasible.ravel()


def price_backward(
    unrolled: Unrolled, occupancy: Occupancy, deadline: Deadline, given: Floats | None = None
) -> JointPolicy | None:
    amounts, infeasible = least_menus(unrolled, occupancy.choices, deadline, given)
    return None if infeasible.any() else occupancy.priced(amounts)


def conservative_offers(unrolled: Unrolled, deadline: Deadline) -> tuple[Ints, JointPolicy | None]:
    """One policy for every segment, and its least menus, unless those break a cap."""
    incentives, asking = unrolled.incentives, unrolled.reduced_costs + unrolled.least_surplus
    asking, soon = np.where(np.isfinite(incentives.prices), asking, np.inf).max(axis=0), deadline.share(0.5)
    # Waiting a stage often ties with not waiting, and rounding must not decide: it makes the menus dearer.
    prices = asking + 1e-11 * unrolled.unit
    paths = shortest_paths(incentives, np.where(asking <= unrolled.problem.caps, prices, np.inf), soon)
    if np.isinf(paths.cost[unrolled.problem.cohorts.start]).any():
        paths = shortest_paths(incentives, prices, soon)
    occupancy = evaluate(unrolled, np.tile(paths.policy, (incentives.n_segments, 1)), deadline)
    return paths.policy, price_backward(unrolled, occupancy, deadline) if occupancy else None
