"""The exact search, where moves are certain and each segment has one start.

With V(C, s) the least worst-case cost of the candidates C from state s,

    V(C, s) = min over menus of max over their actions a of  offer(a) + V(the takers of a, next(s, a)).

Each segment's journey is one path, so no other memory can help. The search asks only whether V is within a
limit. The dearest segment has little to spare, which rules out most menus, and the others have so much that
the first menu tried will often do. The candidates walk a shortest path until they split, so the recursion is
no deeper than they are many. Each "no" is a bound and each "yes" a strategy, and bisection makes them meet.
"""

from bisect import insort
from contextlib import suppress
from functools import lru_cache, partial
from heapq import heappop, heappush
from math import inf

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.model.settings import Method
from bmp_core.solvers.adaptive.fewest_steps import fewest_steps
from bmp_core.solvers.adaptive.menus import (
    Belief,
    Candidates,
    Menu,
    Menus,
    Move,
    Path,
    is_known,
    members,
    menus_along,
)
from bmp_core.solvers.adaptive.problem import (
    TOLERANCE,
    AdaptiveIncumbent,
    AdaptiveProblem,
    Bound,
    Strategy,
    WorkLimit,
)
from bmp_core.solvers.shared.shortest_paths import shortest_paths

_FIRST_WORK = 20_000
_CACHED_MENUS, _CACHED_BOUNDS = 500_000, 2_000_000  # beyond these, what was learned is forgotten
_ANY_COST = 1e300  # finite, so that an infinite bound is over it
_WIDTH = 200  # of the greedy split's beam over menus
_TRIED = 4  # splits in one state whose parts get shortest paths
_CACHED_PATHS = 64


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

    def raise_to(self, candidates: Candidates, state: int, bound: float) -> None:
        if bound > self.at(candidates, state):
            proven = self._proven[state]
            proven[:] = [(old, subset) for old, subset in proven if old > bound or candidates & ~subset]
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
        """Limits near the optimum are the hardest to decide. Each round may do twice the work on one."""
        incumbent = self._incumbent
        while not incumbent.settled and not deadline.passed:
            self._decide(incumbent.bound, deadline)
            if incumbent.cost == inf and self._decide(_ANY_COST, deadline) and not incumbent.strategy:
                incumbent.raise_bound(inf, "search")
            if incumbent.found_by == Method.CONSERVATIVE and not incumbent.settled:
                greedy = GreedySplit(self._adaptive, self._bounds.at, deadline.share(0.5))
                branches = [(0.0, greedy.strategy(*root)) for root in self._adaptive.roots]
                incumbent.consider(Strategy.of(branches, {}))
            while incumbent.cost < inf and not incumbent.settled and not deadline.passed:
                if not self._decide((incumbent.bound + incumbent.cost) / 2, deadline):
                    break
            self._units *= 2
            incumbent.show_progress()

    def shorten(self, strategy: Strategy, deadline: Deadline) -> Strategy:
        return fewest_steps(self._adaptive, self._bounds.at, strategy, deadline)

    def _decide(self, limit: float, deadline: Deadline) -> bool:
        """Raise the bound to this limit, or find a strategy within it. False if the work ran out first."""
        work, branches = WorkLimit(self._units, deadline), []
        for root in self._adaptive.roots:
            try:
                strategy = self._within(*root, limit * TOLERANCE, work)
            except OutOfTime:
                return False
            if not strategy:
                self._incumbent.raise_bound(max(limit, self._bounds.at(*root)), "search")
                return True
            branches.append((0.0, strategy))
        self._incumbent.consider(Strategy.of(branches, {}))
        return True

    def _within(self, candidates: Candidates, state: int, limit: float, work: WorkLimit) -> Strategy | None:
        """A strategy within the limit. If there is none, the belief's bound is raised over it."""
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
            # Beside a huge sum already paid, rounding could raise a small bound too far.
            self._bounds.raise_to(candidates, state, beyond - paid * (1 + 1e-14))
        return None

    def _split(self, candidates: Candidates, state: int, limit: float, work: WorkLimit) -> Strategy | float:
        """A strategy within the limit that splits the candidates here, or else a bound for all such."""
        pricer, bound, successor = self._adaptive.pricer(state), self._bounds.at, self._successor
        beyond, branches = inf, list[tuple[float, Strategy]]()

        def may_fit(menu: Menu) -> bool:
            nonlocal beyond
            work.spend()
            least = max(amount + bound(takers, successor[pair]) for pair, amount, takers in menu)
            if least > limit:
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


class GreedySplit:
    """A quick strategy, where segments are too alike for the exact search to find one soon.

    The candidates take the path that is cheapest if they never split, and split in the first state where that
    pays even if no part splits again. Each part then does the same. It is never dearer than not splitting.
    """

    def __init__(self, adaptive: AdaptiveProblem, bound: Bound, deadline: Deadline) -> None:
        self._adaptive, self._bound, self._deadline = adaptive, bound, deadline
        self._successor, self._paths = adaptive.successor, lru_cache(_CACHED_PATHS)(self._find_paths)

    def strategy(self, candidates: Candidates, state: int) -> Strategy:
        """The caps must let the candidates stay together. Once time is up, they no longer split."""
        paid, menus = 0.0, Menus()
        while state != self._adaptive.end and not is_known(candidates):
            if menu := self._paying_split(candidates, state):
                parts = [(paid + due, self.strategy(who, self._successor[pair])) for pair, due, who in menu]
                return Strategy.of(parts, menus | {(candidates, state): menu})
            pair = int(self._paths(candidates).policy[state])
            amount = float(self._adaptive.incentives.prices[members(candidates), pair].max())
            menus[candidates, state] = (Move(pair, amount, candidates),)
            paid, state = paid + amount, self._successor[pair]
        return Strategy(paid + self._together(candidates, state), menus)

    def _paying_split(self, candidates: Candidates, state: int) -> Menu | None:
        order, estimate = self._adaptive.dearest_first(candidates, state), partial(self._estimate, candidates)
        best, to_beat = None, self._together(candidates, state) / TOLERANCE
        with suppress(OutOfTime):
            splits, _ = self._adaptive.pricer(state).best_splits(order, _WIDTH, estimate, self._deadline)
            for menu in splits[:_TRIED]:
                if estimate(menu) < to_beat and not self._deadline.passed:
                    cost = max(due + self._together(who, self._successor[pair]) for pair, due, who in menu)
                    if cost < to_beat:
                        best, to_beat = menu, cost
        return best

    def _estimate(self, candidates: Candidates, menu: Menu) -> float:
        """Each part's cost is taken to lie between its bound and the cost of all together, by its size."""
        cost = 0.0
        for pair, amount, takers in menu:
            state, size = self._successor[pair], (takers.bit_count() - 1) / candidates.bit_count()
            bound, whole = self._bound(takers, state), self._together(candidates, state)
            cost = max(cost, amount + (bound + size * (whole - bound) if whole < inf else bound))
        return cost

    def _together(self, candidates: Candidates, state: int) -> float:
        if is_known(candidates) or state == self._adaptive.end:
            return self._bound(candidates, state)
        return float(self._paths(candidates).cost[state])

    def _find_paths(self, candidates: Candidates) -> ShortestPaths:
        incentives = self._adaptive.incentives
        return shortest_paths(incentives, incentives.prices[members(candidates)].max(axis=0))
