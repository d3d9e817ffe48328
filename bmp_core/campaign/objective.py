"""The `[objective]` section, and what an objective asks of a day's inputs."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bmp_core.base import limits
from bmp_core.base.arrays import Floats
from bmp_core.base.faults import Faults
from bmp_core.base.validation import Section
from bmp_core.campaign.caps import tightest
from bmp_core.journeys.journey import Journey
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import Objective, ObjectiveKind
from bmp_core.tables import Table
from bmp_core.tables.lookup import find_pairs, name_pair, rows_by_key
from bmp_core.tables.settings import NumberOrTable

_CONSTRAINTS = {"budget": ObjectiveKind.BUDGET, "conversion": ObjectiveKind.ASSURED}


def within_range(value: object, least: float) -> object:
    """For a setting that is a number or a table, whose cells are checked as it is read."""
    if isinstance(value, float) and not least <= value <= limits.MONEY:
        raise ValueError(f"should be between {least:g} and {limits.MONEY:g}, not {value}")
    return value


class ObjectiveSettings(Section):
    kind: ObjectiveKind = ObjectiveKind.WORST_CASE
    periods: int | None = Field(default=None, ge=1, le=limits.PERIODS)
    value: float = Field(default=0.0, ge=0, le=limits.MONEY)
    earnings: NumberOrTable | None = None
    budget: float | None = Field(default=None, ge=0, le=limits.MONEY)
    conversion: float | None = Field(default=None, gt=0, le=1)

    @field_validator("earnings")
    @classmethod
    def _is_in_range(cls, earnings: object) -> object:
        return within_range(earnings, -limits.MONEY)

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        if self.model_fields_set and "kind" not in self.model_fields_set:
            raise ValueError('kind is missing: set it to "profit", "budget" or "assured"')
        for key, kind in _CONSTRAINTS.items():
            if self.kind is kind and getattr(self, key) is None:
                raise ValueError(f'{key} is missing, which kind = "{kind}" needs')
            if self.kind is not kind and getattr(self, key) is not None:
                raise ValueError(f'{key} goes with kind = "{kind}", and "{self.kind}" would not keep to it')
        if self.kind is ObjectiveKind.PROFIT and not {"value", "earnings"} & self.model_fields_set:
            raise ValueError('kind = "profit" needs value, the worth of a conversion, or earnings')
        return self


def read_objective(settings: ObjectiveSettings, table: Table | None, journey: Journey) -> Objective:
    """`table` holds the earnings, unless they are one number for each purchase of ours."""
    earnings = None if table is None else _read_earnings(table, journey)
    if isinstance(settings.earnings, float) and journey.ours is not None:
        earnings = np.where(journey.ours, settings.earnings, 0.0)
    return Objective(
        settings.kind, settings.periods or 1, settings.value, earnings, settings.budget, settings.conversion
    )


def _read_earnings(table: Table, journey: Journey) -> Floats:
    mdp, amounts = journey.mdp, table.numbers("amount")
    table.reject(
        np.abs(amounts) > limits.MONEY,
        lambda row: f"amount {table.cell('amount', row)} is over the limit of {limits.MONEY:g} either way",
    )
    rows = rows_by_key(
        table,
        find_pairs(table, mdp),
        mdp.n_pairs,
        amounts,
        lambda pair: f"the amount of {name_pair(mdp, pair)}",
    )
    return np.append(amounts, 0.0)[rows]


def for_logit_customers(inputs: Inputs, journey: Journey, *, extrapolate: bool) -> Inputs:
    """Offers are on our own product alone, and go no deeper than the data. Raises for what is lacking."""
    _check(inputs)
    ours = None if journey.ours is None else np.where(journey.ours, np.inf, 0.0)
    seen = None if extrapolate or inputs.seen_discounts is None else np.maximum(inputs.seen_discounts, 0.0)
    allowed = tightest(inputs.mdp, inputs.rules.caps, ours)
    caps = tightest(inputs.mdp, allowed, seen)
    warnings = inputs.warnings
    if _forbids_all(caps) and not _forbids_all(allowed):
        warnings += (
            "The data show no price below today's, so no offer is allowed. Set offers.extrapolate = true "
            "to go beyond them, or try offers at random with `bmp export --explore`.",
        )
    return replace(inputs, rules=replace(inputs.rules, caps=caps, stated_caps=allowed), warnings=warnings)


def _forbids_all(caps: Floats | None) -> bool:
    return caps is not None and not caps.any()


def _check(inputs: Inputs) -> None:
    faults, rules, cohorts = Faults(), inputs.rules, inputs.segments.cohorts
    audiences = len(cohorts.audiences) if cohorts else 0
    if inputs.segments.noise is None:
        cause = (
            f'is missing: kind = "{inputs.objective.kind}" needs the scale of the noise in money, as one '
            "number or a table of segment and noise. It is never guessed; a fit supplies its own."
        )
        faults.add("customers.noise", cause)
    if rules.by_audience and not audiences:
        faults.add(
            "offers.vary", 'there are no audiences to vary by; give customers.sizes a column "audience"'
        )
    faults.check()
    rows = (audiences if rules.by_audience else 1) * (inputs.objective.periods if rules.by_period else 1)
    limits.check_limit(
        "offers.vary", rows * inputs.mdp.n_pairs, limits.REWARDS, "offers (audiences x periods x pairs)"
    )
