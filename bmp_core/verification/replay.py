"""One segment's journey under a schedule, evaluated exactly."""

from dataclasses import dataclass

import numpy as np

from bmp_core.model.arrays import Bools, Floats, Ints
from bmp_core.model.verdict import Behaviour, Outcome
from bmp_core.verification.board import Board
from bmp_core.verification.chain import Chain
from bmp_core.verification.choice import action_values, hostile_rows

AMOUNT_ROUNDING = 1e-8  # amounts this close are equal
FLOAT_ERROR = 8 * np.finfo(float).eps  # of a sum, as a share of its terms' size


@dataclass(frozen=True, eq=False)
class Replay:
    """The chain holds only what the segment can visit, and its place 0 is the start."""

    board: Board
    segment: int
    chain: Chain
    places: Ints  # the board's place for each of the chain's
    rows: Ints  # and the board's row
    rival: Ints  # by row: the board's row of the next best action
    lead: Floats  # by row: over that rival
    slack: Floats  # by row: how much of the lead may be rounding
    cost: Floats  # by place: the expected payment from there on
    reach: Floats  # by place: the probability of reaching a target from there

    @property
    def name(self) -> str:
        return self.board.problem.segments.names[self.segment]

    @property
    def offer(self) -> Floats:
        return self.board.amount[self.rows]

    @property
    def live(self) -> Bools:
        """By row: whether a target could still be reached when it is taken."""
        return self.board.live[self.board.graph.owner[self.rows]]

    def outcome(self) -> Outcome:
        board, visits = self.board, self.chain.visits
        context = board.context[board.graph.owner[self.rows]]
        behaviour = Behaviour(context, board.pair[self.rows], self.offer, visits, self.lead)
        steps = float(visits[self.live].sum())
        return Outcome(self.name, float(self.cost[0]), float(self.reach[0]), steps, behaviour)


def replay(board: Board, segment: int) -> Replay:
    """Follow a segment that always takes a best action, and breaks ties against the seller."""
    graph, rewards = board.graph, board.problem.segments.rewards[segment]
    values = action_values(board, rewards)
    best = graph.best_rows(values)[graph.owner]
    slack = _slack(board, rewards, values, best)
    visited, places, rows = graph.explore(board.start, np.flatnonzero(values >= values[best] - slack))
    if len(rows) > len(visited.acting):
        chosen = hostile_rows(visited, board.won[places], board.amount[rows])
        visited, kept_places, kept_rows = visited.explore(0, chosen)
        places, rows = places[kept_places], rows[kept_rows]

    others = values.copy()
    others[rows] = -np.inf
    rival = graph.best_rows(others)[graph.owner[rows]]
    lead = np.maximum(values[rows] - others[rival], 0.0)

    chain, won = Chain(visited), board.won[places].astype(float)
    cost = chain.totals(board.amount[rows])
    reach = np.minimum(won + chain.totals(visited.moves @ won), 1.0)
    if not chain.trapped.any() and won.sum() == len(places) - len(rows):
        reach[:] = 1.0  # there is no other way to end, so no rounding need blur it
    return Replay(board, segment, chain, places, rows, rival, lead, slack[rival], cost, reach)


def _slack(board: Board, rewards: Floats, values: Floats, best: Ints) -> Floats:
    """By row: how far rounding can move its distance from the best row. It never hides a margin."""
    size = np.abs(rewards[board.pair]) + np.abs(board.amount) + np.abs(values)
    error: Floats = AMOUNT_ROUNDING + FLOAT_ERROR * board.problem.horizon * (size + size[best])
    return np.minimum(error, board.problem.rules.margin / 2)
