"""The exact search for certain moves.

With V(s, C) the least worst-case cost of group C from state s,

    V(s, C) = min over menus of max over the takers G of each action a of offer(a) + V(next(s, a), G).

The search asks only whether V fits a budget. The dearest segment has little to spare, which rules out
most menus, and the others have so much that the first menu tried will often do. A group walks together
along a shortest path until it splits, so the recursion is no deeper than the group is large. Each "no"
proves a floor and each "yes" is a strategy, and the budget is halved between them until they meet.
"""

from heapq import heappop, heappush
from math import inf

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.base.deadline import Deadline
from bmp_core.model.settings import Method
from bmp_core.solvers.adaptive.effort import Effort, Exhausted
from bmp_core.solvers.adaptive.floors import LowerBounds
from bmp_core.solvers.adaptive.ground import SLACK, AdaptiveProblem, Strategy
from bmp_core.solvers.adaptive.ledger import Ledger
from bmp_core.solvers.adaptive.menus import Group, Menu, Move, Place, Trail, is_known, menus_along
from bmp_core.solvers.adaptive.peeling import GreedySplit
from bmp_core.solvers.adaptive.shortening import shorten

_FIRST_EFFORT = 20_000
_HARD_BUDGETS = 3  # tries that may give up in one round
_REMEMBERED = 500_000  # menus in the strategies that are kept for reuse
_LARGEST_BUDGET = 1e300  # finite, so that an infinite floor is over it


