"""Rewards from a table of rewards, of weights, or of reluctance and pull."""

from dataclasses import replace

from bmp_core.base.faults import refusal
from bmp_core.campaign.fingerprint import digest_extras, digest_journey, digest_segments
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.source import RewardSource
from bmp_core.customers.rewards import finish_rewards, segments_from_rewards, segments_from_tastes
from bmp_core.customers.weights import segments_from_weights
from bmp_core.journeys.basket import BasketJourney
from bmp_core.journeys.journey import Journey
from bmp_core.journeys.loyalty import LoyaltyJourney
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.evidence import Backtest
from bmp_core.model.inputs import Inputs, Weights
from bmp_core.model.problem import Segments


class GivenRewards(RewardSource):
    def __init__(self, parts: DayParts) -> None:
        super().__init__(parts)
        segments, self._weights = _read(parts)
        segments = replace(
            segments, noise=parts.noise(segments.names), cohorts=_cohorts(parts.journey, len(segments))
        )
        self._segments = parts.sized(segments)
        finish_rewards(segments, parts.journey.mdp, parts.faults)

    def _digests(self) -> tuple[object, ...]:
        parts, segments, mdp = self.parts, self._segments, self.parts.journey.mdp
        return (
            digest_journey(mdp, parts.rules.caps, segments.names, segments.rewards),
            digest_segments(segments, self._weights),
            *digest_extras(mdp, parts.objective, segments.names, segments.cohorts, segments.noise),
        )

    @property
    def segments(self) -> Segments:
        return self._segments

    def complete(self, inputs: Inputs) -> Inputs:
        return replace(inputs, weights=self._weights)

    def backtest(self) -> Backtest:
        fitted = "purchases, orders, responses or events"
        raise refusal("customers", f"the rewards are given, so there is no fit to test; that takes {fitted}")


def _cohorts(journey: Journey, segments: int) -> Cohorts | None:
    """Where the start is drawn, it is so alike for every segment, and takes no period."""
    if not journey.drawn_start:
        return None
    mdp = journey.mdp
    starts = mdp.transitions[[mdp.first_pair[mdp.start]] * segments]
    return Cohorts.alike(segments, mdp.start).redrawn(mdp.start, starts)


def _read(parts: DayParts) -> tuple[Segments, Weights | None]:
    customers, tables, mdp = parts.campaign.customers, parts.tables, parts.journey.mdp
    if customers.rewards:
        return segments_from_rewards(tables["rewards"], mdp), None
    if customers.reluctance and isinstance(basket := parts.campaign.journey, BasketJourney):
        return segments_from_tastes(tables["reluctance"], tables.get("pull"), basket.products, mdp), None
    features, table = parts.features, tables["weights"]
    segments, weights = segments_from_weights(table, mdp, features, customers.feature_columns)
    # A loyalty journey's features are in no other table. The rest are named with the table of their values.
    own = parts.journey.features if isinstance(parts.campaign.journey, LoyaltyJourney) else None
    if own and (names := [name for name in weights.features if name in own.names]):
        parts.faults.assume(f"Features from {table.name}: {', '.join(names)}.")
    return segments, weights
