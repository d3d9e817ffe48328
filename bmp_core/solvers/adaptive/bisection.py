"""The exact search, where moves are certain and each segment has one start.

With V(C, s) the least worst-case cost of the candidates C from state s,

    V(C, s) = min over menus of max over their actions a of  offer(a) + V(the takers of a, next(s, a)).

Each segment's journey is one path, so no other memory can help. The search asks only whether V is within a
limit. The dearest segment has little to spare, which rules out most menus, and the others have so much that
the first menu tried will often do. The candidates walk a shortest path until they split, so the recursion is
no deeper than they are many. Each "no" is a bound and each "yes" a strategy, and bisection makes them meet.
"""

from bisect import insort
from heapq import heappop, heappush
from math import inf

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.model.settings import Method
from bmp_core.solvers.adaptive.fewest_steps import fewest_steps
from bmp_core.solvers.adaptive.greedy_split import GreedySplit
from bmp_core.solvers.adaptive.menus import Belief, Candidates, Menu, Path, is_known, menus_along
from bmp_core.solvers.adaptive.problem import SLACK, AdaptiveIncumbent, AdaptiveProblem, Strategy, WorkLimit

_FIRST_WORK = 20_000
_UNDECIDED = 3  # limits that may be given up in one round
_CACHED_MENUS, _CACHED_BOUNDS = 500_000, 2_000_000  # beyond these, what was learned is forgotten
_ANY_COST = 1e300  # finite, so that an infinite bound is over it


class SubsetBounds:
    """Lower bounds on V. It grows with C, so what is proven of a few candidates holds for many."""

    def __init__(self, adaptive: AdaptiveProblem) -> None:
        self._known_cost, self._entries = adaptive.known_cost, 0
        self._proven: dict[int, list[tuple[float, Candidates]]] = {}

    def at(self, candidates: Candidates, state: int) -> float:
        for bound, subset in reversed(self._proven.get(state) or self._begin(state)):
            if subset & candidates == subset:
                return bound
        raise AssertionError("every segment has a bound of its own")

    def lift(self, candidates: Candidates, state: int, bound: float) -> None:
        if bound > self.at(candidates, state):
            proven = self._proven[state]
            proven[:] = [
                (old, some) for old, some in proven if old > bound or some & candidates != candidates
            ]
            insort(proven, (bound, candidates))
            self._entries += 1

    def _begin(self, state: int) -> list[tuple[float, Candidates]]:
        if self._entries > _CACHED_BOUNDS:
            self._proven, self._entries = {}, 0
        costs = self._known_cost[:, state].tolist()
        self._proven[state] = sorted((cost, 1 << k) for k, cost in enumerate(costs))
        self._entries += len(costs)
        return self._proven[state]


