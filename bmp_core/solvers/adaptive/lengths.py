"""How long a strategy is, and how short it could be, when moves are certain."""

from math import inf
from typing import NamedTuple

from bmp_core.solvers.adaptive.floors import LowerBounds
from bmp_core.solvers.adaptive.fronts import Front
from bmp_core.solvers.adaptive.ground import AdaptiveProblem
from bmp_core.solvers.adaptive.menus import Group, Menus, Move, is_known, members


class Branch(NamedTuple):
    """A group, as it comes to a state."""

    group: Group
    state: int
    left: float  # of the budget


class StepObjective:
    """A *length* is the members' steps, weighted by their shares. Money counts as `thrift` steps a unit."""

    def __init__(
        self,
        ground: AdaptiveProblem,
        successor: list[int],
        floors: LowerBounds,
        fronts: list[Front],
        thrift: float,
    ) -> None:
        self._ground, self._successor, self._floors, self._fronts = ground, successor, floors, fronts
        self._thrift = thrift
        self._weighed: dict[Group, list[tuple[float, Front]]] = {}

    def after(self, branch: Branch, move: Move) -> Branch:
        return Branch(move.takers, self._successor[move.pair], branch.left - move.amount)

    def is_leaf(self, branch: Branch) -> bool:
        """Whether nothing is left to find out, so that `least` is its very length."""
        return is_known(branch.group) or branch.state == self._ground.end

    def share(self, group: Group) -> float:
        return sum([share for share, _ in self._weigh(group)])

    def step(self, move: Move) -> float:
        return self.share(move.takers) * (1 + self._thrift * move.amount)

    def least(self, branch: Branch) -> float:
        """What the members would need if they were known."""
        group, state, left = branch
        if self._floors.at(group, state) > left:
            return inf
        length = 0.0
        for share, front in self._weigh(group):
            steps, cost, _ = front.fewest(state, left)
            length += share * (steps + self._thrift * cost)
        return length

    def length(self, branch: Branch, menus: Menus) -> float:
        if self.is_leaf(branch):
            return self.least(branch)
        length, twigs = self.follow(branch, menus)
        return length + sum(self.length(twig, menus) for twig in twigs)

    def follow(self, branch: Branch, menus: Menus) -> tuple[float, list[Branch]]:
        """A branch's length as far as it splits or ends, and the branches that begin there."""
        length = 0.0
        while True:
            menu = menus[branch.group, branch.state]
            length += sum(map(self.step, menu))
            twigs = [self.after(branch, move) for move in menu]
            if len(twigs) > 1 or self.is_leaf(branch := twigs[0]):
                return length, twigs

    def leaves(self, branch: Branch, menus: Menus) -> list[Branch]:
        if self.is_leaf(branch):
            return [branch]
        return [leaf for twig in self.follow(branch, menus)[1] for leaf in self.leaves(twig, menus)]

    def _weigh(self, group: Group) -> list[tuple[float, Front]]:
        if group not in self._weighed:
            self._weighed[group] = [(float(self._ground.shares[k]), self._fronts[k]) for k in members(group)]
        return self._weighed[group]
