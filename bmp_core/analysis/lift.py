"""What the offers did: each arm's outcomes beside the holdout's.

Customers count in the arm that they were assigned to, whether or not they got an offer or have an outcome
(intention to treat). Any other count compares groups that chance alone did not make.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmp_core.analysis.sequential import ALPHA, binomial_p_value, conversion_information, difference
from bmp_core.base.arrays import Bools, Floats
from bmp_core.base.text import figure
from bmp_core.model.evidence import Lift, Measurement
from bmp_core.model.verdict import Estimate
from bmp_core.warehouse.export.experiment import Arm, Assignments, Outcomes, lists_only_converts
from bmp_core.warehouse.export.forecasts import Forecasts
from bmp_core.warehouse.export.groups import hash_customers, is_held_out

_MISMATCH = 1e-3  # the p-value below which a split is not put down to chance


def measure_lift(
    assignments: Assignments,
    outcomes: Outcomes,
    forecasts: Forecasts,
    *,
    holdout: float | None = None,
    value: float | None = None,
) -> Measurement:
    """`holdout` is the share that was meant, and `value` the worth of a conversion, in place of the run's."""
    value = forecasts.value if value is None else value
    spend = assignments.amount * outcomes.converted if outcomes.spend is None else outcomes.spend
    income = outcomes.revenue
    if income is None and value is not None:
        income = np.where(outcomes.converted, value, 0.0)
    figures = _PerCustomer(outcomes, spend, None if income is None else income - spend, forecasts.by_customer)
    lifts = tuple(_lifts(assignments, figures))

    biases = [
        *_sample_ratio_mismatch(assignments, holdout, forecasts.campaign),
        *_differential_attrition(assignments, outcomes),
    ]
    explored = (
        not assignments.amount[assignments.arm == Arm.TREATED].any() and lifts[-1].grouping == "explore"
    )
    verdict = _verdict(lifts[-1] if explored else lifts[0])
    if biases:
        verdict = "The arms cannot be compared, so these figures show nothing: see the warnings."
    warnings = (*biases, *_outcome_warnings(assignments, outcomes))
    return Measurement(verdict, lifts, warnings, tuple(_assumptions(outcomes, value, forecasts)))


@dataclass(frozen=True, eq=False)
class _PerCustomer:
    outcomes: Outcomes
    spend: Floats
    profit: Floats | None
    forecast: Floats  # customers x (lift, spend, profit); NaN where there is none

    def compare(self, grouping: str, group: str, treated: Bools, held_out: Bools, alpha: float) -> Lift:
        converted, both = self.outcomes.converted.astype(float), treated | held_out
        sizes = int(treated.sum()), int(held_out.sum())
        information = conversion_information(float(converted[both].mean()), *sizes)
        lift = difference(converted[treated], converted[held_out], information, alpha)
        profit = self.profit
        forecast = self.forecast[treated].mean(axis=0).tolist()
        return Lift(
            grouping,
            group,
            *sizes,
            int((both & ~self.outcomes.reported).sum()),
            float(converted[treated].mean()),
            float(converted[held_out].mean()),
            replace(lift, low=max(lift.low, -1.0), high=min(lift.high, 1.0)),
            difference(self.spend[treated], self.spend[held_out], information, alpha, pool=False),
            None if profit is None else difference(profit[treated], profit[held_out], information, alpha),
            *(None if np.isnan(each) else each for each in forecast),
        )


def _lifts(assignments: Assignments, figures: _PerCustomer) -> Iterator[Lift]:
    treated, held_out, exploring = (assignments.arm == arm for arm in Arm)
    if treated.any():
        yield figures.compare("overall", "all", treated, held_out, ALPHA)
    if (audience := assignments.audience) is not None and len(audience.names) > 1:
        for name, code in sorted((name, code) for code, name in enumerate(audience.names)):
            arms = treated & (audience.codes == code), held_out & (audience.codes == code)
            if all(arm.any() for arm in arms):
                # Bonferroni, since whoever reads these picks out the best and the worst.
                yield figures.compare("audience", name, *arms, ALPHA / len(audience.names))
    if exploring.any():
        without_forecast = replace(figures, forecast=np.full_like(figures.forecast, np.nan))
        yield without_forecast.compare("explore", "random amounts", exploring, held_out, ALPHA)


