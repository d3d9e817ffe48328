"""A result as people read it."""

from collections.abc import Iterator

import numpy as np

from bmp_core.base.text import figure, printable, table
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.result import Result
from bmp_core.model.solution import Status
from bmp_core.model.verdict import Estimate, Verdict
from bmp_core.report.evidence import summarise_evidence
from bmp_core.report.formatting import (
    by_period,
    notes,
    paragraphs,
    percent,
    tries,
    wrapped,
)
from bmp_core.report.logit_summary import describe_objective, logit_sections, why_no_offers
from bmp_core.report.records import sparse_record

SHOWN_OFFERS = 20


def summarise(inputs: Inputs, result: Result, *, list_offers: bool = False) -> str:
    """Plain text: the headline figures, each segment's, and what to be wary of."""
    solution, logit = result.solution, result.problem.choice_model is ChoiceModel.LOGIT
    what = (
        f"{describe_objective(inputs.objective)},"
        if logit
        else f"{inputs.rules.style} offers by {solution.method}"
    )
    why_none = why_no_offers if logit else _unaided
    return paragraphs(
        f"{printable(inputs.campaign)}, {inputs.as_of}: {result.status}, verified "
        f"({what} in {solution.seconds:.1f} s)",
        *(logit_sections(result) if logit else [table(_headlines(result)), _segment_table(result.verdict)]),
        summarise_evidence(result.analysis),
        _offer_table(result) if list_offers else "",
        "" if result.schedule.amounts.any() else wrapped(why_none(result)),
        notes([*_remarks(result), *inputs.assumptions], inputs.warnings),
        wrapped(result.caveat),
    )


def _unaided(result: Result) -> str:
    """That the worst case needs no offers says little of how many customers convert."""
    problem, noisy = result.problem, result.analysis.noisy
    if problem.reach.live.any() and not (np.diff(problem.mdp.first_pair)[problem.reach.live] > 1).any():
        return (
            "No offers can help: no state has a choice, so chance alone decides who converts. Give a state "
            "two actions, such as going on and leaving, for an offer to tip."
        )
    text = "No offers are needed by customers who always take their best action."
    if noisy and noisy.no_offers < 0.9995 * result.verdict.reach_probability:
        text += (
            f" With noise, {percent(noisy.no_offers)} convert unaided in {tries(noisy.tries)}. To raise "
            'that, set objective.kind to "profit", "budget" or "assured".'
        )
    return text


def _headlines(result: Result) -> list[tuple[str, str]]:
    cost, solution, forecast = result.worst_case_cost, result.solution, result.analysis.forecast
    gap = "" if result.status is Status.OPTIMAL else f" (gap {result.gap:.2%})"
    rows = [
        ("Worst-case cost", f"{figure(cost)} a customer"),
        ("Lower bound", figure(result.lower_bound) + gap),
        ("Saving over conservative", _saving(cost, solution.conservative_cost)),
    ]
    if solution.margin_cost is not None:
        rows.append(("Due to the margin", f"at most {figure(solution.margin_cost)}"))
    rows.append(("Reach probability", _reach(result)))
    if noisy := result.analysis.noisy:
        shares = (
            f"{percent(noisy.conversion)} in {tries(noisy.tries)}, and {percent(noisy.no_offers)} unaided"
        )
        rows.append(
            ("Conversion with noise", shares + " (the noise is a guess)" * (noisy.source == "default"))
        )
    else:
        rows.append(("Conversion with noise", "can be far lower; `bmp margins` simulates it"))
    if forecast:
        spend = f"{figure(forecast.mean)} for {figure(forecast.customers)} customers"
        rows.append(("Forecast spend", f"{spend} (99th percentile {figure(forecast.p99)})"))
    return rows


def _reach(result: Result) -> str:
    """The verdict's figure is the best possible, which under a tolerance no segment need attain."""
    best, tolerance = figure(result.verdict.reach_probability), result.problem.rules.reach_tolerance
    return f"{figure(lowest_reach(result.verdict))} or more, of a possible {best}" if tolerance else best


def lowest_reach(verdict: Verdict) -> float:
    return min(outcome.reach_probability for outcome in verdict.outcomes if not outcome.left_out)


def _saving(cost: float, conservative: float | None) -> str:
    if conservative is None:
        return "there is no conservative schedule"
    saving = round(conservative - cost, 9) + 0.0  # adding 0.0 turns -0.0 into 0.0
    share = f" ({saving / conservative:.1%} of {figure(conservative)})" if conservative > 0 else ""
    return figure(saving) + share


def _segment_table(verdict: Verdict) -> str:
    rows = [
        (
            outcome.segment + (" (left out)" if outcome.left_out else ""),
            figure(outcome.expected_cost),
            figure(outcome.reach_probability),
            figure(outcome.expected_steps),
            _interval(outcome.simulated.cost) if outcome.simulated else "",
        )
        for outcome in verdict.outcomes
    ]
    return table([("Segment", "Cost", "Reach", "Steps", "Simulated cost (95%)"), *rows])


def _interval(estimate: Estimate) -> str:
    low, high = figure(estimate.low), figure(estimate.high)
    return low if low == high else f"{low} to {high}"


def _offer_table(result: Result) -> str:
    offers, periods = result.offers, result.problem.objective.periods
    if not offers:
        return ""
    if grid := by_period(offers, periods):
        header = [*grid.titles, "Period 1", *map(str, range(2, periods + 1))]
        rows = [[*labels, *(figure(x) if x else "-" for x in row)] for labels, row in grid.rows.items()]
        hidden = len(rows) - len(rows := rows[: 2 * SHOWN_OFFERS])
    else:
        records = [sparse_record(offer) for offer in offers[:SHOWN_OFFERS]]
        header = [name.capitalize() for name in records[0]]
        rows = [[_cell(value) for value in record.values()] for record in records]
        hidden = len(offers) - len(rows)
    more = f"\n  and {hidden:,} more, which --json lists" if hidden else ""
    return table([header, *rows]) + more


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(value) or "(none)"
    return figure(value) if isinstance(value, float) else str(value)


def _remarks(result: Result) -> Iterator[str]:
    if result.status is not Status.OPTIMAL:
        yield from result.solution.message.splitlines()
    if left_out := [outcome.segment for outcome in result.verdict.outcomes if outcome.left_out]:
        yield f"Left out, though what they are paid is counted: {', '.join(left_out)}"
