"""Rewards from an offer trial. Each audience is a segment."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bmp_core.analysis.backtest.responses import predict_responses
from bmp_core.analysis.backtest.scores import HeldOutCustomers
from bmp_core.base.arrays import Floats
from bmp_core.base.text import figure
from bmp_core.campaign.fingerprint import digest_journey
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.fitted import FittedSource
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.responses import Responses, read_responses
from bmp_core.estimation.uncertainty import draw_curves
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Segments

_NO_AMOUNT = "No amount within those tried keeps to offers.step, max and caps, so no offer is allowed."


class ResponseRewards(FittedSource):
    data: Responses

    def __init__(self, parts: DayParts) -> None:
        super().__init__(parts)
        self.data = read_responses(parts.tables["responses"], parts.campaign.fit, parts.day)
        parts.note_latest(self.data.latest)
        tried = self.data.tried
        amounts = figure(tried[0]) + (f" to {figure(tried[-1])}" if len(tried) > 1 else "")
        parts.faults.assume(
            f"The trial offered {amounts}. Its amounts are taken to have been given at random within each "
            "audience; if they were not, the fit mistakes who got an offer for what an offer does."
        )

    @cached_property
    def fit(self) -> Fit:
        return self.data.fit()

    def segments_at(self, parameters: Floats) -> Segments:
        noise = 1 / parameters[:, 0]
        rewards = np.column_stack([parameters[:, 2] * noise, np.zeros(len(noise))])
        bonus = parameters[:, 1] * noise
        return replace(self._population, rewards=rewards, noise=noise, bonus=bonus if bonus.any() else None)

    def complete(self, inputs: Inputs) -> Inputs:
        """An offer is 0, or within the amounts tried. A bonus would make the very least offer the best."""
        fit, tried, campaign = self.fit, self.data.tried, self.parts.campaign
        rising = (fit.posterior.mean[:, 0] == fit.parameters[:, 0]).any()
        free = campaign.offers.extrapolate and inputs.segments.bonus is None
        inputs = replace(
            super().complete(inputs),
            weights=fit.weights,
            seen_discounts=np.array([tried[-1] if rising else tried[0], 0.0]),
            rules=replace(inputs.rules, floors=None if free else np.array([tried[0], 0.0])),
        )
        if not _allows_an_offer(inputs, extrapolate=campaign.offers.extrapolate):
            inputs = replace(inputs, warnings=(*inputs.warnings, _NO_AMOUNT))
        if len(fit.names) > 1 and not inputs.rules.by_audience:
            hint = 'Every audience gets the same offer. Set offers.vary = ["audience"] to give each its own.'
            return replace(inputs, assumptions=(*inputs.assumptions, hint))
        return inputs

    def _predict(self, rng: np.random.Generator) -> HeldOutCustomers:
        return predict_responses(self.data, rng)

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        return draw_curves(self.data, self.fit, count, rng)

    def _cohorts(self) -> Cohorts:
        names = self.fit.names
        return replace(Cohorts.alike(len(names), 0), audience=np.arange(len(names)), audiences=names)

    def _data_digests(self) -> tuple[object, ...]:
        parts = self.parts
        return digest_journey(parts.journey.mdp, parts.rules.caps), self.data.digest()


def _allows_an_offer(inputs: Inputs, *, extrapolate: bool) -> bool:
    rules = inputs.rules
    if rules.floors is None or inputs.seen_discounts is None:
        return True
    least = np.ceil(rules.floors[0] / rules.step - 1e-9) * rules.step if rules.step else rules.floors[0]
    most = min(
        np.inf if rules.caps is None else rules.caps[0], np.inf if extrapolate else inputs.seen_discounts[0]
    )
    return bool(least <= most * (1 + 1e-9))
