"""What every source of rewards gives."""

from abc import ABC, abstractmethod
from functools import cached_property

from bmp_core.base.digest import digest
from bmp_core.campaign.parts import DayParts
from bmp_core.model.evidence import Backtest, FitEvidence
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Segments


class RewardSource(ABC):
    """Making one reads all that the fingerprint needs, and notes the faults."""

    def __init__(self, parts: DayParts) -> None:
        self.parts = parts

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.parts.campaign.fingerprinted(), *self._digests())

    @property
    @abstractmethod
    def segments(self) -> Segments: ...

    @abstractmethod
    def complete(self, inputs: Inputs) -> Inputs:
        """With what the source knows beside the segments."""

    @abstractmethod
    def backtest(self) -> Backtest: ...

    @property
    def evidence(self) -> FitEvidence | None:
        return None

    @property
    def responsive(self) -> bool:
        """Whether money is known to do anything."""
        return True

    @abstractmethod
    def _digests(self) -> tuple[object, ...]:
        """Of the journey, and of all that the rewards depend on."""
