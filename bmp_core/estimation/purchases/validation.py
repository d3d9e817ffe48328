"""How well a fit predicts purchases that it has not seen: each customer's last."""

from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.errors import InputError
from bmp_core.estimation.panel import Choices
from bmp_core.estimation.panel_logit import predict
from bmp_core.estimation.purchases.purchases import Purchases


@dataclass(frozen=True)
class Score:
    hit_rate: float  # how often the likeliest product was the one bought
    log_likelihood: float  # for one purchase, on average


@dataclass(frozen=True)
class HeldOut:
    purchases: int
    model: Score
    repeat_last: Score


def validate(purchases: Purchases, segments: int) -> HeldOut | None:
    """Fit as many segments afresh without the last purchases. None if the rest is too little."""
    choices = purchases.choices
    several = choices.occasions_each > 1
    last = (choices.first_occasion + choices.occasions_each - 1)[several]
    if not len(last):
        return None
    train, test = choices.take(np.delete(np.arange(len(choices)), last)), choices.take(last)
    try:
        mixture = replace(purchases.model, choices=train).fit(purchases.settings, segments)
    except InputError:
        return None
    membership, parameters = mixture.membership, mixture.posterior.mean
    forecast = np.hstack(
        [
            np.einsum("ko,kjo->jo", membership[:, block.customer], predict(block, parameters)[0])
            for block in test.blocks
        ]
    )
    before = choices.chosen[last - 1]
    return HeldOut(
        len(last),
        _score(forecast.argmax(axis=0), forecast, test),
        _score(before, _repeat_last(train, test, before), test),
    )


def _repeat_last(train: Choices, test: Choices, before: Ints) -> Floats:
    """The last product, as often as customers have repeated one, and the other products evenly."""
    repeated = (np.diff(train.chosen) == 0)[np.diff(train.customer) == 0]
    rate = (repeated.sum() + 1) / (len(repeated) + 2)
    is_last = np.arange(len(test.products))[:, None] == before
    others = np.maximum((test.offered & ~is_last).sum(axis=0), 1)
    odds = np.where(is_last, rate, (1 - rate) / others) * test.offered
    forecast: Floats = odds / odds.sum(axis=0)
    return forecast


def _score(guess: Ints, forecast: Floats, test: Choices) -> Score:
    likelihood = np.maximum(forecast[test.chosen, np.arange(len(test))], np.finfo(float).tiny)
    return Score(float((guess == test.chosen).mean()), float(np.log(likelihood).mean()))
