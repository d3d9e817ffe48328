"""Reasons not to publish a schedule that is otherwise valid, and to warn of one that is published."""

import math
from collections.abc import Sequence
from datetime import date, datetime
from typing import TYPE_CHECKING

from pydantic import Field

from bmp_core.base.errors import BmpError
from bmp_core.base.faults import listed
from bmp_core.base.text import figure
from bmp_core.base.validation import Section
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.warehouse.errors import WarehouseError

if TYPE_CHECKING:
    from bmp_core.warehouse.history import History, Run

ROUNDING = 1e-9  # a cost this near its limit is at the limit, which is allowed


class GuardSettings(Section):
    max_snapshot_age_days: int | None = Field(default=None, ge=0)
    budget: float | None = Field(default=None, ge=0)
    max_cost_jump: float | None = Field(default=None, ge=0)  # a share of the previous day's cost
    max_segment_changes: int | None = Field(default=None, ge=0)  # those lost and those new, together
    min_chance_of_gain: float | None = Field(default=None, ge=0, le=1)


class GuardError(BmpError):
    """A guard of the campaign stopped a day from being published."""


def check_guards(
    guards: GuardSettings, history: "History", inputs: Inputs, result: Result, read_at: datetime
) -> list[str]:
    """Raise with every guard that objects, or else return the warnings. `history` must be that of now."""
    day = inputs.as_of
    previous, following = history.previous(day), history.following(day)
    if following and history.day(following.as_of).published_at < read_at:
        following = None  # only one that overtook this run was judged without it
    changes, changed = _segment_changes(history, previous, inputs.segments.names)
    most_changes, jump = guards.max_segment_changes, guards.max_cost_jump
    objections = {
        "max_snapshot_age_days": _stale(inputs, guards.max_snapshot_age_days),
        "budget": _over_budget(result, guards.budget),
        "max_cost_jump": _jump(result, previous, day, jump) or _jump(result, following, day, jump),
        "max_segment_changes": changed if most_changes is not None and changes > most_changes else None,
        "min_chance_of_gain": _unlikely(result, guards.min_chance_of_gain),
    }
    if reasons := [f"Stopped by guards.{name}: {why}." for name, why in objections.items() if why]:
        raise GuardError("\n".join(reasons))
    warnings = [f"{changed[0].upper()}{changed[1:]}."] if changed else []
    if (undone := history.rolled_back_on(day, inputs.fingerprint)) and undone < day:
        warnings.append(f"These are the inputs that were rolled back on {undone}; `bmp withdraw` stops them.")
    return warnings


def _stale(inputs: Inputs, limit: int | None) -> str | None:
    if limit is None:
        return None
    if inputs.snapshot is None:  # passing in silence would promise a freshness that nobody checked
        return "the customers' data has no dates, so its age is unknown"
    age = (inputs.as_of - inputs.snapshot).days
    if age <= limit:
        return None
    return f"the data of {inputs.snapshot} is {age} day{'s' * (age != 1)} old, and the limit is {limit}"


def _mean_spend(result: Result) -> float | None:
    """What `profit` and `budget` pay for. They leave the dearest segment's cost free, however small it is."""
    figures = result.verdict.figures
    return figures.spend if figures and result.problem.objective.kind.maximised else None


def _over_budget(result: Result, budget: float | None) -> str | None:
    spend = _mean_spend(result)
    name, cost = ("worst-case cost", result.worst_case_cost) if spend is None else ("mean spend", spend)
    if budget is None or not _exceeds(cost, budget):
        return None
    return f"the {name} {figure(cost)} is over the budget of {figure(budget)}"


def _jump(result: Result, other: "Run | None", day: date, limit: float | None) -> str | None:
    """A sudden fall counts too: it is as sure a sign of broken data as a rise."""
    if limit is None or other is None:
        return None
    name, before, after = "worst-case cost", other.worst_case_cost, result.worst_case_cost
    if other.spend is not None and (spend := _mean_spend(result)) is not None:
        name, before, after = "mean spend", other.spend, spend
    when = ""
    if other.as_of > day:
        before, after, when = after, before, f" on {other.as_of}, which was published meanwhile"
    if not _exceeds(abs(after - before), limit * before):
        return None
    share = f" ({after / before - 1:+.1%})" if before > 0 else ""
    return (
        f"the {name} moves from {figure(before)} to {figure(after)}{share}{when}, "
        f"and the limit is {figure(100 * limit)}%"
    )


def _segment_changes(history: "History", previous: "Run | None", now: Sequence[str]) -> tuple[float, str]:
    if previous is None:
        return 0, ""
    try:
        before = set(history.segments(previous))
    except WarehouseError:
        return math.inf, f"the segments of {previous.as_of} are unknown, since their file is damaged"
    sides = {"missing": sorted(before.difference(now)), "new": sorted(set(now) - before)}
    words = "; ".join(f"{side} {listed(names)}" for side, names in sides.items() if names)
    count = len(before.symmetric_difference(now))
    return count, words and f"the segments differ from those of {previous.as_of}: {words}"


def _unlikely(result: Result, limit: float | None) -> str | None:
    """To offer nothing risks nothing, and to stop such a night would leave older offers live."""
    gain = result.analysis.gain
    if limit is None or not result.schedule.amounts.any():
        return None
    if gain is None:
        return "the chance of a gain is unknown, since it comes from a fit's uncertainty"
    if gain.chance >= limit:
        return None
    return f"the chance that the offers gain is {gain.chance:.1%}, and the limit is {figure(100 * limit)}%"


def _exceeds(value: float, limit: float) -> bool:
    return value > limit and not math.isclose(value, limit, rel_tol=ROUNDING, abs_tol=ROUNDING)
