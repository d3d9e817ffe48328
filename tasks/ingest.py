"""The first stage: a campaign's tables become a day's inputs."""

from datetime import date

from bmp_core.campaign.ingest import Ingester
from bmp_core.model.inputs import Inputs
from tasks.stage import stage


@stage()
def ingest(reader: Ingester, day: date) -> Inputs:
    return reader.on(day)
