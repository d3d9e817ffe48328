"""What an analyst is shown beside a verified schedule."""

from dataclasses import dataclass

from bmp_core.model.evidence import Backtest, Gain
from bmp_core.model.objective import Figures
from bmp_core.model.verdict import Estimate


@dataclass(frozen=True)
class Baseline:
    name: str  # no_offers, flat_discount, conservative, known_segment_bound or worst_case
    worst_case_cost: float | None  # None where no such schedule exists
    reach_probability: float | None  # of the segment that fares worst
    amount: float | None = None  # the flat discount itself, or the margin of the worst-case offers
    figures: Figures | None = None  # for logit customers
    objective_value: float | None = None
    keeps_constraints: bool | None = None  # the budget, or the assured conversion


@dataclass(frozen=True)
class FrontierPoint:
    """The highest conversion found within a budget."""

    budget: float
    figures: Figures
    conversion_bound: float


@dataclass(frozen=True)
class Forecast:
    """Total spend when each segment's customers make the journey once."""

    customers: float
    mean: float
    p90: float
    p99: float
    worst_case: float  # expected spend if every customer were of the dearest segment


@dataclass(frozen=True)
class Stress:
    """How one segment fares when the model is wrong."""

    scenario: str  # logit or perturbed
    segment: str
    scale: float  # of the noise, in money
    steps: int
    conversion: Estimate
    cost: Estimate


@dataclass(frozen=True)
class NoisyConversion:
    """What logit customers make of worst-case offers, in the tries that the model's customers need."""

    tries: int
    conversion: float  # over all segments
    no_offers: float
    source: str  # of the noise: setting, fit or default


@dataclass(frozen=True)
class Analysis:
    baselines: tuple[Baseline, ...] = ()
    forecast: Forecast | None = None  # None where the segments' sizes are unknown
    stress: tuple[Stress, ...] = ()
    frontier: tuple[FrontierPoint, ...] = ()
    gain: Gain | None = None  # where the rewards were fitted
    backtest: Backtest | None = None
    noisy: NoisyConversion | None = None  # under the worst-case objective
