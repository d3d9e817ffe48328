"""Passes a backfill's days by the guards, and publishes them in batches."""

import logging
import time
from bisect import bisect_left, insort

from bmp_core.campaign.guards import GuardError, check_guards
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.model.settings import GuardSettings
from bmp_core.warehouse.history import History
from bmp_core.warehouse.warehouse import Warehouse
from flows.runtime.backfill_plan import BackfillPlan
from tasks.publish import publish

logger = logging.getLogger(__name__)

BATCH_SECONDS = 5.0  # each publication rebuilds the catalog; a kill loses only what waits this long


class Publisher:
    def __init__(
        self, warehouse: Warehouse, history: History, guards: GuardSettings, agenda: BackfillPlan, force: bool
    ) -> None:
        self._warehouse, self._guards, self._agenda, self._force = warehouse, guards, agenda, force
        self._costs = {day: run.worst_case_cost for day, run in history.live.items()}
        self._days = sorted(self._costs)
        self._batch: list[tuple[Inputs, Result]] = []
        self._due = time.monotonic()

    def add(self, inputs: Inputs, result: Result) -> None:
        """Days must come in order: each is compared with the last one before it that was not stopped."""
        day = inputs.as_of
        earlier = bisect_left(self._days, day)
        previous = self._costs[self._days[earlier - 1]] if earlier else None
        try:
            check_guards(self._guards, inputs, result.worst_case_cost, previous)
        except GuardError as error:
            self._agenda.fail(day, error)
            return
        insort(self._days, day)
        self._costs[day] = result.worst_case_cost
        if not self._batch:
            self._due = time.monotonic() + BATCH_SECONDS
        self._batch.append((inputs, result))
        self.flush_if_due()

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if not self._batch:
            return
        batch, self._batch = self._batch, []
        runs = publish(self._warehouse, batch, self._force)
        self._agenda.published += sum(run is not None for run in runs)
        logger.info("Published %d of %d days", self._agenda.published, len(self._agenda.wanted))
