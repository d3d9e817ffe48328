"""What every source of rewards gives, and what the fitted ones share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.campaign.fingerprint import digest_extras
from bmp_core.campaign.parts import DayParts
from bmp_core.customers.rewards import finish_rewards
from bmp_core.customers.sizes import read_sizes
from bmp_core.estimation.events.log import EventLog
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.responses import Responses
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Segments

AnyFit = TypeVar("AnyFit", bound=Fit, covariant=True)

LEVELS = (
    "Fitted rewards fix only the differences between one state's actions, but a customer who plans"
    " also compares states; check that their levels make sense."
)


class RewardSource(ABC):
    """Making one reads all that the fingerprint needs, and notes the faults."""

    def __init__(self, parts: DayParts) -> None:
        self.parts = parts

    @abstractmethod
    def digests(self) -> tuple[object, ...]:
        """Of the journey, and of all that the rewards depend on."""

    @abstractmethod
    def segments(self) -> Segments: ...

    @abstractmethod
    def complete(self, inputs: Inputs) -> Inputs:
        """With what the source knows beside the segments."""

    @property
    def responsive(self) -> bool:
        """Whether money is known to do anything."""
        return True


class FittedSource(RewardSource, Generic[AnyFit]):
    """Its fingerprint is of what goes into the fit, so that needs no fit."""

    data: Purchases | Responses | EventLog

    def __init__(self, parts: DayParts) -> None:
        super().__init__(parts)
        self._sizes: dict[str, float] = {}
        self._given = Segments((), np.zeros((0, 0)))  # what the table of sizes says, before there is a fit
        if (table := parts.found.get("sizes")) is not None:
            names = table.labels("segment").names
            sizes, cohorts = read_sizes(table, names, parts.journey.mdp)
            self._sizes = dict(zip(names, sizes.tolist(), strict=True))
            self._given = replace(self._given, names=names, cohorts=cohorts)
        if parts.campaign.customers.horizon > 1:
            parts.found.faults.warn(LEVELS)

    @cached_property
    def fit(self) -> AnyFit:
        return self._fit()

    @abstractmethod
    def segments_at(self, parameters: Floats) -> Segments:
        """For any raw parameters, such as a draw from the posterior. Where money deters, noise is below 0."""

    @abstractmethod
    def _fit(self) -> AnyFit: ...

    @abstractmethod
    def _parameters(self) -> Floats:
        """Those that the offers are chosen for."""

    @abstractmethod
    def _cohorts(self) -> Cohorts: ...

    @abstractmethod
    def _data_digests(self) -> tuple[object, ...]: ...

    def digests(self) -> tuple[object, ...]:
        extras = digest_extras(self.parts.journey.mdp, self._given, self.parts.objective)
        return *self._data_digests(), self._sizes, *extras

    def segments(self) -> Segments:
        segments = self.segments_at(self._parameters())
        finish_rewards(segments, self.parts.journey.mdp, self.parts.found.faults)
        self.parts.found.faults.check()
        return segments

    def complete(self, inputs: Inputs) -> Inputs:
        return replace(inputs, members=self.fit.members, warnings=inputs.warnings + self.fit.warnings)

    @property
    def responsive(self) -> bool:
        return self.fit.responsive

    @cached_property
    def _population(self) -> Segments:
        """The segments with their sizes and cohorts, and no rewards yet."""
        sizes, cohorts = self._fitted_sizes(), self._cohorts()
        return self.parts.sized(Segments(self.fit.names, np.zeros((0, 0)), sizes, cohorts=cohorts))

    def _fitted_sizes(self) -> Floats:
        return self.fit.sizes
