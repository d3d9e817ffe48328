"""Putting one day's tables together: the journey, the rewards and the rules."""

from abc import ABC, abstractmethod
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.campaign.caps import read_caps, tightest
from bmp_core.campaign.fingerprint import digest_extras, digest_journey, digest_segments
from bmp_core.campaign.objective import for_logit_customers, read_objective
from bmp_core.campaign.settings import Campaign
from bmp_core.campaign.snapshots import DayTables
from bmp_core.customers.fitted_features import fitted_features
from bmp_core.customers.noise import read_noise
from bmp_core.customers.rewards import finish_rewards, segments_from_rewards
from bmp_core.customers.sizes import read_sizes, with_sizes
from bmp_core.customers.tastes import segments_from_tastes
from bmp_core.customers.weights import price, read_features, segments_from_weights
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.shelf import Shelf
from bmp_core.journeys.basket import BasketJourney, basket_journey
from bmp_core.journeys.journey import Features, Journey
from bmp_core.journeys.loyalty import LoyaltyJourney, loyalty_journey
from bmp_core.journeys.map import MapJourney, map_journey
from bmp_core.journeys.shelf import seen_discounts, shelf_caps
from bmp_core.journeys.table import table_journey
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.inputs import Inputs, Weights
from bmp_core.model.objective import ChoiceModel, Objective
from bmp_core.model.problem import Rules, Segments

LEVELS = (
    "Fitted rewards fix only the differences between one state's actions, but a customer who plans"
    " also compares states; check that their levels make sense."
)


def assemble(campaign: Campaign, found: DayTables, day: date) -> "Assembly":
    """Raises with every fault of the day's tables."""
    assembly = (FittedRewards if campaign.customers.purchases else GivenRewards)(campaign, found, day)
    with found.attempt():
        assembly.read()
    return assembly


class Assembly(ABC):
    """What the sources of rewards share. Each part is made when it is first needed, and notes its faults."""

    def __init__(self, campaign: Campaign, found: DayTables, day: date) -> None:
        self.campaign, self.found, self.day = campaign, found, day
        self._objective = Objective()

    @abstractmethod
    def read(self) -> None:
        """Make every part that the fingerprint needs."""

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.campaign.decisive(), *self._digests())

    @cached_property
    def inputs(self) -> Inputs:
        inputs = self._inputs()
        if inputs.objective.kind.choice_model is ChoiceModel.BEST_ACTION:
            return inputs
        return for_logit_customers(inputs, self._journey, extrapolate=self.campaign.offers.extrapolate)

    @abstractmethod
    def _digests(self) -> tuple[object, ...]: ...

    @abstractmethod
    def _inputs(self) -> Inputs: ...

    def _shelf(self) -> Shelf | None:
        return None

    @cached_property
    def _journey(self) -> Journey:
        found = self.found
        match self.campaign.journey:
            case BasketJourney() as basket:
                return basket_journey(basket, found.faults)
            case MapJourney() as city:
                regions = found["regions"] if city.regions else None
                return map_journey(city, found["neighbours"], regions, self.campaign.listed("neighbours"))
            case LoyaltyJourney() as loyalty:
                return loyalty_journey(loyalty, self._shelf(), found.faults)
            case table:
                return table_journey(table, found["transitions"])

    @cached_property
    def _features(self) -> Features:
        mdp, own = self._journey.mdp, self._journey.features
        if self.campaign.customers.features:
            return read_features(self.found["features"], mdp, self.campaign.listed("features"), own)
        return own or Features((), np.zeros((mdp.n_pairs, 0)))

    def _read_caps(self, *, priced: bool) -> Floats | None:
        """`priced` says that the feature `price` is what the shelf charges."""
        mdp, table = self._journey.mdp, self.found.get("caps")
        listed = None if table is None else read_caps(table, mdp)
        return tightest(mdp, listed, self.campaign.offers.max, shelf_caps(self._features) if priced else None)

    def _sized(self, segments: Segments) -> Segments:
        table = self.found.get("sizes")
        return segments if table is None else with_sizes(segments, table, self._journey.mdp)

    def _read_noise(self, names: tuple[str, ...]) -> Floats | None:
        if (table := self.found.get("noise")) is not None:
            return read_noise(table, names)
        noise = self.campaign.customers.noise
        return np.full(len(names), noise) if isinstance(noise, float) else None

    def _read_objective(self) -> Objective:
        return read_objective(self.campaign.objective, self.found.get("earnings"), self._journey)

    def _with(self, segments: Segments, weights: Weights | None, caps: Floats | None) -> Inputs:
        campaign, offers = self.campaign, self.campaign.offers
        return Inputs(
            campaign=campaign.name,
            as_of=self.day,
            mdp=self._journey.mdp,
            segments=segments,
            rules=Rules(
                offers.margin,
                offers.style,
                offers.step,
                caps,
                offers.leave_out,
                campaign.journey.reach_tolerance,
                by_period="period" in offers.vary,
                by_audience="audience" in offers.vary,
            ),
            objective=self._objective,
            horizon=campaign.customers.horizon,
            settings=campaign.model_dump_json(),
            fingerprint=self.fingerprint,
            snapshot=min(self.found.dates, default=None),
            weights=weights,
            warnings=tuple(dict.fromkeys(self.found.faults.warnings)),
        )


