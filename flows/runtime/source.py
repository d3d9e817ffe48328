"""An open campaign, which a command shares with the flow that it starts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path

from bmp_core.campaign.ingest import Ingester
from bmp_core.campaign.loading import Campaign, load_campaign

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """A campaign, and a reader that remembers its tables."""

    campaign: Campaign
    reader: Ingester
    opened_at: datetime = field(default_factory=lambda: datetime.now(UTC).replace(tzinfo=None))  # in UTC

    def today(self) -> date:
        return datetime.now(self.campaign.timezone).date()

    def warn_of_future(self, day: date) -> None:
        if day > self.today():
            logger.warning("%s is in the future. Once published, it is the day in current_offers.", day)


_opened: ContextVar[Source | None] = ContextVar("opened", default=None)


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """Open a campaign, or join the caller that has it open.

    A command reads the input before Prefect's slow start, so that a mistake is reported at once. A flow's
    parameters must be plain values, and this is how it is spared reading and fitting it all again.
    """
    source = _opened.get()
    if source is None or source.campaign.path != path:
        campaign = load_campaign(path)
        source = Source(campaign, Ingester(campaign))
    token = _opened.set(source)
    try:
        yield source
    finally:
        _opened.reset(token)
