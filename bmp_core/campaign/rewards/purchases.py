"""Rewards from purchases or orders: the journey's features, priced by each segment's fitted weights."""

from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.campaign.fingerprint import digest_journey
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.source import FittedSource
from bmp_core.customers.fitted_features import fitted_features
from bmp_core.customers.weights import price
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.orders.occasions import UNSEEN
from bmp_core.estimation.orders.orders import Orders
from bmp_core.estimation.panel_logit import shares_of
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.journeys.shelf import seen_discounts
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Segments


class PurchaseRewards(FittedSource[Fit]):
    data: Purchases

    def __init__(self, parts: DayParts) -> None:
        super().__init__(parts)
        self.data, columns = parts.purchases, parts.campaign.customers.feature_columns
        choices = self.data.choices
        if isinstance(self.data, Orders):  # on a journey, no price is unseen
            choices = choices.with_terms(
                [place for place, term in enumerate(choices.terms) if term != UNSEEN]
            )
        self._priced = fitted_features(parts.features, choices, columns, parts.found.faults)

    def segments_at(self, parameters: Floats) -> Segments:
        population = self._population
        if self.data.clusters is None and not self._sizes:  # the shares of latent segments are fitted too
            change = shares_of(parameters) / shares_of(self._parameters())
            population = replace(population, sizes=self._fitted_sizes() * change)
        rewards = price(self._priced, self.data.weights_at(parameters))
        return replace(population, rewards=rewards, noise=-1 / parameters[:, 0])

    def complete(self, inputs: Inputs) -> Inputs:
        seen = seen_discounts(self.parts.features, self.data.shelf())
        return replace(super().complete(inputs), weights=self.fit.weights, seen_discounts=seen)

    def _fit(self) -> Fit:
        return self.data.fit()

    def _parameters(self) -> Floats:
        return self.fit.posterior.mean

    def _fitted_sizes(self) -> Floats:
        """Averages over logit customers are of the customers in the data, as their cohorts are."""
        averaged = self.parts.objective.kind.choice_model is ChoiceModel.LOGIT
        return self.fit.membership.sum(axis=1) if averaged else self.fit.sizes

    def _cohorts(self) -> Cohorts:
        return Cohorts.of_members(self.fit.membership, self.starts(), self.fit.names)

    def starts(self) -> Ints:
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
