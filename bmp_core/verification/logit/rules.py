"""The rules on offers to logit customers. They hold for every offer, also where nobody goes."""

from collections.abc import Iterator

import numpy as np

from bmp_core.base.arrays import Bools
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.verification.rules import name_some


class OfferRules:
    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self._problem = problem
        self._row, self._pair = schedule.amounts.nonzero()
        self._amount = schedule.amounts[self._row, self._pair]

    def unpayable(self) -> Iterator[str]:
        yield from self._name(~np.isfinite(self._amount), "is not a finite number")
        yield from self._name(self._amount < 0, "is negative")

    def forbidden(self) -> Iterator[str]:
        amount, caps, step = self._amount, self._problem.caps[self._pair], self._problem.rules.step
        # What writing an amount in decimals can change, in any unit of money.
        rounding = np.minimum(1e-9 * amount, 1e-8) + 1e-14 * amount
        over = np.flatnonzero(amount > caps + rounding)
        yield from name_some(over, lambda i: f"{self._offer(i)} is over its cap of {caps[i]:.10g}")
        floors = self._problem.floors[self._pair]
        under = np.flatnonzero(amount < floors - rounding)
        yield from name_some(under, lambda i: f"{self._offer(i)} is under its floor of {floors[i]:.10g}")
        if step is not None:
            off_step = np.abs(amount - np.rint(amount / step) * step) > rounding
            yield from self._name(off_step, f"is not a multiple of the step {step:.10g}")

    def _name(self, broken: Bools, cause: str) -> Iterator[str]:
        return name_some(np.flatnonzero(broken), lambda i: f"{self._offer(i)} {cause}")

    def _offer(self, i: int) -> str:
        problem = self._problem
        state, action = problem.mdp.label(self._pair[i])
        audience, period = divmod(int(self._row[i]), problem.offer_shape[1])
        when = f", period {period + 1}" if problem.rules.by_period else ""
        whom = f", audience {problem.cohorts.audiences[audience]!r}" if problem.rules.by_audience else ""
        return f"the offer of {self._amount[i]:.10g} for {action!r} in state {state!r}{when}{whom}"
