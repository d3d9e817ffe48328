"""The board of an adaptive solve, which keeps a strategy in place of a plan."""

from math import inf

from bmp_core.model.settings import Method
from bmp_core.solvers.adaptive.ground import SLACK, Strategy
from bmp_core.solvers.shared.incumbent import Incumbent


class Ledger(Incumbent):
    strategy: Strategy | None = None

    @property
    def cost(self) -> float:
        return self.strategy.cost if self.strategy else inf

    @property
    def settled(self) -> bool:
        """Unless a gap is allowed, the conservative strategy settles nothing: one as cheap may be shorter."""
        return super().settled and (self.settings.gap > 0 or self.found_by != Method.CONSERVATIVE)

    def offer(self, strategy: Strategy, step: str) -> None:
        as_cheap = self.found_by == Method.CONSERVATIVE and strategy.cost <= self.cost * SLACK**2
        if as_cheap or strategy.cost * SLACK < self.cost:
            self.strategy, self.found_by = strategy, str(step)
            self._record(self.found_by)

    def show_progress(self) -> None:
        """For a round that may have improved nothing."""
        self._record("search")
