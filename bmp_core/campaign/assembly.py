"""Putting one day's tables together: the journey and its rules, with the rewards from their source."""

from dataclasses import replace
from datetime import date
from pkgutil import resolve_name

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats
from bmp_core.base.faults import Faults, refusal
from bmp_core.campaign.parts import DayParts, tightest
from bmp_core.campaign.rewards.source import RewardSource
from bmp_core.campaign.settings import Campaign
from bmp_core.campaign.snapshots import Snapshots
from bmp_core.journeys.journey import Journey
from bmp_core.mdp.process import Mdp
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Rules

# By the key of the table that gives the rewards. Each is imported when used, since a fit takes many modules.
_SOURCES = {
    **dict.fromkeys(("rewards", "weights", "reluctance"), "given:GivenRewards"),
    **dict.fromkeys(("purchases", "orders"), "purchases:PurchaseRewards"),
    "events": "events:EventRewards",
    "responses": "responses:ResponseRewards",
}
# The keys of `[fit]` that only one source has.
_FIT_KEYS = {"no_purchase": "orders", "max_products": "orders", "any_offer": "responses"}


def assemble(snapshots: Snapshots, day: date) -> RewardSource:
    """Reads and checks the day's tables, but fits nothing. Raises with every fault."""
    campaign = snapshots.campaign
    kind: type[RewardSource] = resolve_name(f"{__package__}.rewards.{_SOURCES[campaign.customers.source]}")
    parts = DayParts(campaign, snapshots.on(day), day)
    with parts.tables.gathering_faults():
        _check_fit_settings(campaign, parts.faults)
        _ = parts.rules, parts.objective  # for their faults
        return kind(parts)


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
    with parts.tables.gathering_faults():
        journey, rules = parts.journey, parts.rules
    return journey.mdp, replace(rules, caps=tightest(journey.mdp, rules.caps, journey.own_caps))


def make_inputs(source: RewardSource, day: date) -> Inputs:
    """This is where a fit is made. `day` may be any on which the source's data is in force."""
    parts, campaign = source.parts, source.parts.campaign
    inputs = Inputs(
        campaign=campaign.name,
        as_of=day,
        mdp=parts.journey.mdp,
        segments=source.segments,
        rules=parts.rules,
        objective=parts.objective,
        horizon=campaign.customers.horizon,
        settings=campaign.model_dump_json(),
        fingerprint=source.fingerprint,
        snapshot=min(parts.tables.dates, default=None),
        rivals=parts.rivals,
        warnings=tuple(dict.fromkeys(parts.faults.warnings)),
        assumptions=tuple(dict.fromkeys(parts.faults.assumptions)),
    )
    inputs = source.complete(inputs)
    if inputs.objective.kind.choice_model is ChoiceModel.LOGIT:
        _check_logit_inputs(inputs)
        inputs = _with_logit_caps(inputs, parts.journey, extrapolate=campaign.offers.extrapolate)
    return inputs if source.responsive else _with_no_offers(inputs)


def _with_no_offers(inputs: Inputs) -> Inputs:
    """Under a budget, even a chance effect of money would be paid for in full."""
    if inputs.objective.kind.choice_model is ChoiceModel.BEST_ACTION:
        cause = "money has no measurable effect in these data, so no offer is known to move every segment"
        raise refusal("customers", f'{cause}; objective.kind = "profit" allows for that')
    return replace(inputs, rules=replace(inputs.rules, caps=np.zeros(inputs.mdp.n_pairs)))


def _with_logit_caps(inputs: Inputs, journey: Journey, *, extrapolate: bool) -> Inputs:
    """Offers are on our own product alone, and go no deeper than the data."""
    seen = None if extrapolate or inputs.seen_discounts is None else np.maximum(inputs.seen_discounts, 0.0)
    allowed = tightest(inputs.mdp, inputs.rules.caps, journey.own_caps)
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


def _check_logit_inputs(inputs: Inputs) -> None:
    faults, rules, cohorts = Faults(), inputs.rules, inputs.segments.cohorts
    audiences = len(cohorts.audiences) if cohorts else 0
    if inputs.segments.noise is None:
        cause = (
            f'is missing: kind = "{inputs.objective.kind}" needs the scale of the noise in money, as one '
            "number or a table of segment and noise. It is never guessed; a fit supplies its own."
        )
        faults.add("customers.noise", cause)
    if rules.by_audience and not audiences:
        cause = 'there are no audiences to vary by; give customers.sizes a column "audience"'
        faults.add("offers.vary", cause)
    faults.check()
    rows = (audiences if rules.by_audience else 1) * (inputs.objective.periods if rules.by_period else 1)
    offers = rows * inputs.mdp.n_pairs
    limits.check_limit("offers.vary", offers, limits.REWARDS, "offers (audiences x periods x pairs)")
