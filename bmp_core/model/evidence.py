"""How far a fitted model can be trusted, and what its offers then did."""

from dataclasses import dataclass

from bmp_core.model.problem import Segments
from bmp_core.model.verdict import Estimate

FEWEST_DRAWS = 40  # the least and the greatest of so many cover 95%


@dataclass(frozen=True)
class Gain:
    """What the offers add to no offers, for one customer, under the uncertainty of the fit."""

    mean: float  # less the optimism that comes of choosing the offers on the same data
    low: float  # of the 95% interval
    high: float
    chance: float  # that it is above 0
    as_fitted: float  # if the fit were the truth
    measure: str  # profit, or conversion under every other objective
    periods: int  # the choices that it counts


@dataclass(frozen=True)
class Prediction:
    """Held-out conversion beside the model's, for one group of customers."""

    grouping: str  # overall, audience or discount
    group: str
    customers: int
    observed: float
    predicted: float
    naive: float  # what a baseline with no model predicts
    standard_error: float  # of observed - predicted, if the model is right
    brier: float
    naive_brier: float


@dataclass(frozen=True)
class Backtest:
    holds: bool
    verdict: str  # one sentence
    predictions: tuple[Prediction, ...]  # the overall one first


@dataclass(frozen=True, eq=False)
class FitEvidence:
    """What only the customers' own data can tell of a fit, in a form that is small enough to pass on."""

    draws: tuple[Segments, ...] = ()  # from the fit's uncertainty; a noise is negative where offers deter
    refits: tuple[Segments, ...] = ()  # what other data could have given, in opposite pairs
    backtest: Backtest | None = None


@dataclass(frozen=True)
class Lift:
    """One group's outcomes less those of its holdout, for one customer."""

    grouping: str  # overall, audience or explore
    group: str
    treated: int
    held_out: int
    missing: int  # of both, those with no outcome
    conversion: float
    holdout_conversion: float
    lift: Estimate
    spend: Estimate
    profit: Estimate | None  # None where neither revenue nor a conversion's value is known
    forecast_lift: float | None = None
    forecast_spend: float | None = None
    forecast_profit: float | None = None


@dataclass(frozen=True)
class Measurement:
    verdict: str  # a sentence or two
    lifts: tuple[Lift, ...]  # the overall one first
    warnings: tuple[str, ...] = ()  # reasons to doubt the figures
    assumptions: tuple[str, ...] = ()  # how spend and profit were counted
