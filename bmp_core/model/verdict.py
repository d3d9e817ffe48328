"""What the verifier found when it replayed a schedule."""

from dataclasses import dataclass

from bmp_core.model.arrays import Floats, Ints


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
    """One segment's choices: a row for each place that it can visit, the start first."""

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


@dataclass(frozen=True, eq=False)
class Verdict:
    violations: tuple[str, ...]  # each names its segment and place
    reach_probability: float  # the highest that any behaviour has
    outcomes: tuple[Outcome, ...]  # in the order of the segments

    @property
    def passed(self) -> bool:
        return not self.violations

    @property
    def worst_case_cost(self) -> float:
        """What the dearest segment is paid, even one that was left out."""
        return max(outcome.expected_cost for outcome in self.outcomes)
