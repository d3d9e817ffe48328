"""What the verifier found when it replayed a schedule."""

from dataclasses import dataclass

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.objective import Figures


@dataclass(frozen=True)
class Estimate:
    """A simulated mean with its 95% confidence interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Simulated:
    customers: int
    cost: Estimate
    reach_probability: Estimate


@dataclass(frozen=True, eq=False)
class Behaviour:
    """One segment's choices: a row for each place that it can visit, the start first.

    Logit customers have a row for each pair that they take, over all periods and audiences: its `offer` is
    the mean paid, its `context` 0 and its `lead` NaN.
    """

    context: Ints  # a schedule's stage, or a controller's set of candidates
    pair: Ints
    offer: Floats
    visits: Floats  # expected
    lead: Floats  # over the next best action; infinite where there is none


@dataclass(frozen=True, eq=False)
class Outcome:
    segment: str
    expected_cost: float  # infinite where a customer can collect offers for ever
    reach_probability: float
    expected_steps: float
    behaviour: Behaviour
    simulated: Simulated | None = None
    left_out: bool = False
    figures: Figures | None = None  # for logit customers, whose `reach_probability` is their conversion
    no_offers: Figures | None = None


@dataclass(frozen=True)
class AudienceOutcome:
    audience: str
    share: float  # of all customers
    figures: Figures
    no_offers: Figures


@dataclass(frozen=True, eq=False)
class Verdict:
    violations: tuple[str, ...]  # each names its segment and place
    reach_probability: float  # the highest that any behaviour has
    outcomes: tuple[Outcome, ...]  # in the order of the segments
    figures: Figures | None = None  # of all logit customers together
    no_offers: Figures | None = None
    audiences: tuple[AudienceOutcome, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.violations

    @property
    def worst_case_cost(self) -> float:
        """What the dearest segment is paid, even one that was left out."""
        return max(outcome.expected_cost for outcome in self.outcomes)
