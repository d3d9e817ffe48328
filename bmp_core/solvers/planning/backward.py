"""Valid offers for a joint behaviour: least menus, from the last stage back to the first.

They need not be the cheapest, since a larger offer late in a plan can spare one early in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import DECIMALS, asking_prices, price_menus
from bmp_core.model.problem import Style
from bmp_core.solvers.planning.stages import Stages, best_ahead, with_rewards
from bmp_core.solvers.shared.joint_policy import JointPolicy, expected_visits, pairs_taken


@dataclass(frozen=True, eq=False)
class Occupancy:
    """A joint behaviour that ends every segment's journey."""

    choices: Ints  # segments x places; `NO_PAIR` wherever the segment never goes
    visits: Floats

    def plan(self, amounts: Floats) -> JointPolicy:
        paid = np.append(amounts, 0.0)[self.choices]
        return JointPolicy(self.choices, paid, (self.visits * paid).sum(axis=1))


def follow(stages: Stages, policies: Ints, deadline: Deadline | None = None) -> Occupancy | None:
    """What these policies lead to from the start; None unless they all surely end the journey."""
    conduct = Occupancy(np.full(policies.shape, NO_PAIR), np.zeros(policies.shape))
    for segment, policy in enumerate(policies):
        if segment and np.array_equal(policy, policies[0]):
            conduct.choices[segment], conduct.visits[segment] = conduct.choices[0], conduct.visits[0]
            continue
        pairs = pairs_taken(stages.incentives, policy)
        if pairs is None or (deadline and deadline.passed):
            return None
        places = stages.mdp.pair_state[pairs]
        conduct.choices[segment, places] = pairs
        conduct.visits[segment, places] = expected_visits(stages.incentives, pairs)
    return conduct


def least_menus(stages: Stages, choices: Ints, given: Floats | None = None) -> tuple[Floats, Bools]:
    """The offers by pair, raised from those `given`, and the places where none induce the choices."""
    problem, mdp = stages.problem, stages.problem.mdp
    amounts = np.zeros(stages.mdp.n_pairs) if given is None else given.copy()
    stuck = np.zeros((problem.horizon, mdp.n_states), dtype=bool)
    values = problem.segments.rewards
    for stage in reversed(range(problem.horizon)):
        offers = amounts.reshape(problem.horizon, -1)[stage]
        menus = choices[:, stage * mdp.n_states : (stage + 1) * mdp.n_states].T
        states = np.flatnonzero((menus != NO_PAIR).any(axis=1))
        menus = np.where(menus[states] == NO_PAIR, NO_PAIR, menus[states] - stage * mdp.n_pairs)
        room = replace(problem.rules, caps=problem.caps - offers)
        myopic = replace(with_rewards(problem, values + offers), rules=room)
        paid = price_menus(myopic, asking_prices(myopic), menus)
        stuck[stage, states] = np.isinf(paid).any(axis=1)
        taken = (menus != NO_PAIR) & np.isfinite(paid)
        offers[menus[taken]] = (offers[menus[taken]] + paid[taken]).round(DECIMALS)
        values = problem.segments.rewards + best_ahead(mdp, values + offers)
    return amounts, stuck.ravel() | crowded(stages, amounts)


def crowded(stages: Stages, amounts: Floats) -> Bools:
    """The places with more offers than the style allows."""
    offers = np.bincount(stages.mdp.pair_state[amounts > 0], minlength=stages.mdp.n_states)
    return (offers > 1) & (stages.problem.rules.style is Style.SINGLE)


def price_backward(stages: Stages, conduct: Occupancy, given: Floats | None = None) -> JointPolicy | None:
    amounts, stuck = least_menus(stages, conduct.choices, given)
    return None if stuck.any() else conduct.plan(amounts)
