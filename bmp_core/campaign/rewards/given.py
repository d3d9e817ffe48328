"""Rewards from a table of rewards, of weights, or of reluctance and pull."""

from dataclasses import replace

from bmp_core.campaign.fingerprint import digest_extras, digest_journey, digest_segments
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.source import RewardSource
from bmp_core.customers.rewards import finish_rewards, segments_from_rewards
from bmp_core.customers.tastes import segments_from_tastes
from bmp_core.customers.weights import segments_from_weights
from bmp_core.journeys.basket import BasketJourney
from bmp_core.journeys.journey import Journey
from bmp_core.model.cohorts import Cohorts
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
        finish_rewards(segments, parts.journey.mdp, parts.found.faults)

    def digests(self) -> tuple[object, ...]:
        parts, segments, mdp = self.parts, self._segments, self.parts.journey.mdp
        return (
            digest_journey(mdp, parts.rules.caps, segments.names, segments.rewards),
            digest_segments(segments, self._weights),
            *digest_extras(mdp, segments, parts.objective),
        )

    def segments(self) -> Segments:
        return self._segments

    def complete(self, inputs: Inputs) -> Inputs:
        return replace(inputs, weights=self._weights)


def _cohorts(journey: Journey, segments: int) -> Cohorts | None:
    """Where the start is drawn, it is so alike for every segment, and takes no period."""
    if not journey.drawn_start:
        return None
    mdp = journey.mdp
    starts = mdp.transitions[[mdp.first_pair[mdp.start]] * segments]
    return Cohorts.alike(segments, mdp.start).redrawn(mdp.start, starts)


def _read(parts: DayParts) -> tuple[Segments, Weights | None]:
    customers, found, mdp = parts.campaign.customers, parts.found, parts.journey.mdp
    if customers.rewards:
        return segments_from_rewards(found["rewards"], mdp), None
    if customers.reluctance and isinstance(basket := parts.campaign.journey, BasketJourney):
        return segments_from_tastes(found["reluctance"], found.get("pull"), basket.products, mdp), None
    features = parts.features
    return segments_from_weights(found["weights"], mdp, features, customers.feature_columns)
