"""What the seller wants, and the kind of customer that it is wanted of.

Under `worst_case`, a customer takes its best action: see `model.problem`. Under the other objectives, a
customer of segment k in state s takes action a with a probability proportional to

    exp((R_k(s, a) + offer(s, a)) / noise_k)

and is paid that offer (McFadden's conditional logit). Where a trial shows that any offer at all has an
effect, an offer above 0 adds `bonus_k` to the reward too. A customer makes at most `periods` choices, and
*converts* if it reaches a target within them. For one customer, averaged over the cohorts,

    profit = value x conversion + earnings - spend.
"""

from dataclasses import dataclass
from enum import StrEnum

from bmp_core.base.arrays import Floats


class ChoiceModel(StrEnum):
    BEST_ACTION = "best_action"
    LOGIT = "logit"


class ObjectiveKind(StrEnum):
    WORST_CASE = "worst_case"  # the least spend on the dearest segment that moves every segment
    PROFIT = "profit"  # the highest profit
    BUDGET = "budget"  # the highest conversion whose spend is within `budget`
    ASSURED = "assured"  # the least spend on the dearest segment such that each converts `conversion`

    @property
    def choice_model(self) -> ChoiceModel:
        return ChoiceModel.BEST_ACTION if self is ObjectiveKind.WORST_CASE else ChoiceModel.LOGIT

    @property
    def maximised(self) -> bool:
        return self in (ObjectiveKind.PROFIT, ObjectiveKind.BUDGET)


@dataclass(frozen=True)
class Figures:
    """Exact expectations for one customer who chooses with noise."""

    conversion: float
    spend: float
    profit: float

    def cost_per_extra_conversion(self, no_offers: "Figures") -> float | None:
        """All of the spend counts, also that on customers who would have converted anyway."""
        extra = self.conversion - no_offers.conversion
        return self.spend / extra if extra > 1e-12 else None


@dataclass(frozen=True, eq=False)
class Objective:
    kind: ObjectiveKind = ObjectiveKind.WORST_CASE
    periods: int = 1  # the most choices that a customer makes; `worst_case` has no such limit
    value: float = 0.0  # of a conversion
    earnings: Floats | None = None  # by pair, each time that it is taken
    budget: float | None = None  # for each customer, on average
    conversion: float | None = None  # of every segment

    @property
    def prices_conversion(self) -> bool:
        """If not, profit is only the spend with a minus sign, and is not shown."""
        return self.value > 0 or self.earnings is not None

    def value_of(self, figures: Figures | None, worst_case_cost: float) -> float:
        """The one figure that the objective optimises. Only `worst_case` has no `figures`."""
        if figures is None or not self.kind.maximised:
            return worst_case_cost
        return figures.profit if self.kind is ObjectiveKind.PROFIT else figures.conversion
