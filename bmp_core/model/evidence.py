"""How far a fitted model can be trusted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gain:
    """The objective's improvement over no offers, under the uncertainty of the fit."""

    mean: float
    low: float  # of the 95% interval
    high: float
    chance: float  # that it is above 0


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
