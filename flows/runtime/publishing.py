"""Publishes a backfill's days in batches."""

import logging
import time

from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.pipeline import certify, with_price_warnings
from flows.runtime.backfill_plan import BackfillPlan
from flows.runtime.outlet import Outlet
from tasks.publish import publish

logger = logging.getLogger(__name__)

BATCH_SECONDS = 5.0  # each publication rebuilds the catalog; a kill loses only what waits this long


class Publisher:
    def __init__(self, outlet: Outlet, plan: BackfillPlan) -> None:
        self._outlet, self._plan = outlet, plan
        self._batch: list[tuple[Inputs, Result]] = []
        self._due = time.monotonic()

    def add(self, inputs: Inputs, result: Result) -> None:
        """Days must come in order: the guards compare each with the last one before it that is published."""
        if self._outlet.campaign.offers.min_gain is not None:
            self.flush()  # or the offers of the day before would not be known
            result = self._steadied(inputs, result)
        if not self._batch:
            self._due = time.monotonic() + BATCH_SECONDS
        self._batch.append((with_price_warnings(inputs, result), result))
        self.flush_if_due()

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if not self._batch:
            return
        batch, self._batch, outlet, plan = self._batch, [], self._outlet, self._plan
        runs = publish(outlet.warehouse, batch, outlet.force, outlet.review)
        for (inputs, _), run in zip(batch, runs, strict=True):
            if error := outlet.stopped.get(inputs.as_of):
                plan.fail(inputs.as_of, error)
            elif run is not None:
                plan.published += 1
                plan.warn(inputs.as_of, outlet.warnings[inputs.as_of])
        logger.info("Published %d of %d days", plan.published, len(plan.wanted))

    def _steadied(self, inputs: Inputs, result: Result) -> Result:
        kept = self._outlet.steadied(inputs.as_of, result.problem, result.solution)
        if kept is result.solution:
            return result
        return certify(result.problem, kept, self._outlet.campaign.analysis, inputs.evidence)
