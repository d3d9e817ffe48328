"""What the fitted sources share: the segments at any parameters, draws of them, and the backtest."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from bmp_core.analysis.backtest.scores import HeldOutCustomers, score
from bmp_core.base.arrays import Floats
from bmp_core.base.errors import InputError
from bmp_core.campaign.fingerprint import digest_extras
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.source import RewardSource
from bmp_core.customers.population import read_sizes
from bmp_core.customers.rewards import finish_rewards
from bmp_core.estimation.events.log import EventLog
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.posterior import Posterior
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.responses import Responses
from bmp_core.estimation.uncertainty import draw_parameters
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.evidence import FEWEST_DRAWS, Backtest, FitEvidence
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Segments

LEVELS = (
    "Fitted rewards fix only the differences between one state's actions, but a customer who plans"
    " also compares states; check that their levels make sense."
)
REFITS, _MOST_DRAWS = 16, 200
_DRAWN_REWARDS, _MOST_DRAWN_REWARDS = 2_000_000, 40_000_000  # over all draws, which travel with the inputs


class FittedSource(RewardSource):
    """Its fingerprint is of what goes into the fit, so that needs no fit."""

    data: Purchases | Responses | EventLog

    def __init__(self, parts: DayParts) -> None:
        super().__init__(parts)
        self._sizes: dict[str, float] = {}  # what the table of sizes says, before there is a fit
        self._given_cohorts: Cohorts | None = None
        if (table := parts.tables.get("sizes")) is not None:
            names = table.labels("segment").names
            sizes, self._given_cohorts = read_sizes(table, names, parts.journey.mdp)
            self._sizes = dict(zip(names, sizes.tolist(), strict=True))
        if parts.campaign.customers.horizon > 1:
            parts.faults.warn(LEVELS)

    @property
    @abstractmethod
    def fit(self) -> Fit: ...

    @abstractmethod
    def segments_at(self, parameters: Floats) -> Segments:
        """For any raw parameters, such as a draw from the posterior. Where money deters, noise is below 0."""

    @abstractmethod
    def _cohorts(self) -> Cohorts: ...

    @abstractmethod
    def _predict(self, rng: np.random.Generator) -> HeldOutCustomers:
        """Hold some of the data out, fit the rest, and predict it."""

    @abstractmethod
    def _data_digests(self) -> tuple[object, ...]: ...

    @cached_property
    def segments(self) -> Segments:
        segments = self.segments_at(self.fit.parameters)
        finish_rewards(segments, self.parts.journey.mdp, self.parts.faults)
        self.parts.faults.check()
        return segments

    def complete(self, inputs: Inputs) -> Inputs:
        return replace(inputs, members=self.fit.members, warnings=inputs.warnings + self.fit.warnings)

    def backtest(self) -> Backtest:
        return score(self._predict(np.random.default_rng(self.parts.campaign.fit.seed)))

    @cached_property
    def evidence(self) -> FitEvidence:
        """Data that are too few for a backtest do not stop a run; `bmp backtest` says why there is none."""
        evidence, analysis, size = FitEvidence(), self.parts.campaign.analysis, self.segments.rewards.size
        if FEWEST_DRAWS * size <= _MOST_DRAWN_REWARDS:
            count = int(np.clip(_DRAWN_REWARDS // size, FEWEST_DRAWS, _MOST_DRAWS))
            evidence = self._uncertainty(count, np.random.default_rng(analysis.seed))
        with suppress(InputError):
            return replace(evidence, backtest=self.backtest() if analysis.backtest else None)
        return evidence

    @property
    def responsive(self) -> bool:
        return self.fit.responsive

    def _uncertainty(self, count: int, rng: np.random.Generator) -> FitEvidence:
        draws, posterior = tuple(map(self.segments_at, self._draw(count, rng))), self.fit.posterior
        # Shrinking the segments toward the whole has already undone the luck of whichever looks best.
        refits = draw_parameters(Posterior.joint(posterior.mean, posterior.shared), REFITS, rng)
        return FitEvidence(draws, tuple(map(self.segments_at, refits)))

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        return draw_parameters(self.fit.posterior, count, rng)

    def _digests(self) -> tuple[object, ...]:
        mdp, objective = self.parts.journey.mdp, self.parts.objective
        extras = digest_extras(mdp, objective, tuple(self._sizes), self._given_cohorts)
        return *self._data_digests(), self._sizes, *extras

    @cached_property
    def _population(self) -> Segments:
        """The segments with their sizes and cohorts, and no rewards yet."""
        sizes, cohorts = self._fitted_sizes(), self._cohorts()
        return self.parts.sized(Segments(self.fit.names, np.zeros((0, 0)), sizes, cohorts=cohorts))

    def _fitted_sizes(self) -> Floats:
        return self.fit.sizes
