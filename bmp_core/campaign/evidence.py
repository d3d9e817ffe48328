"""A fitted source's backtest, and the draws of its uncertainty. Both need the customers' own data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bmp_core.analysis.backtest.events import predict_journeys
from bmp_core.analysis.backtest.purchases import Streak, predict_purchases
from bmp_core.analysis.backtest.responses import predict_responses
from bmp_core.analysis.backtest.scores import score
from bmp_core.base.arrays import Floats
from bmp_core.base.errors import InputError
from bmp_core.base.faults import refusal
from bmp_core.campaign.rewards.events import EventRewards
from bmp_core.campaign.rewards.purchases import PurchaseRewards
from bmp_core.campaign.rewards.responses import ResponseRewards
from bmp_core.campaign.rewards.source import FittedSource, RewardSource
from bmp_core.estimation.events.fit import fit_log
from bmp_core.estimation.events.log import EventLog
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.posterior import Posterior
from bmp_core.estimation.uncertainty import draw_counts, draw_curves, draw_parameters
from bmp_core.journeys.loyalty import LoyaltyJourney
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.evidence import FEWEST_DRAWS, Backtest, FitEvidence
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Segments

_MOST_DRAWS, _REFITS = 200, 16
_DRAWN_REWARDS, _MOST_DRAWN_REWARDS = 2_000_000, 40_000_000  # over all draws, which travel with the inputs


def with_fit_evidence(inputs: Inputs, source: RewardSource) -> Inputs:
    """Data that are too few for a backtest do not stop a run; `bmp backtest` says why there is none."""
    if not isinstance(source, FittedSource):
        return inputs
    evidence = _uncertainty(source, inputs.segments)
    try:
        tested = backtest(source) if source.parts.campaign.analysis.backtest else None
    except InputError:
        tested = None
    return replace(inputs, evidence=replace(evidence, backtest=tested))


def backtest(source: RewardSource) -> Backtest:
    campaign = source.parts.campaign
    rng = np.random.default_rng(campaign.fit.seed)
    match source:
        case PurchaseRewards():
            return score(predict_purchases(source.data, len(source.fit.names), _streak(source), rng))
        case ResponseRewards():
            return score(predict_responses(source.data, rng))
        case EventRewards():
            return score(
                predict_journeys(source.data, partial(_refit_log, source), campaign.objective.periods, rng)
            )
    cause = (
        "the rewards are given, so there is no fit to test; that takes purchases, orders, responses or events"
    )
    raise refusal("customers", cause)


def _refit_log(source: EventRewards, log: EventLog) -> Fit:
    settings, segments = source.parts.campaign.fit, len(source.fit.names)
    if source.clusters is None:
        settings = settings.model_copy(update={"segments": segments})
    return fit_log(log, source.clusters, settings, source.parts.noise)


def _streak(source: PurchaseRewards) -> Streak:
    """Purchases say nothing of any other journey's states, so then the best seller's next sale is tested."""
    campaign, choices = source.parts.campaign, source.data.choices
    if isinstance(journey := campaign.journey, LoyaltyJourney):
        return Streak(journey.product, journey.streak, campaign.objective.periods or 2 * journey.streak)
    return Streak(choices.products[np.bincount(choices.chosen).argmax()], 1, 1)


def _uncertainty(source: FittedSource[Any], fitted: Segments) -> FitEvidence:
    if FEWEST_DRAWS * fitted.rewards.size > _MOST_DRAWN_REWARDS:
        return FitEvidence()
    rng, posterior = np.random.default_rng(source.parts.campaign.analysis.seed), source.fit.posterior
    count = int(np.clip(_DRAWN_REWARDS // fitted.rewards.size, FEWEST_DRAWS, _MOST_DRAWS))
    if isinstance(source, ResponseRewards):
        drawn = draw_curves(source.data, source.fit, count, rng)
    else:
        drawn = draw_parameters(posterior, count, rng)
    draws = tuple(map(source.segments_at, drawn))
    if not isinstance(source, PurchaseRewards):
        # Shrinking the segments toward the whole has already undone the luck of whichever looks best.
        refits = draw_parameters(Posterior.joint(posterior.mean, posterior.shared), _REFITS, rng)
        return FitEvidence(draws, tuple(map(source.segments_at, refits)))
    if len(fitted) > 1 and not source.parts.campaign.customers.sizes:
        draws = tuple(_with_drawn_members(draws, source, drawn, rng))
    return FitEvidence(draws, draws[:_REFITS])


def _with_drawn_members(
    draws: Sequence[Segments], source: PurchaseRewards, drawn: Floats, rng: np.random.Generator
) -> Iterator[Segments]:
    """Offers by audience gain only as far as the audiences are the segments that they are named for."""
    fit, starts = source.fit, source.starts()
    groups, group = np.unique(np.stack([fit.members.segment, starts]), axis=1, return_inverse=True)
    known = groups[1] >= 0
    audience, start = np.tile(groups[:, known], len(fit.names))
    segment = np.repeat(np.arange(len(fit.names)), known.sum())
    everyone = Cohorts.counted(segment, audience, start, np.ones(len(segment)), fit.names)
    for draw, counts in zip(draws, draw_counts(source.data.model, fit, drawn, group, rng), strict=True):
        weight = counts[:, known] + 1e-9  # a cohort is never empty
        cohorts = replace(everyone, weight=(weight / weight.sum(axis=1, keepdims=True)).ravel())
        yield replace(draw, sizes=counts.sum(axis=1), cohorts=cohorts)