class BudgetSearch:
    finished = False  # it ends only with a proof

    def __init__(self, ground: AdaptiveProblem, successor: Ints, ledger: Ledger) -> None:
        self._ground, self._ledger, self._successor = ground, ledger, successor.tolist()
        self._floors = LowerBounds(ground)
        self._found: dict[Place, Strategy] = {}
        self._remembered = 0
        self._units = _FIRST_EFFORT

    def run(self, deadline: Deadline) -> None:
        """Budgets near the optimum are the hardest to decide, so a try may give up, later in every round."""
        ledger = self._ledger
        while not ledger.settled and not deadline.passed:
            self._decide(ledger.bound, deadline)
            if ledger.cost == inf and self._decide(_LARGEST_BUDGET, deadline) and not ledger.strategy:
                ledger.raise_bound(inf, "search")
            if ledger.found_by == Method.CONSERVATIVE and not ledger.settled:
                peeling = GreedySplit(self._ground, self._successor, self._floors, deadline.share(0.5))
                ledger.offer(peeling.strategy(self._ground.everyone, self._ground.mdp.start), "search")
            if ledger.cost < inf:
                self._bisect(deadline)
            self._units *= 2
            ledger.show_progress()

    def shorten(self, strategy: Strategy, deadline: Deadline) -> Strategy:
        return shorten(self._ground, np.array(self._successor), self._floors, strategy, deadline)

    def _bisect(self, deadline: Deadline) -> None:
        """Close in from both sides, until only budgets that are too hard for this round lie between."""
        ledger, hard = self._ledger, list[float]()
        while not ledger.settled and not deadline.passed and len(hard) < _HARD_BUDGETS:
            between = [budget for budget in hard if ledger.bound <= budget < ledger.cost]
            below = ledger.bound, min(between, default=ledger.cost)
            above = max(between, default=ledger.bound), ledger.cost
            budget = sum(max(above, below, key=lambda ends: ends[1] - ends[0])) / 2
            if not self._decide(budget, deadline):
                hard.append(budget)

    def _decide(self, budget: float, deadline: Deadline) -> bool:
        everyone, start = self._ground.everyone, self._ground.mdp.start
        try:
            strategy = self._within(everyone, start, budget * SLACK, Effort(self._units, deadline))
        except Exhausted:
            return False
        if strategy:
            self._ledger.offer(strategy, "search")
        else:
            self._ledger.raise_bound(max(budget, self._floors.at(everyone, start)), "search")
        return True

    def _within(self, group: Group, state: int, budget: float, effort: Effort) -> Strategy | None:
        """A strategy that fits the budget. If there is none, the floor is left above the budget."""
        floor = self._floors.at(group, state)
        if floor > budget:
            return None
        if is_known(group) or state == self._ground.end:
            return Strategy(floor, {})
        strategy = self._found.get((group, state))
        if strategy and strategy.cost <= budget:
            return strategy
        if strategy := self._walk(group, state, budget, effort):
            self._remember((group, state), strategy)
        return strategy

    def _walk(self, group: Group, start: int, budget: float, effort: Effort) -> Strategy | None:
        """A* over the moves that keep the group together, with a try at splitting it in each state."""
        spent, trails = {start: 0.0}, dict[int, Trail]({start: None})
        frontier, beyond = [(0.0, -0.0, start)], inf  # beyond: the least cost of anything ruled out
        while frontier:
            _, minus_spent, state = heappop(frontier)
            if (paid := -minus_spent) > spent[state]:
                continue
            effort.spend()
            if state == self._ground.end:
                return Strategy(paid, menus_along(trails[state]))
            split = self._split(group, state, budget - paid, effort)
            if isinstance(split, Strategy):
                return Strategy(paid + split.cost, split.menus | menus_along(trails[state]))
            beyond = min(beyond, paid + split)
            for move in self._ground.stall(state).together(group):
                onward, total = self._successor[move.pair], paid + move.amount
                if total < spent.get(onward, inf):
                    if (estimate := total + self._floors.at(group, onward)) > budget:
                        beyond = min(beyond, estimate)
                    else:
                        spent[onward], trails[onward] = total, (state, move, trails[state])
                        heappush(frontier, (estimate, -total, onward))
        for state, paid in spent.items():
            self._floors.lift(group, state, beyond - paid)
        return None

    def _split(self, group: Group, state: int, budget: float, effort: Effort) -> Strategy | float:
        """A strategy that splits the group here and fits the budget, or else a floor for all such."""
        stall, beyond = self._ground.stall(state), inf
        branches: list[tuple[Move, Strategy]] = []

        def may_fit(menu: Menu) -> bool:
            nonlocal beyond
            effort.spend()
            least = max(
                amount + self._floors.at(takers, self._successor[pair]) for pair, amount, takers in menu
            )
            if least > budget:
                beyond = min(beyond, least)
            return least <= budget

        def fits(menu: Menu) -> bool:
            # Half-built menus are searched too, which finds the few who conflict, whatever the rest do.
            nonlocal beyond
            effort.spend()
            branches.clear()
            for move in menu:
                onward = self._successor[move.pair]
                if not (branch := self._within(move.takers, onward, budget - move.amount, effort)):
                    beyond = min(beyond, move.amount + self._floors.at(move.takers, onward))
                    return False
                branches.append((move, branch))
            return True

        order, options = self._ground.dearest_first(group, state), []
        for k in order:
            ways = stall.options(k)
            beyond = min(beyond, next((total for total, _ in ways if total > budget), inf))
            ways.sort(key=lambda way: self._successor[way[1]] == state)  # waiting is the last resort
            options.append([pair for total, pair in ways if total <= budget])
        # Where segments are alike there may be no split at all, which is quick to see.
        if not any(stall.splits(order, options, may_fit)):
            return beyond
        if not (menu := next(stall.splits(order, options, fits), None)):
            return beyond
        menus = {place: later for _, branch in branches for place, later in branch.menus.items()}
        cost = max(move.amount + branch.cost for move, branch in branches)
        return Strategy(cost, menus | {(group, state): menu})

    def _remember(self, place: Place, strategy: Strategy) -> None:
        if self._remembered > _REMEMBERED:
            self._found, self._remembered = {}, 0
        self._found[place] = strategy
        self._remembered += len(strategy.menus)