def _verdict(lift: Lift) -> str:
    def span(estimate: Estimate, scale: float, sign: float = 1.0) -> str:
        ends = sorted(sign * scale * end for end in (estimate.low, estimate.high))
        return " to ".join(figure(float(f"{end:.3g}")) for end in ends)

    offers = "The random amounts" if lift.grouping == "explore" else "The offers"
    if lift.lift.high < 0:
        return f"{offers} lower conversion by {span(lift.lift, 100, -1)} points."
    shown = lift.lift.low > 0
    start = f"{offers} raise conversion by" if shown else "No lift is shown so far: it may be anything from"
    start = f"{start} {span(lift.lift, 100)} points"
    if lift.profit is not None and lift.profit.high < 0:
        return f"{start}. They lose {span(lift.profit, 1, -1)} a customer."
    if lift.profit is not None and lift.profit.low > 0:
        return f"{start}. They gain {span(lift.profit, 1)} a customer."
    return f"{start}. Whether they pay is not shown so far." if shown and lift.profit else f"{start}."


def _sample_ratio_mismatch(
    assignments: Assignments, share: float | None, campaign: str | None
) -> Iterator[str]:
    held_out = assignments.arm == Arm.HELD_OUT
    if campaign is not None:
        lots = hash_customers(campaign, assignments.customers)
        due = lots <= lots[held_out].max() if share is None else is_held_out(lots, share)
        if wrong := int((due != held_out).sum()):
            stated = "any one --holdout" if share is None else f"--holdout {share:g}"
            yield (
                f"The split is not the one that {stated} gives: {wrong:,} customers are in the wrong arm. "
                "The export was edited, or made with another share."
            )
            return
        share = float(lots[held_out].max()) / 2**64 if share is None else share
    count, total = int(held_out.sum()), len(held_out)
    if share is not None and binomial_p_value(count, total, share) < _MISMATCH:
        yield (
            f"The split is not the stated one: the holdout has {count / total:.1%} of {total:,} customers, "
            f"where {share:.1%} was meant. Rows were lost, or the share is another."
        )


def _differential_attrition(assignments: Assignments, outcomes: Outcomes) -> Iterator[str]:
    held_out, missing = assignments.arm == Arm.HELD_OUT, ~outcomes.reported
    if lists_only_converts(outcomes) or not missing.any():
        return
    rarer = missing if missing.mean() < 0.5 else outcomes.reported  # for which the binomial is the nearer
    if binomial_p_value(int((rarer & held_out).sum()), int(rarer.sum()), held_out.mean()) < _MISMATCH:
        yield (
            f"Outcomes are missing for {missing[held_out].mean():.1%} of the holdout but "
            f"{missing[~held_out].mean():.1%} of the others, which biases the lift."
        )


def _outcome_warnings(assignments: Assignments, outcomes: Outcomes) -> Iterator[str]:
    if missing := int((~outcomes.reported).sum()):
        why = " (the table lists only those who did)" if lists_only_converts(outcomes) else ""
        yield (
            f"Outcomes are missing for {missing:,} of {len(outcomes.reported):,} customers, "
            f"who count as not converted{why}."
        )
    if outcomes.unmatched:
        yield f"{outcomes.unmatched:,} customers have an outcome but are not in the export, and are left out."
    if outcomes.repeated:
        yield (
            f"{outcomes.repeated:,} customers have several outcomes. Each counts once, as converted if any "
            "row says so, and with the sum of any revenue and spend."
        )
    if assignments.switched:
        yield f"{assignments.switched:,} customers are in two arms, and count in their first."


def _assumptions(outcomes: Outcomes, value: float | None, forecasts: Forecasts) -> Iterator[str]:
    if outcomes.spend is None:
        more = " This journey pays on the way too: add a column spend for the true figure."
        yield f"Spend is the exported offer of each customer who converted.{more * forecasts.several_steps}"
    if outcomes.revenue is not None:
        yield "Profit is revenue less spend, so revenue should be before offers and after other costs."
    elif value is not None:
        earnings = ", without the earnings that the forecast counts" * forecasts.has_earnings
        yield f"Profit is {figure(value)} for a conversion less spend{earnings}."
    else:
        yield "Profit needs a column revenue in the outcomes, or --value."
