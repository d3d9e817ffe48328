"""From a campaign's tables to everything that it knew on one day."""

from dataclasses import replace
from datetime import date, datetime
from functools import cached_property

import numpy as np

from bmp_core.customers.rewards import segments_from_rewards
from bmp_core.customers.sizes import read_sizes
from bmp_core.customers.tastes import segments_from_tastes
from bmp_core.customers.weights import read_features, segments_from_weights
from bmp_core.inputs import limits
from bmp_core.inputs.caps import read_caps, tightest
from bmp_core.inputs.faults import Faults, quoted
from bmp_core.inputs.fingerprint import digest, digest_data
from bmp_core.inputs.pairs import name_pair
from bmp_core.inputs.settings import Campaign
from bmp_core.inputs.snapshots import Archive, DayTables
from bmp_core.journeys.basket import BasketJourney, basket_journey
from bmp_core.journeys.journey import Journey
from bmp_core.journeys.map import MapJourney, map_journey
from bmp_core.journeys.table import table_journey
from bmp_core.model.inputs import Inputs, Weights
from bmp_core.model.mdp import Mdp
from bmp_core.model.problem import Rules, Segments


def ingest(campaign: Campaign, as_of: date | None = None) -> Inputs:
    """Read and check the data in force on a day, by default today in the campaign's time zone."""
    return Ingester(campaign).on(as_of or datetime.now(campaign.timezone).date())


class Ingester:
    """The inputs of many days, for which each file is read once."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._fingerprints: dict[tuple[int, ...], str] = {}
        self._last: tuple[tuple[int, ...], Inputs] | None = None

    @cached_property
    def _archive(self) -> Archive:
        return Archive(self._campaign)

    def on(self, day: date) -> Inputs:
        edition = self._archive.edition(day)
        if self._last is None or self._last[0] != edition:
            self._last = edition, _assemble(self._campaign, self._archive.on(day), day)
            self._fingerprints[edition] = self._last[1].fingerprint
        return replace(self._last[1], as_of=day)

    def fingerprint(self, day: date) -> str:
        """`on(day).fingerprint`, with no fit and at most once for each set of snapshots."""
        return self._fingerprints.get(self._archive.edition(day)) or self.on(day).fingerprint


def _assemble(campaign: Campaign, found: DayTables, day: date) -> Inputs:
    with found.attempt():
        journey = _journey(campaign, found)
        mdp = journey.mdp
        caps = None if (table := found.get("caps")) is None else read_caps(table, mdp)
        segments, weights = _segments(campaign, found, journey)
        if (table := found.get("sizes")) is not None:
            segments = replace(segments, sizes=read_sizes(table, segments.names))
        _finish_rewards(segments, mdp, found.faults)
    offers = campaign.offers
    caps = tightest(mdp, caps, offers.max)
    return Inputs(
        campaign=campaign.name,
        as_of=day,
        mdp=mdp,
        segments=segments,
        rules=Rules(offers.margin, offers.style, offers.step, caps, offers.leave_out),
        horizon=campaign.customers.horizon,
        settings=campaign.model_dump_json(),
        fingerprint=digest(campaign.decisive(), digest_data(mdp, segments, weights, caps)),
        snapshot=min(found.dates, default=None),
        weights=weights,
        warnings=tuple(found.faults.warnings),
    )


def _journey(campaign: Campaign, found: DayTables) -> Journey:
    match campaign.journey:
        case BasketJourney() as basket:
            return basket_journey(basket, found.faults)
        case MapJourney() as city:
            regions = found["regions"] if city.regions else None
            # With rewards given, no further column is a feature.
            columns = () if campaign.customers.rewards else campaign.customers.feature_columns
            return map_journey(city, found["neighbours"], regions, columns)
        case table:
            return table_journey(table, found["transitions"])


def _segments(campaign: Campaign, found: DayTables, journey: Journey) -> tuple[Segments, Weights | None]:
    customers, mdp = campaign.customers, journey.mdp
    if customers.rewards:
        return segments_from_rewards(found["rewards"], mdp), None
    if customers.reluctance:
        assert isinstance(campaign.journey, BasketJourney)
        pull = found.get("pull")
        return segments_from_tastes(found["reluctance"], pull, campaign.journey.products, mdp), None
    features = journey.features
    if customers.features:
        features = read_features(found["features"], mdp, customers.feature_columns, features)
    assert features is not None
    return segments_from_weights(found["weights"], mdp, features, customers.feature_columns)


def _finish_rewards(segments: Segments, mdp: Mdp, faults: Faults) -> None:
    """A target ends the journey, so its pairs are worth nothing. All others must be sums of money."""
    rewards = segments.rewards
    rewards[:, mdp.is_target[mdp.pair_state]] = 0.0
    if faults.found or -limits.MONEY <= rewards.min() <= rewards.max() <= limits.MONEY:
        return
    segment, pair = np.argwhere(~(np.abs(rewards) <= limits.MONEY))[0]
    whose = f"segment {quoted(segments.names[segment])}, {name_pair(mdp, pair)}"
    size = f"{rewards[segment, pair]:g}, and the limit is {limits.MONEY:g} either way"
    faults.add("customers", f"the reward of {whose} is {size}")
