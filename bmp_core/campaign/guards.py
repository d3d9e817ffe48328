"""Reasons not to publish a schedule that is otherwise valid."""

import math

from pydantic import Field

from bmp_core.base.errors import BmpError
from bmp_core.base.text import figure
from bmp_core.base.validation import Section
from bmp_core.model.inputs import Inputs

ROUNDING = 1e-9  # a cost this near its limit is at the limit, which is allowed


class GuardSettings(Section):
    max_snapshot_age_days: int | None = Field(default=None, ge=0)
    budget: float | None = Field(default=None, ge=0)
    max_cost_jump: float | None = Field(default=None, ge=0)  # a share of the previous day's cost
    max_segment_changes: int | None = Field(default=None, ge=0)  # those lost and those new, together
    min_chance_of_gain: float | None = Field(default=None, ge=0, le=1)


class GuardError(BmpError):
    """A guard of the campaign stopped a day from being published."""


def check_guards(guards: GuardSettings, inputs: Inputs, cost: float, previous_cost: float | None) -> None:
    """Raise with every guard that objects. `previous_cost` is that of the last published day before."""
    objections = {
        "max_snapshot_age_days": _stale(inputs, guards.max_snapshot_age_days),
        "budget": _over_budget(cost, guards.budget),
        "max_cost_jump": _jump(cost, previous_cost, guards.max_cost_jump),
    }
    if reasons := [f"Stopped by guards.{name}: {why}." for name, why in objections.items() if why]:
        raise GuardError("\n".join(reasons))


def _stale(inputs: Inputs, limit: int | None) -> str | None:
    if limit is None:
        return None
    if inputs.snapshot is None:  # passing in silence would promise a freshness that nobody checked
        return "the customers' data has no dates, so its age is unknown"
    age = (inputs.as_of - inputs.snapshot).days
    if age <= limit:
        return None
    return f"the data of {inputs.snapshot} is {age} day{'s' * (age != 1)} old, and the limit is {limit}"


def _over_budget(cost: float, budget: float | None) -> str | None:
    if budget is None or not _exceeds(cost, budget):
        return None
    return f"the worst-case cost {figure(cost)} is over the budget of {figure(budget)}"


def _jump(cost: float, previous: float | None, limit: float | None) -> str | None:
    """A sudden fall counts too: it is as sure a sign of broken data as a rise."""
    if limit is None or previous is None or not _exceeds(abs(cost - previous), limit * previous):
        return None
    share = f" ({cost / previous - 1:+.1%})" if previous > 0 else ""
    return (
        f"the worst-case cost moves from {figure(previous)} to {figure(cost)}{share}, "
        f"and the limit is {figure(100 * limit)}%"
    )


def _exceeds(value: float, limit: float) -> bool:
    return value > limit and not math.isclose(value, limit, rel_tol=ROUNDING, abs_tol=ROUNDING)
