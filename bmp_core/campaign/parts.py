"""The parts of one day that do not depend on where the rewards come from."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from bmp_core.base.arrays import Bools, Floats
from bmp_core.campaign.caps import read_caps, tightest
from bmp_core.campaign.objective import read_objective
from bmp_core.campaign.settings import Campaign
from bmp_core.campaign.snapshots import DayTables
from bmp_core.customers.noise import read_noise
from bmp_core.customers.sizes import with_sizes
from bmp_core.customers.weights import read_features
from bmp_core.estimation.events.log import EventLog
from bmp_core.estimation.events.reading import read_log
from bmp_core.estimation.orders.orders import Orders, read_orders
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.journeys.basket import BasketJourney, basket_journey
from bmp_core.journeys.decision import DecisionJourney, decision_journey
from bmp_core.journeys.events import EventsJourney, events_journey
from bmp_core.journeys.journey import Features, Journey
from bmp_core.journeys.loyalty import LoyaltyJourney, loyalty_journey
from bmp_core.journeys.map import MapJourney, map_journey
from bmp_core.journeys.orders import orders_journey
from bmp_core.journeys.shelf import shelf_caps
from bmp_core.journeys.table import table_journey
from bmp_core.model.objective import Objective
from bmp_core.model.problem import Rules, Segments


@dataclass(frozen=True, eq=False)
class DayParts:
    """Each part is made when it is first needed, and notes its faults."""

    campaign: Campaign
    found: DayTables
    day: date

    @cached_property
    def purchases(self) -> Purchases:
        """They give a loyalty journey its shelf, as well as the rewards."""
        found, campaign, members = self.found, self.campaign, self.found.get("members")
        if campaign.customers.purchases:
            purchases = Purchases.read(found["purchases"], members, campaign.fit, self.day)
        else:
            loyalty = campaign.journey if isinstance(campaign.journey, LoyaltyJourney) else None
            ours, products = (loyalty.product, loyalty.products) if loyalty else (None, None)
            purchases = read_orders(
                found["orders"], members, campaign.fit, self.day, ours=ours, products=products
            )
        self.note_latest(purchases.latest)
        return purchases

    @cached_property
    def log(self) -> EventLog:
        """It gives an events journey its states, and unless a table does, the rewards."""
        journey = self.campaign.journey
        assert isinstance(journey, EventsJourney)
        log = read_log(
            self.found["events"], journey.targets, journey.timeout_minutes, journey.max_events, self.day
        )
        self.note_latest(log.latest)
        return log

    @cached_property
    def journey(self) -> Journey:
        found = self.found
        match self.campaign.journey:
            case BasketJourney() as basket:
                return basket_journey(basket, found.faults)
            case MapJourney() as city:
                regions = found["regions"] if city.regions else None
                return map_journey(city, found["neighbours"], regions, self.campaign.listed("neighbours"))
            case LoyaltyJourney() as loyalty:
                return self._loyalty_journey(loyalty)
            case DecisionJourney():
                return decision_journey()
            case EventsJourney():
                return events_journey(self.log, found.faults)
            case table:
                return table_journey(table, found["transitions"])

    @cached_property
    def features(self) -> Features:
        mdp, own = self.journey.mdp, self.journey.features
        if self.campaign.customers.features:
            return read_features(self.found["features"], mdp, self.campaign.listed("features"), own)
        return own or Features((), np.zeros((mdp.n_pairs, 0)))

    @cached_property
    def rules(self) -> Rules:
        """As the settings and the shelf state them, before the data's depth or a trial's amounts."""
        mdp, table, offers = self.journey.mdp, self.found.get("caps"), self.campaign.offers
        listed = None if table is None else read_caps(table, mdp)
        priced = self._has_shelf or isinstance(self.campaign.journey, LoyaltyJourney)
        shelf = shelf_caps(self.features) if priced else None
        barred = isinstance(kind := self.campaign.journey, LoyaltyJourney) and not kind.rival_offers
        return Rules(
            offers.margin,
            offers.style,
            offers.step,
            tightest(mdp, listed, offers.max, shelf, self.journey.own_caps if barred else None),
            offers.leave_out,
            self.campaign.journey.reach_tolerance,
            by_period="period" in offers.vary,
            by_audience="audience" in offers.vary,
        )

    @cached_property
    def objective(self) -> Objective:
        return read_objective(self.campaign.objective, self.found.get("earnings"), self.journey)

    @property
    def rivals(self) -> Bools | None:
        """The pairs that buy a rival's product."""
        ours = self.journey.ours
        return ~ours if ours is not None and isinstance(self.campaign.journey, LoyaltyJourney) else None

    def sized(self, segments: Segments) -> Segments:
        table = self.found.get("sizes")
        return segments if table is None else with_sizes(segments, table, self.journey.mdp)

    def noise(self, segments: tuple[str, ...]) -> Floats | None:
        if (table := self.found.get("noise")) is not None:
            return read_noise(table, segments)
        noise = self.campaign.customers.noise
        return np.full(len(segments), noise) if isinstance(noise, float) else None

    def note_latest(self, day: date | None) -> None:
        """The last day of some behaviour, which goes stale as a snapshot does."""
        if day:
            self.found.dates.append(day)

    def _loyalty_journey(self, settings: LoyaltyJourney) -> Journey:
        faults, purchases = self.found.faults, self.purchases if self._has_shelf else None
        if not isinstance(purchases, Orders):
            return loyalty_journey(settings, purchases.shelf() if purchases else None, faults)
        return orders_journey(settings, purchases, faults)

    @property
    def _has_shelf(self) -> bool:
        return self.campaign.customers.source in ("purchases", "orders")
