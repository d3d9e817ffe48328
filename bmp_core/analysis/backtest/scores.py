"""Held-out conversion beside the model's, and whether the model holds.

If the model is right, a group's observed share differs from the predicted one by chance alone: that of its
n customers' own choices, with variance sum p (1 - p) / n^2, and that of the fit, which draws of its
parameters give. The model fails where a group misses by more than chance allows among that many groups
(Bonferroni), and by enough to matter: with a million customers, every model is measurably wrong. It also
fails where its Brier score, the mean of (converted - p)^2, is clearly worse than the naive baseline's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import quoted
from bmp_core.base.text import figure
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.uncertainty import draw_parameters
from bmp_core.model.evidence import Backtest, Prediction

_DRAWS = 30  # of the fit's parameters, for its part of a standard error
_FEWEST = 20  # customers, for a group to be judged
_FALSE_ALARM = 0.02  # the chance of failing a model that is right
_POINTS, _SHARE = 0.02, 0.1  # a miss matters from 2 points, or from a tenth of a rarer conversion
_DISCOUNT_BANDS = 4


@dataclass(frozen=True, eq=False)
class HeldOutCustomers:
    event: str  # what counts as a conversion, after "customers"
    converted: Bools
    predicted: Floats  # (1 + draws) x customers: by the fit, then by each draw of its uncertainty
    naive: Floats
    audiences: Sequence[str]
    audience: Ints
    discount: Floats  # in money; 0 or less for none


def fitted_and_drawn(fit: Fit, rng: np.random.Generator) -> list[Floats]:
    """The parameters for each row of `HeldOutCustomers.predicted`."""
    shift = fit.parameters - fit.posterior.mean
    return [fit.parameters, *(draw_parameters(fit.posterior, _DRAWS, rng) + shift)]


def score(held: HeldOutCustomers) -> Backtest:
    predictions = tuple(_compare(held, *group) for group in _groups(held) if group[2].any())
    judged = [each for each in predictions if each.customers >= _FEWEST] or [predictions[0]]
    limit = -float(ndtri(_FALSE_ALARM / 2 / (len(judged) + 1)))
    overall = predictions[0]
    summary = (
        f"it predicts that {overall.predicted:.1%} of {overall.customers:,} held-out customers {held.event}, "
        f"and {overall.observed:.1%} did"
    )
    if misses := [each for each in judged if _matters(each) and _z_score(each) > limit]:
        worst = max(misses, key=_z_score)
        detail = f", but {_in_words(worst)} it predicts {worst.predicted:.1%} against {worst.observed:.1%}"
        return Backtest(
            False, f"The model does not hold: {summary}{detail * (worst is not overall)}.", predictions
        )
    if _loses_to_naive(held, limit):
        scores = f"a Brier score of {overall.brier:.3f} against {overall.naive_brier:.3f}"
        verdict = (
            f"The model does not hold: {summary}, but a naive rule tells better who will, with {scores}."
        )
        return Backtest(False, verdict, predictions)
    opening = "The model holds" if overall.customers >= _FEWEST else "Too few customers to fault the model"
    return Backtest(True, f"{opening}: {summary}.", predictions)


def _groups(held: HeldOutCustomers) -> Iterator[tuple[str, str, Bools]]:
    yield "overall", "all", np.ones(len(held.converted), dtype=bool)
    if len(held.audiences) > 1:
        for number, name in enumerate(held.audiences):
            yield "audience", name, held.audience == number
    if not len(given := held.discount[held.discount > 0]):
        return
    yield "discount", "none", held.discount <= 0
    bands = int(np.clip(len(given) // _FEWEST, 1, _DISCOUNT_BANDS))
    tops = np.quantile(given, np.arange(1, bands + 1) / bands, method="inverted_cdf")
    for low, high in pairwise([0.0, *np.unique(tops)]):
        band = (held.discount > low) & (held.discount <= high)
        ends = dict.fromkeys(figure(float(f"{end:.3g}")) for end in (held.discount[band].min(), high))
        yield "discount", " to ".join(ends), band


def _compare(held: HeldOutCustomers, grouping: str, group: str, members: Bools) -> Prediction:
    converted, naive = held.converted[members], held.naive[members]
    predicted, drawn = held.predicted[0, members], held.predicted[1:, members].mean(axis=1)
    variance = (predicted * (1 - predicted)).mean() / len(predicted) + drawn.var()
    return Prediction(
        grouping,
        group,
        len(converted),
        observed=float(converted.mean()),
        predicted=float(predicted.mean()),
        naive=float(naive.mean()),
        standard_error=float(np.sqrt(variance)),
        brier=float(((converted - predicted) ** 2).mean()),
        naive_brier=float(((converted - naive) ** 2).mean()),
    )


def _z_score(prediction: Prediction) -> float:
    """In standard errors, less half a customer for the count's being whole."""
    miss = abs(prediction.observed - prediction.predicted) - 0.5 / prediction.customers
    return miss / max(prediction.standard_error, 0.5 / prediction.customers)


def _matters(prediction: Prediction) -> bool:
    return abs(prediction.observed - prediction.predicted) > min(_POINTS, _SHARE * prediction.predicted)


def _loses_to_naive(held: HeldOutCustomers, limit: float) -> bool:
    naive = (held.converted - held.naive) ** 2
    excess = (held.converted - held.predicted[0]) ** 2 - naive
    chance = limit * excess.std() / np.sqrt(len(excess))
    return len(excess) >= _FEWEST and bool(excess.mean() > max(chance, _SHARE * naive.mean()))


def _in_words(prediction: Prediction) -> str:
    if prediction.grouping == "audience":
        return f"for the audience {quoted(prediction.group)}"
    return "with no discount" if prediction.group == "none" else f"with a discount of {prediction.group}"
