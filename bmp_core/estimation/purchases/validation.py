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
    seen, unseen = choices.take(np.delete(np.arange(len(choices)), last)), choices.take(last)
    try:
        mixture = replace(purchases.model, choices=seen).fit(purchases.settings, segments)
    except InputError:
        return None
    membership, parameters = mixture.membership, mixture.posterior.mean
    forecast = np.hstack(
        [
            np.einsum("ko,kjo->jo", membership[:, block.customer], predict(block, parameters)[0])
            for block in unseen.blocks
        ]
    )
    before = choices.chosen[last - 1]
    return HeldOut(
        len(last),
        _score(forecast.argmax(axis=0), forecast, unseen),
        _score(before, _repeat_last(seen, unseen, before), unseen),
    )


def _repeat_last(seen: Choices, unseen: Choices, before: Ints) -> Floats:
    """The last product, as often as customers have repeated one, and the other products evenly."""
    repeated = (np.diff(seen.chosen) == 0)[np.diff(seen.customer) == 0]
    rate = (repeated.sum() + 1) / (len(repeated) + 2)
    is_last = np.arange(len(unseen.products))[:, None] == before
    others = np.maximum((unseen.offered & ~is_last).sum(axis=0), 1)
    odds = np.where(is_last, rate, (1 - rate) / others) * unseen.offered
    forecast: Floats = odds / odds.sum(axis=0)
    return forecast


def _score(guess: Ints, forecast: Floats, unseen: Choices) -> Score:
    likelihood = np.maximum(forecast[unseen.chosen, np.arange(len(unseen))], np.finfo(float).tiny)
    return Score(float((guess == unseen.chosen).mean()), float(np.log(likelihood).mean()))