class GivenRewards(Assembly):
    """From a table of rewards, of weights, or of reluctance and pull."""

    def read(self) -> None:
        self._caps = self._read_caps(priced=self.campaign.journey.kind == "loyalty")
        segments, self._weights = self._read_segments()
        self._segments = self._sized(replace(segments, noise=self._read_noise(segments.names)))
        self._objective = self._read_objective()
        finish_rewards(segments, self._journey.mdp, self.found.faults)

    def _read_segments(self) -> tuple[Segments, Weights | None]:
        customers, found, mdp = self.campaign.customers, self.found, self._journey.mdp
        if customers.rewards:
            return segments_from_rewards(found["rewards"], mdp), None
        if customers.reluctance and isinstance(basket := self.campaign.journey, BasketJourney):
            return segments_from_tastes(found["reluctance"], found.get("pull"), basket.products, mdp), None
        features = self._features
        return segments_from_weights(found["weights"], mdp, features, customers.feature_columns)

    def _digests(self) -> tuple[object, ...]:
        segments = self._segments
        journey = digest_journey(self._journey.mdp, self._caps, segments.names, segments.rewards)
        return (
            journey,
            digest_segments(segments, self._weights),
            *digest_extras(self._journey.mdp, segments, self._objective),
        )

    def _inputs(self) -> Inputs:
        return self._with(self._segments, self._weights, self._caps)


class FittedRewards(Assembly):
    """From purchases. The fingerprint is of what goes into the fit, so it needs no fit."""

    @cached_property
    def _purchases(self) -> Purchases:
        found = self.found
        purchases = Purchases.read(found["purchases"], found.get("members"), self.campaign.fit, self.day)
        if purchases.latest:
            found.dates.append(purchases.latest)
        return purchases

    def _shelf(self) -> Shelf:
        return self._purchases.shelf()

    def read(self) -> None:
        self._caps = self._read_caps(priced=True)
        self._objective = self._read_objective()
        self._sizes: dict[str, float] = {}
        self._given = Segments((), np.zeros((0, 0)))  # what the table of sizes says, before there is a fit
        if (table := self.found.get("sizes")) is not None:
            names = table.labels("segment").names
            sizes, cohorts = read_sizes(table, names, self._journey.mdp)
            self._sizes = dict(zip(names, sizes.tolist(), strict=True))
            self._given = replace(self._given, names=names, cohorts=cohorts)
        columns, faults = self.campaign.customers.feature_columns, self.found.faults
        self._priced = fitted_features(self._features, self._purchases.choices, columns, faults)
        if self.campaign.customers.horizon > 1:
            faults.warn(LEVELS)

    def _digests(self) -> tuple[object, ...]:
        features = self._features
        journey = digest_journey(self._journey.mdp, self._caps, features.names, features.values.T)
        extras = digest_extras(self._journey.mdp, self._given, self._objective)
        return journey, self._purchases.digest(), self._sizes, *extras

    def _starts(self, members: int) -> Ints:
        """Each member's start; -1 where it is drawn and their last purchase leads to none."""
        journey, purchases = self._journey, self._purchases
        if journey.after_buying is None:
            return np.full(members, journey.mdp.start)
        states = np.array([journey.after_buying.get(product, -1) for product in purchases.panel.products])
        starts = states[purchases.last_bought]
        return np.pad(starts, (0, members - len(starts)), constant_values=-1)

    def _inputs(self) -> Inputs:
        fit = self._purchases.fit()
        cohorts = Cohorts.of_members(fit.membership, self._starts(len(fit.members.customers)), fit.names)
        rewards = price(self._priced, fit.weights)
        segments = self._sized(Segments(fit.names, rewards, fit.sizes, fit.noise, cohorts))
        finish_rewards(segments, self._journey.mdp, self.found.faults)
        self.found.faults.check()
        inputs = self._with(segments, fit.weights, self._caps)
        return replace(
            inputs,
            members=fit.members,
            warnings=inputs.warnings + fit.warnings,
            seen_discounts=seen_discounts(self._features, self._shelf()),
        )
