"""Putting one day's tables together: the journey and its rules, with the rewards from their source."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from bmp_core.base.digest import digest
from bmp_core.base.faults import Faults, refusal
from bmp_core.campaign.caps import tightest
from bmp_core.campaign.evidence import with_fit_evidence
from bmp_core.campaign.objective import for_logit_customers
from bmp_core.campaign.parts import DayParts
from bmp_core.campaign.rewards.events import EventRewards
from bmp_core.campaign.rewards.given import GivenRewards
from bmp_core.campaign.rewards.purchases import PurchaseRewards
from bmp_core.campaign.rewards.responses import ResponseRewards
from bmp_core.campaign.rewards.source import RewardSource
from bmp_core.campaign.settings import Campaign
from bmp_core.campaign.snapshots import DayTables, Snapshots
from bmp_core.mdp.process import Mdp
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Rules

# By the key of the table that gives the rewards.
_SOURCES: dict[str, Callable[[DayParts], RewardSource]] = {
    "rewards": GivenRewards,
    "weights": GivenRewards,
    "reluctance": GivenRewards,
    "purchases": PurchaseRewards,
    "orders": PurchaseRewards,
    "events": EventRewards,
    "responses": ResponseRewards,
}
# The keys of `[fit]` that only one source has.
_FIT_KEYS = {"no_purchase": "orders", "max_products": "orders", "any_offer": "responses"}


def assemble(campaign: Campaign, found: DayTables, day: date) -> "Assembly":
    """Raises with every fault of the day's tables."""
    parts = DayParts(campaign, found, day)
    with found.attempt():
        _check_fit_settings(campaign, found.faults)
        _ = parts.rules, parts.objective  # for their faults
        source = _SOURCES[campaign.customers.source](parts)
    return Assembly(parts, source)


def _check_fit_settings(campaign: Campaign, faults: Faults) -> None:
    source, changed = campaign.customers.source, campaign.fit.model_dump(exclude_defaults=True)
    for key in changed:
        if _FIT_KEYS.get(key, source) != source:
            faults.add(f"fit.{key}", f"goes with customers.{_FIT_KEYS[key]}, and would do nothing here")
    if campaign.fit.covariates and source in ("orders", "responses", "events"):
        faults.add("fit.covariates", f"goes with customers.purchases; {source} have no covariates")


def journey_and_rules(campaign: Campaign, day: date) -> tuple[Mdp, Rules]:
    """What may be offered where, with no fit. The tables of what was offered before need not exist yet."""
    customers = campaign.customers.model_copy(update={"responses": None, "shown": None, "noise": None})
    campaign = campaign.model_copy(update={"customers": customers})
    parts = DayParts(campaign, Snapshots(campaign).on(day), day)
    with parts.found.attempt():
        journey, rules = parts.journey, parts.rules
    return journey.mdp, replace(rules, caps=tightest(journey.mdp, rules.caps, journey.own_caps))


@dataclass(frozen=True, eq=False)
class Assembly:
    parts: DayParts
    source: RewardSource

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.parts.campaign.decisive(), *self.source.digests())

    @cached_property
    def inputs(self) -> Inputs:
        inputs = with_fit_evidence(self.source.complete(self._inputs()), self.source)
        if inputs.objective.kind.choice_model is ChoiceModel.LOGIT:
            extrapolate = self.parts.campaign.offers.extrapolate
            inputs = for_logit_customers(inputs, self.parts.journey, extrapolate=extrapolate)
        return inputs if self.source.responsive else _with_no_offers(inputs)

    def _inputs(self) -> Inputs:
        parts, campaign, segments = self.parts, self.parts.campaign, self.source.segments()
        return Inputs(
            campaign=campaign.name,
            as_of=parts.day,
            mdp=parts.journey.mdp,
            segments=segments,
            rules=parts.rules,
            objective=parts.objective,
            horizon=campaign.customers.horizon,
            settings=campaign.model_dump_json(),
            fingerprint=self.fingerprint,
            snapshot=min(parts.found.dates, default=None),
            rivals=parts.rivals,
            warnings=tuple(dict.fromkeys(parts.found.faults.warnings)),
            assumptions=tuple(dict.fromkeys(parts.found.faults.assumptions)),
        )


def _with_no_offers(inputs: Inputs) -> Inputs:
    """Under a budget, even a chance effect of money would be paid for in full."""
    if inputs.objective.kind.choice_model is ChoiceModel.BEST_ACTION:
        cause = "money has no measurable effect in these data, so no offer is known to move every segment"
        raise refusal("customers", f'{cause}; objective.kind = "profit" allows for that')
    return replace(inputs, rules=replace(inputs.rules, caps=np.zeros(inputs.mdp.n_pairs)))
