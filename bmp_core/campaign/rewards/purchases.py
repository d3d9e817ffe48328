"""Rewards from purchases or orders: the journey's features, times each segment's fitted weights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bmp_core.analysis.backtest.purchases import Streak, predict_purchases
from bmp_core.analysis.backtest.scores import HeldOutCustomers
from bmp_core.base.arrays import Floats, Ints
from bmp_core.campaign.fingerprint import digest_journey
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.fitted import REFITS, FittedSource
from bmp_core.customers.weights import fitted_features, linear_rewards
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.orders.occasions import UNSEEN
from bmp_core.estimation.orders.orders import Orders
from bmp_core.estimation.panel_logit import shares_of
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.uncertainty import draw_counts
from bmp_core.journeys.loyalty import LoyaltyJourney
from bmp_core.journeys.shelf import seen_discounts
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.evidence import FitEvidence
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Segments


class PurchaseRewards(FittedSource):
    data: Purchases

    def __init__(self, parts: DayParts) -> None:
        super().__init__(parts)
        self.data, columns = parts.purchases, parts.campaign.customers.feature_columns
        choices = self.data.choices
        if isinstance(self.data, Orders):  # on a journey, no price is unseen
            choices = choices.with_terms([n for n, term in enumerate(choices.terms) if term != UNSEEN])
        self._features = fitted_features(parts.features, choices, columns, parts.faults)

    @cached_property
    def fit(self) -> Fit:
        return self.data.fit()

    def segments_at(self, parameters: Floats) -> Segments:
        population = self._population
        if self.data.clusters is None and not self._sizes:  # the shares of latent segments are fitted too
            change = shares_of(parameters) / shares_of(self.fit.parameters)
            population = replace(population, sizes=self._fitted_sizes() * change)
        rewards = linear_rewards(self._features, self.data.weights_at(parameters))
        return replace(population, rewards=rewards, noise=-1 / parameters[:, 0])

    def complete(self, inputs: Inputs) -> Inputs:
        seen = seen_discounts(self.parts.features, self.data.shelf())
        return replace(super().complete(inputs), weights=self.fit.weights, seen_discounts=seen)

    def _predict(self, rng: np.random.Generator) -> HeldOutCustomers:
        """Purchases say nothing of other journeys, so there the best seller's next sale is tested."""
        campaign, choices = self.parts.campaign, self.data.choices
        if isinstance(journey := campaign.journey, LoyaltyJourney):
            streak = Streak(journey.product, journey.streak, campaign.objective.periods or 2 * journey.streak)
        else:
            streak = Streak(choices.products[np.bincount(choices.chosen).argmax()], 1, 1)
        return predict_purchases(self.data, len(self.fit.names), streak, rng)

    def _uncertainty(self, count: int, rng: np.random.Generator) -> FitEvidence:
        drawn = self._draw(count, rng)
        draws = tuple(map(self.segments_at, drawn))
        if len(self.fit.names) > 1 and not self._sizes:
            draws = tuple(self._with_drawn_members(draws, drawn, rng))
        return FitEvidence(draws, draws[:REFITS])

    def _with_drawn_members(
        self, draws: Sequence[Segments], drawn: Floats, rng: np.random.Generator
    ) -> Iterator[Segments]:
        """Offers by audience gain only as far as the audiences are the segments that they are named for."""
        fit, starts = self.fit, self._starts()
        groups, group = np.unique(np.stack([fit.members.segment, starts]), axis=1, return_inverse=True)
        known = groups[1] >= 0
        audience, start = np.tile(groups[:, known], len(fit.names))
        segment = np.repeat(np.arange(len(fit.names)), known.sum())
        everyone = Cohorts.counted(segment, audience, start, np.ones(len(segment)), fit.names)
        for draw, counts in zip(draws, draw_counts(self.data.model, fit, drawn, group, rng), strict=True):
            weight = counts[:, known] + 1e-9  # a cohort is never empty
            cohorts = replace(everyone, weight=(weight / weight.sum(axis=1, keepdims=True)).ravel())
            yield replace(draw, sizes=counts.sum(axis=1), cohorts=cohorts)

    def _fitted_sizes(self) -> Floats:
        """Averages over logit customers are of the customers in the data, as their cohorts are."""
        averaged = self.parts.objective.kind.choice_model is ChoiceModel.LOGIT
        return self.fit.membership.sum(axis=1) if averaged else self.fit.sizes

    def _cohorts(self) -> Cohorts:
        return Cohorts.of_members(self.fit.membership, self._starts(), self.fit.names)

    def _starts(self) -> Ints:
        """Each member's start; -1 where it is drawn and their last purchase leads to none."""
        journey, members = self.parts.journey, len(self.fit.members.customers)
        if journey.after_buying is None:
            return np.full(members, journey.mdp.start)
        states = np.array([journey.after_buying.get(product, -1) for product in self.data.panel.products])
        starts = states[self.data.last_bought]
        return np.pad(starts, (0, members - len(starts)), constant_values=-1)

    def _data_digests(self) -> tuple[object, ...]:
        parts, features = self.parts, self.parts.features
        journey = digest_journey(parts.journey.mdp, parts.rules.caps, features.names, features.values.T)
        return journey, self.data.digest()
