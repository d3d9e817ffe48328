"""Lower bounds on what a group costs from a state, when moves are certain."""

from bisect import insort

from bmp_core.solvers.adaptive.ground import AdaptiveProblem
from bmp_core.solvers.adaptive.menus import Group

_ENTRIES = 2_000_000  # beyond this, what was learned is forgotten


class LowerBounds:
    """A group costs at least as much as any part of it, so what is proven of a few holds for many."""

    def __init__(self, ground: AdaptiveProblem) -> None:
        self._known_cost = ground.known_cost
        self._proven: dict[int, list[tuple[float, Group]]] = {}
        self._entries = 0

    def at(self, group: Group, state: int) -> float:
        for floor, part in reversed(self._proven.get(state) or self._begin(state)):
            if part & group == part:
                return floor
        raise AssertionError("every segment has a floor of its own")

    def lift(self, group: Group, state: int, floor: float) -> None:
        if floor > self.at(group, state):
            proven = self._proven[state]
            proven[:] = [(old, part) for old, part in proven if old > floor or part & group != group]
            insort(proven, (floor, group))
            self._entries += 1

    def _begin(self, state: int) -> list[tuple[float, Group]]:
        if self._entries > _ENTRIES:
            self._proven, self._entries = {}, 0
        costs = self._known_cost[:, state].tolist()
        self._proven[state] = sorted((cost, 1 << k) for k, cost in enumerate(costs))
        self._entries += len(costs)
        return self._proven[state]
