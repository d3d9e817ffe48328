"""Rewards from an event log. It gives them in units of the noise, which has to come from elsewhere."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bmp_core.analysis.backtest.events import predict_journeys
from bmp_core.analysis.backtest.scores import HeldOutCustomers
from bmp_core.base.arrays import Floats
from bmp_core.base.faults import refusal
from bmp_core.base.text import figure
from bmp_core.campaign.fingerprint import digest_journey
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.fitted import FittedSource
from bmp_core.estimation.events.fit import fit_log
from bmp_core.estimation.events.log import EventLog
from bmp_core.estimation.events.shown import with_shown
from bmp_core.estimation.fit import EXPLORE, Fit
from bmp_core.estimation.members import read_members
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Segments

NO_SCALE = (
    "a log cannot tell what money does to people. Set customers.shown to a table of the offers that "
    f"customers had (customer, state, action, amount): {EXPLORE}, and writes one. Or, if it is known from "
    "an earlier trial, set customers.noise to the amount that multiplies the odds of a step by 2.718"
)
_CUT_OFF = 0.1  # the share of the conversions that may come too late for the objective without a warning


class EventRewards(FittedSource):
    data: EventLog

    def __init__(self, parts: DayParts) -> None:
        super().__init__(parts)
        customers, tables = parts.campaign.customers, parts.tables
        if not (customers.shown or customers.noise):
            raise refusal("customers", NO_SCALE)
        self.clusters = read_members(tables.get("members"), parts.campaign.fit)
        self.data = with_shown(parts.log, tables["shown"], parts.day) if customers.shown else parts.log
        names = () if (table := tables.get("noise")) is None else tuple(sorted(table.labels("segment").names))
        self._noise = [names, parts.noise(names)]  # a number is among the settings
        self._note_outcomes()
        self._note_money()

    @cached_property
    def fit(self) -> Fit:
        return fit_log(self.data, self.clusters, self.parts.campaign.fit, self._given_noise)

    def segments_at(self, parameters: Floats) -> Segments:
        log, noise = self.data, 1 / parameters[:, 0]
        rewards = log.menus.constants(parameters)[:, : log.n_pairs] * noise[:, None]
        return replace(self._population, rewards=np.pad(rewards, ((0, 0), (0, 1))), noise=noise)

    def complete(self, inputs: Inputs) -> Inputs:
        largest = self.data.menus.amount.max()
        seen = np.full(inputs.mdp.n_pairs, largest) if largest else None
        return replace(super().complete(inputs), seen_discounts=seen)

    def _predict(self, rng: np.random.Generator) -> HeldOutCustomers:
        return predict_journeys(self.data, self._refit, self.parts.campaign.objective.periods, rng)

    def _refit(self, log: EventLog) -> Fit:
        settings = self.parts.campaign.fit
        if self.clusters is None:
            settings = settings.model_copy(update={"segments": len(self.fit.names)})
        return fit_log(log, self.clusters, settings, self.parts.noise)

    def _given_noise(self, segments: tuple[str, ...]) -> Floats | None:
        noise = self.parts.noise(segments)
        self.parts.faults.check()
        return noise

    def _cohorts(self) -> Cohorts:
        log, fit = self.data, self.fit
        first = log.steps.take(log.first_steps)
        return Cohorts.of_members(fit.membership[:, first.customer], log.next_event[first.pair], fit.names)

    def _data_digests(self) -> tuple[object, ...]:
        parts, clusters = self.parts, self.clusters
        journey = digest_journey(parts.journey.mdp, parts.rules.caps)
        return journey, self.data.digest(), clusters and clusters.digest(), *self._noise

    def _note_outcomes(self) -> None:
        faults, objective = self.parts.faults, self.parts.objective
        converted, ended, choices = self.data.outcomes
        line = (
            f"The log has {len(ended):,} journeys, of which {(~ended).sum():,} are still open. "
            f"{converted.sum() / ended.sum():.2%} of the others reached a target"
        )
        if objective.kind.choice_model is ChoiceModel.LOGIT:
            late = converted & (choices > objective.periods)
            in_time = (converted & ~late).sum() / ended.sum()
            line += f", and {in_time:.2%} did so within {objective.periods} choices"
            if late.sum() > _CUT_OFF * converted.sum():
                enough = np.quantile(choices[converted], 0.99, method="higher")
                faults.warn(
                    f"objective.periods: {late.sum() / converted.sum():.0%} of the log's conversions took "
                    f"more than {objective.periods} choices, and would not count; {enough} would hold 99%."
                )
        faults.assume(line + (", with the offers that were shown." if self.data.standing else "."))

    def _note_money(self) -> None:
        menus = self.data.menus
        if steps := len(np.unique(menus.pair[menus.amount > 0])):
            line = (
                f"Amounts of up to {figure(menus.amount.max())} were shown on {steps} of the steps. They "
                "are taken to have been given at random, and money to count the same on every step."
            )
        else:
            line = "What money does is not from the log: every offer and every gain rests on customers.noise."
        self.parts.faults.assume(line)
