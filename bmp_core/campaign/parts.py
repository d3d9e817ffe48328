"""One day's journey, rules and objective: the parts that do not depend on where the rewards come from."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Bools, Floats
from bmp_core.base.faults import Faults
from bmp_core.campaign.settings import Campaign
from bmp_core.campaign.snapshots import DayTables
from bmp_core.customers.population import read_noise, with_sizes
from bmp_core.customers.weights import read_features
from bmp_core.journeys.basket import BasketJourney, basket_journey
from bmp_core.journeys.decision import DecisionJourney, decision_journey
from bmp_core.journeys.events import EventsJourney, events_journey
from bmp_core.journeys.journey import Features, Journey
from bmp_core.journeys.loyalty import LoyaltyJourney, loyalty_journey
from bmp_core.journeys.map import MapJourney, map_journey
from bmp_core.journeys.shelf import shelf_caps
from bmp_core.journeys.table import table_journey
from bmp_core.mdp.process import Mdp
from bmp_core.model.objective import Objective
from bmp_core.model.problem import Rules, Segments
from bmp_core.tables import Table
from bmp_core.tables.lookup import find_pairs, name_pair, rows_by_key

if TYPE_CHECKING:  # the estimators are imported where they are used, since most commands need none
    from bmp_core.estimation.events.log import EventLog
    from bmp_core.estimation.purchases.purchases import Purchases


@dataclass(frozen=True, eq=False)
class DayParts:
    """Each part is made when it is first needed, and notes its faults."""

    campaign: Campaign
    tables: DayTables
    day: date

    @property
    def faults(self) -> Faults:
        return self.tables.faults

    @cached_property
    def purchases(self) -> "Purchases":
        """They give a loyalty journey its shelf, as well as the rewards."""
        from bmp_core.estimation.orders.orders import read_orders
        from bmp_core.estimation.purchases.purchases import Purchases

        tables, fit, members = self.tables, self.campaign.fit, self.tables.get("members")
        if self.campaign.customers.purchases:
            purchases = Purchases.read(tables["purchases"], members, fit, self.day)
        else:
            loyalty = self._loyalty
            ours, products = (loyalty.product, loyalty.products) if loyalty else (None, None)
            purchases = read_orders(tables["orders"], members, fit, self.day, ours=ours, products=products)
        self.note_latest(purchases.latest)
        return purchases

    @cached_property
    def log(self) -> "EventLog":
        """It gives an events journey its states, and unless a table does, the rewards."""
        from bmp_core.estimation.events.reading import read_log

        journey, table = self.campaign.journey, self.tables["events"]
        assert isinstance(journey, EventsJourney)
        log = read_log(table, journey.targets, journey.timeout_minutes, journey.max_events, self.day)
        self.note_latest(log.latest)
        return log

    @cached_property
    def journey(self) -> Journey:
        tables = self.tables
        match self.campaign.journey:
            case BasketJourney() as basket:
                return basket_journey(basket, self.faults)
            case MapJourney() as city:
                regions = tables["regions"] if city.regions else None
                columns = self.campaign.extra_columns("neighbours")
                return map_journey(city, tables["neighbours"], regions, columns)
            case LoyaltyJourney() as loyalty:
                return self._loyalty_journey(loyalty)
            case DecisionJourney():
                return decision_journey()
            case EventsJourney():
                return events_journey(self.log, self.faults)
            case table:
                return table_journey(table, tables["transitions"])

    @cached_property
    def features(self) -> Features:
        mdp, own = self.journey.mdp, self.journey.features
        if self.campaign.customers.features:
            return read_features(self.tables["features"], mdp, self.campaign.extra_columns("features"), own)
        return own or Features((), np.zeros((mdp.n_pairs, 0)))

    @cached_property
    def rules(self) -> Rules:
        """As the settings and the shelf state them, before the data's depth or a trial's amounts."""
        mdp, table, offers = self.journey.mdp, self.tables.get("caps"), self.campaign.offers
        listed = None if table is None else _read_caps(table, mdp)
        shelf = shelf_caps(self.features) if self._has_shelf or self._loyalty else None
        barred = self._loyalty and not self._loyalty.rival_offers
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
        aim, journey, table = self.campaign.objective, self.journey, self.tables.get("earnings")
        earnings = None if table is None else _read_earnings(table, journey.mdp)
        if isinstance(aim.earnings, float) and journey.ours is not None:
            earnings = np.where(journey.ours, aim.earnings, 0.0)
        return Objective(aim.kind, aim.periods or 1, aim.value, earnings, aim.budget, aim.conversion)

    @property
    def rivals(self) -> Bools | None:
        """The pairs that buy a rival's product."""
        ours = self.journey.ours
        return ~ours if ours is not None and self._loyalty else None

    def sized(self, segments: Segments) -> Segments:
        table = self.tables.get("sizes")
        return segments if table is None else with_sizes(segments, table, self.journey.mdp)

    def noise(self, segments: tuple[str, ...]) -> Floats | None:
        if (table := self.tables.get("noise")) is not None:
            return read_noise(table, segments)
        noise = self.campaign.customers.noise
        return np.full(len(segments), noise) if isinstance(noise, float) else None

    def note_latest(self, day: date | None) -> None:
        """The last day of some behaviour, which goes stale as a snapshot does."""
        if day:
            self.tables.dates.append(day)

    def _loyalty_journey(self, settings: LoyaltyJourney) -> Journey:
        if not self._has_shelf:
            return loyalty_journey(settings, None, self.faults)
        from bmp_core.estimation.orders.orders import Orders

        if isinstance(orders := self.purchases, Orders):
            settings = settings.model_copy(update={"products": orders.on_sale})
            return loyalty_journey(settings, orders.shelf(), self.faults, orders.nothing)
        return loyalty_journey(settings, self.purchases.shelf(), self.faults)

    @property
    def _loyalty(self) -> LoyaltyJourney | None:
        return self.campaign.journey if isinstance(self.campaign.journey, LoyaltyJourney) else None

    @property
    def _has_shelf(self) -> bool:
        return self.campaign.customers.source in ("purchases", "orders")


def tightest(mdp: Mdp, *caps: Floats | float | None) -> Floats | None:
    """Each pair's lowest cap; None if no pair has any."""
    given = [cap for cap in caps if cap is not None]
    lowest: Floats = reduce(np.minimum, given, np.full(mdp.n_pairs, np.inf))
    return None if np.isinf(lowest).all() else lowest


def _read_caps(table: Table, mdp: Mdp) -> Floats:
    pairs, caps = find_pairs(table, mdp), table.numbers("cap")
    table.reject_numbers("cap", caps < 0, "is negative; 0 forbids an offer")
    rows = rows_by_key(table, pairs, mdp.n_pairs, caps, lambda pair: f"the cap of {name_pair(mdp, pair)}")
    return np.append(caps, np.inf)[rows]


def _read_earnings(table: Table, mdp: Mdp) -> Floats:
    amounts, most = table.numbers("amount"), limits.MONEY
    table.reject_numbers("amount", np.abs(amounts) > most, f"is over the limit of {most:g} either way")
    pairs = find_pairs(table, mdp)
    rows = rows_by_key(table, pairs, mdp.n_pairs, amounts, lambda at: f"the amount of {name_pair(mdp, at)}")
    return np.append(amounts, 0.0)[rows]
