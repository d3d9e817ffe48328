"""A journey that is learned from an event log."""

from typing import Literal

from pydantic import Field

from bmp_core.journeys.journey import JourneySection
from bmp_core.tables.fields import LabelList, TableSource

_TEN_YEARS = 10 * 366 * 24 * 60


class EventsJourney(JourneySection):
    kind: Literal["events"]
    events: TableSource
    targets: LabelList = Field(min_length=1)
    timeout_minutes: float = Field(default=30.0, gt=0, le=_TEN_YEARS)  # a longer silence ends a journey
    max_events: int = Field(default=30, ge=2, le=100)  # the rarer ones are folded into one state
