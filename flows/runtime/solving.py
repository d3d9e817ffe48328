"""Solves a backfill's days in parallel, each distinct input once, and hands them on in day order."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date

from bmp_core.base.errors import BmpError
from bmp_core.base.text import figure
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from flows.runtime.backfill_plan import BackfillPlan
from flows.runtime.pools import Pending, Pool
from flows.runtime.source import Source
from tasks.worker import Job

logger = logging.getLogger(__name__)

# Solves are started ahead, so that neither a slow day nor a publication idles the workers.
AHEAD_A_WORKER = 3
AHEAD_IF_SMALL = 64
SMALL_BYTES = 2**18  # of rewards
_POLL_SECONDS = 1.0


@dataclass(eq=False)
class _Solve:
    inputs: Inputs
    pending: Pending
    result: Result | BaseException | None = None


class Solving:
    """Iterates over the days that have verified offers. The others are noted in the plan."""

    def __init__(self, source: Source, plan: BackfillPlan, pool: Pool, meanwhile: Callable[[], None]) -> None:
        self._source, self._plan, self._pool, self._meanwhile = source, plan, pool, meanwhile
        self._days_left = Counter(plan.wanted.values())
        self._solves: dict[str, _Solve] = {}  # by fingerprint, until its last day
        self._waiting: deque[tuple[Inputs, _Solve]] = deque()
        self._unread = self._read = 0
        self._ahead = 1

    def __iter__(self) -> Iterator[tuple[Inputs, Result]]:
        for day, fingerprint in self._plan.wanted.items():
            while fingerprint not in self._solves and self._unread >= self._ahead:
                yield from self._finish()
            try:
                self._start(day, fingerprint)
            except BmpError as error:
                self._plan.fail(day, error)
            self._meanwhile()
        while self._waiting:
            yield from self._finish()

    def _start(self, day: date, fingerprint: str) -> None:
        campaign, inputs = self._source.campaign, self._source.reader.on(day)
        if fingerprint not in self._solves:
            # The fingerprint was taken before this, so how a day is run does not make it a new day.
            solver = campaign.solver.model_copy(update={"threads": 1} if self._pool.size > 1 else {})
            self._solves[fingerprint] = _Solve(
                inputs, self._pool.submit(Job(inputs, solver, campaign.analysis))
            )
            self._unread += 1
            small = inputs.segments.rewards.nbytes <= SMALL_BYTES
            self._ahead = max(AHEAD_A_WORKER * self._pool.size, AHEAD_IF_SMALL if small else 0)
        solve = self._solves[fingerprint]
        shared = replace(solve.inputs, as_of=day, snapshot=inputs.snapshot, warnings=inputs.warnings)
        self._waiting.append((shared, solve))
        self._days_left[fingerprint] -= 1
        if not self._days_left[fingerprint]:
            del self._solves[fingerprint]

    def _finish(self) -> Iterator[tuple[Inputs, Result]]:
        inputs, solve = self._waiting.popleft()
        if solve.result is None:
            solve.result = self._wait(solve.pending)
            self._unread, self._read = self._unread - 1, self._read + 1
            self._log(inputs.as_of, solve.result)
        if isinstance(solve.result, Result):
            yield inputs, solve.result
        else:
            self._plan.fail(inputs.as_of, solve.result)

    def _wait(self, pending: Pending) -> Result | BaseException:
        pending.wait(_POLL_SECONDS)
        while not pending.wrapped_future.done():
            self._meanwhile()
            self._pool.check()
            pending.wait(_POLL_SECONDS)
        try:
            return pending.result()
        except Exception as error:  # whatever went wrong on a worker, the other days go on
            return error

    def _log(self, day: date, result: Result | BaseException) -> None:
        ending = (
            f"{result.status}, {figure(result.objective_value)}" if isinstance(result, Result) else "failed"
        )
        logger.info("Solve %d of %d, for %s: %s", self._read, self._plan.solves, day, ending)
