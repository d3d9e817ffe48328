"""One segment's best response to a schedule, evaluated exactly.

The customer takes an action with the highest value. Ties go against the seller, as in the paper: first to the
least probability of reaching a target, and then to the highest cost. What is left is a Markov chain.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.model.schedule import Controller
from bmp_core.model.verdict import Behaviour, Outcome
from bmp_core.verification.chain import Chain, maximise
from bmp_core.verification.graph import Graph
from bmp_core.verification.product import ProductMdp

AMOUNT_ROUNDING = 1e-8  # amounts this close are equal
FLOAT_ERROR = 8 * np.finfo(float).eps  # of a sum, as a share of its terms' size
SAME_CHANCE = 1e-10  # probabilities this close, relatively, are equal


@dataclass(frozen=True, eq=False)
class Replay:
    """The chain holds only what the segment can visit, and its first places are the starts."""

    product_mdp: ProductMdp
    segment: int
    chain: Chain
    places: Ints  # the product's place for each of the chain's
    rows: Ints  # and the product's row
    rival: Ints  # by row: the product's row of the next best action
    lead: Floats  # by row: over that rival
    slack: Floats  # by row: how much of the lead may be rounding
    cost: Floats  # by place: the expected payment from there on
    reach: Floats  # by place: the probability of reaching a target from there

    @property
    def name(self) -> str:
        return self.product_mdp.problem.segments.names[self.segment]

    @property
    def offer(self) -> Floats:
        return self.product_mdp.amount[self.rows]

    @property
    def live(self) -> Bools:
        """By row: whether a target could still be reached when it is taken."""
        return self.product_mdp.live[self.product_mdp.graph.owner[self.rows]]

    @property
    def reach_probability(self) -> float:
        return self.chain.expected(self.reach)

    def outcome(self) -> Outcome:
        product_mdp, visits = self.product_mdp, self.chain.visits
        context = product_mdp.context[product_mdp.graph.owner[self.rows]]
        behaviour = Behaviour(context, product_mdp.pair[self.rows], self.offer, visits, self.lead)
        steps = float(visits[self.live].sum())
        return Outcome(self.name, self.chain.expected(self.cost), self.reach_probability, steps, behaviour)


def replay(product_mdp: ProductMdp, segment: int) -> Replay:
    """Follow a segment that always takes a best action, and breaks ties against the seller."""
    graph, rewards = product_mdp.graph, product_mdp.problem.segments.rewards[segment]
    values = action_values(product_mdp, rewards)
    best = graph.best_rows(values)[graph.owner]
    slack = _slack(product_mdp, rewards, values, best)
    starts, shares = product_mdp.start_of(segment)
    visited, places, rows = graph.explore(starts, np.flatnonzero(values >= values[best] - slack))
    if len(rows) > len(visited.acting):
        first = np.arange(len(starts))
        chosen = _break_ties(visited, product_mdp.is_target[places], product_mdp.amount[rows], first)
        visited, kept_places, kept_rows = visited.explore(first, chosen)
        places, rows = places[kept_places], rows[kept_rows]

    others = values.copy()
    others[rows] = -np.inf
    rival = graph.best_rows(others)[graph.owner[rows]]
    lead = np.maximum(values[rows] - others[rival], 0.0)

    chain, arrived = Chain(visited, shares), product_mdp.is_target[places].astype(float)
    cost = chain.totals(product_mdp.amount[rows])
    reach = np.minimum(arrived + chain.totals(visited.moves @ arrived), 1.0)
    if not chain.recurrent.any() and arrived.sum() == len(places) - len(rows):
        reach[:] = 1.0  # there is no other way to end, so no rounding need blur it
    return Replay(product_mdp, segment, chain, places, rows, rival, lead, slack[rival], cost, reach)


def _slack(product_mdp: ProductMdp, rewards: Floats, values: Floats, best: Ints) -> Floats:
    """By row: how far rounding can move its distance from the best row. It never hides a margin."""
    size = np.abs(rewards[product_mdp.pair]) + np.abs(product_mdp.amount) + np.abs(values)
    error: Floats = AMOUNT_ROUNDING + FLOAT_ERROR * product_mdp.problem.horizon * (size + size[best])
    return np.minimum(error, product_mdp.problem.rules.margin / 2)


def action_values(product_mdp: ProductMdp, rewards: Floats) -> Floats:
    """What each row is worth to a customer with these rewards, whose last axis runs over pairs.

    A planner adds the most that the rest of the plan can bring, offers included: backward induction.
    """
    if isinstance(product_mdp.schedule, Controller) or product_mdp.problem.horizon == 1:
        # Counted from each place's best, so that a huge reward for every action does not swallow the offers.
        graph, own = product_mdp.graph, rewards[..., product_mdp.pair]
        return own - graph.highest(own)[..., graph.owner] + product_mdp.amount
    mdp = product_mdp.problem.mdp
    journey = Graph(mdp.pair_state, mdp.transitions)
    values = rewards[..., None, :] + product_mdp.schedule.amounts
    for stage in reversed(range(product_mdp.problem.horizon - 1)):
        ahead = np.where(mdp.is_target, 0.0, journey.highest(values[..., stage + 1, :]))
        values[..., stage, :] += (mdp.transitions @ ahead.T).T
    return values[..., product_mdp.context[product_mdp.graph.owner], product_mdp.pair]


def _break_ties(tied: Graph, is_target: Bools, amount: Floats, starts: Ints) -> Ints:
    """A row of these best actions for each place: the least likely to arrive, and of those the dearest."""
    may_arrive = tied.attractor(is_target)
    # From those places every behaviour ends, so negative gains are safe.
    forced = tied.with_rows(np.flatnonzero(may_arrive[tied.owner]))
    chance = is_target - maximise(forced, -(forced.moves @ is_target.astype(float)))[1]
    rise, leaving = (tied.sum_moves(tied.moves.data * part) for part in (tied.rises(chance), tied.leaves))
    keeps_least = rise <= SAME_CHANCE * chance[tied.owner] * leaving
    misses = np.where(may_arrive[tied.owner], keeps_least, tied.moves @ may_arrive == 0)
    misses[tied.best_rows(-rise)[forced.acting]] = True  # whatever the rounding
    graph, _, rows = tied.explore(starts, np.flatnonzero(misses))
    return np.sort(rows[maximise(graph, amount[rows])[0]])