class Bisection:
    finished = False  # it ends only with a proof

    def __init__(self, adaptive: AdaptiveProblem, incumbent: AdaptiveIncumbent) -> None:
        self._adaptive, self._incumbent, self._successor = adaptive, incumbent, adaptive.successor
        self._bounds, self._found = SubsetBounds(adaptive), dict[Belief, Strategy]()
        self._cached_menus, self._units = 0, _FIRST_WORK

    def run(self, deadline: Deadline) -> None:
        """Limits near the optimum are the hardest to decide, so a try may give up, later in every round."""
        incumbent = self._incumbent
        while not incumbent.settled and not deadline.passed:
            self._decide(incumbent.bound, deadline)
            if incumbent.cost == inf and self._decide(_ANY_COST, deadline) and not incumbent.strategy:
                incumbent.raise_bound(inf, "search")
            if incumbent.found_by == Method.CONSERVATIVE and not incumbent.settled:
                greedy = GreedySplit(self._adaptive, self._bounds.at, deadline.share(0.5))
                incumbent.offer(
                    Strategy.of(((0, greedy.strategy(*root)) for root in self._adaptive.roots), {})
                )
            if incumbent.cost < inf:
                self._bisect(deadline)
            self._units *= 2
            incumbent.show_progress()

    def shorten(self, strategy: Strategy, deadline: Deadline) -> Strategy:
        return fewest_steps(self._adaptive, self._bounds.at, strategy, deadline)

    def _bisect(self, deadline: Deadline) -> None:
        """Close in from both sides, until only limits that are too hard for this round lie between."""
        incumbent, undecided = self._incumbent, list[float]()
        while not incumbent.settled and not deadline.passed and len(undecided) < _UNDECIDED:
            between = [limit for limit in undecided if incumbent.bound <= limit < incumbent.cost]
            below = incumbent.bound, min(between, default=incumbent.cost)
            above = max(between, default=incumbent.bound), incumbent.cost
            limit = sum(max(above, below, key=lambda ends: ends[1] - ends[0])) / 2
            if not self._decide(limit, deadline):
                undecided.append(limit)

    def _decide(self, limit: float, deadline: Deadline) -> bool:
        work, branches = WorkLimit(self._units, deadline), []
        for root in self._adaptive.roots:
            try:
                strategy = self._within(*root, limit * SLACK, work)
            except OutOfTime:
                return False
            if not strategy:
                self._incumbent.raise_bound(max(limit, self._bounds.at(*root)), "search")
                return True
            branches.append((0.0, strategy))
        self._incumbent.offer(Strategy.of(branches, {}))
        return True

    def _within(self, candidates: Candidates, state: int, limit: float, work: WorkLimit) -> Strategy | None:
        """A strategy within the limit. If there is none, the belief's bound is lifted over it."""
        bound = self._bounds.at(candidates, state)
        if bound > limit:
            return None
        if is_known(candidates) or state == self._adaptive.end:
            return Strategy(bound, {})
        strategy = self._found.get((candidates, state))
        if strategy and strategy.cost <= limit:
            return strategy
        if strategy := self._walk(candidates, state, limit, work):
            if self._cached_menus > _CACHED_MENUS:
                self._found, self._cached_menus = {}, 0
            self._found[candidates, state] = strategy
            self._cached_menus += len(strategy.menus)
        return strategy

    def _walk(self, candidates: Candidates, start: int, limit: float, work: WorkLimit) -> Strategy | None:
        """A* over the moves that keep the candidates together, with a try at a split in each state."""
        spent, paths = {start: 0.0}, dict[int, Path]({start: None})
        frontier, beyond = [(0.0, -0.0, start)], inf  # beyond: the least cost of anything ruled out
        while frontier:
            _, minus_spent, state = heappop(frontier)
            if (paid := -minus_spent) > spent[state]:
                continue
            work.spend()
            if state == self._adaptive.end:
                return Strategy(paid, menus_along(paths[state]))
            split = self._split(candidates, state, limit - paid, work)
            if isinstance(split, Strategy):
                return Strategy.of([(paid, split)], menus_along(paths[state]))
            beyond = min(beyond, paid + split)
            for move in self._adaptive.pricer(state).together(candidates):
                onward, total = self._successor[move.pair], paid + move.amount
                if total < spent.get(onward, inf):
                    if (estimate := total + self._bounds.at(candidates, onward)) > limit:
                        beyond = min(beyond, estimate)
                    else:
                        spent[onward], paths[onward] = total, (state, move, paths[state])
                        heappush(frontier, (estimate, -total, onward))
        for state, paid in spent.items():
            # Beside a huge sum already paid, rounding could lift a small bound too far.
            self._bounds.lift(candidates, state, beyond - paid * (1 + 1e-14))
        return None

    def _split(self, candidates: Candidates, state: int, limit: float, work: WorkLimit) -> Strategy | float:
        """A strategy within the limit that splits the candidates here, or else a bound for all such."""
        pricer, bound, successor = self._adaptive.pricer(state), self._bounds.at, self._successor
        beyond, branches = inf, list[tuple[float, Strategy]]()

        def may_fit(menu: Menu) -> bool:
            nonlocal beyond
            work.spend()
            if (
                least := max(amount + bound(takers, successor[pair]) for pair, amount, takers in menu)
            ) > limit:
                beyond = min(beyond, least)
            return least <= limit

        def fits(menu: Menu) -> bool:
            # Half-built menus are searched too, which finds the few who conflict, whatever the rest do.
            nonlocal beyond
            work.spend()
            branches.clear()
            for pair, amount, takers in menu:
                if not (branch := self._within(takers, successor[pair], limit - amount, work)):
                    beyond = min(beyond, amount + bound(takers, successor[pair]))
                    return False
                branches.append((amount, branch))
            return True

        order, options = self._adaptive.dearest_first(candidates, state), []
        for k in order:
            ways = pricer.options(k)
            beyond = min(beyond, next((total for total, _ in ways if total > limit), inf))
            ways.sort(key=lambda way: successor[way[1]] == state)  # waiting is the last resort
            options.append([pair for total, pair in ways if total <= limit])
        # Where segments are alike there may be no split at all, which is quick to see.
        if any(pricer.splits(order, options, may_fit)):
            for menu in pricer.splits(order, options, fits):
                return Strategy.of(branches, {(candidates, state): menu})
        return beyond
