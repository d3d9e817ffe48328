"""What each action is worth to a customer, and how one who is against us breaks a tie."""

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.model.schedule import Controller
from bmp_core.verification.chain import maximise
from bmp_core.verification.graph import Graph
from bmp_core.verification.product import ProductMdp

SAME_CHANCE = 1e-10  # probabilities this close, relatively, are equal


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


def hostile_rows(tied: Graph, won: Bools, amount: Floats, starts: Ints) -> Ints:
    """A row for each place: those that make a target least likely, and among them the dearest.

    Every row of `tied` is a best action.
    """
    exposed = tied.cannot_avoid(won)
    # From an exposed place every behaviour ends, so negative gains are safe.
    forced = tied.with_rows(np.flatnonzero(exposed[tied.owner]))
    chance = won - maximise(forced, -(forced.moves @ won.astype(float)))[1]
    rise, leaving = (tied.sum_moves(tied.moves.data * part) for part in (tied.rises(chance), tied.leaves))
    keeps_least = rise <= SAME_CHANCE * chance[tied.owner] * leaving
    misses = np.where(exposed[tied.owner], keeps_least, tied.moves @ exposed == 0)
    misses[tied.best_rows(-rise)[forced.acting]] = True  # whatever the rounding
    graph, _, rows = tied.explore(starts, np.flatnonzero(misses))
    return np.sort(rows[maximise(graph, amount[rows])[0]])
