"""A result as people read it, and as JSON."""

import textwrap
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmp_core.base.text import figure, printable, table
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import MODEL_CAVEAT, Result
from bmp_core.model.solution import Solution, Status
from bmp_core.model.verdict import Estimate, Outcome, Verdict

if TYPE_CHECKING:
    from bmp_core.warehouse.history import History

SHOWN_OFFERS = 20


def summarise(inputs: Inputs, result: Result, *, list_offers: bool = False) -> str:
    """Plain text: the headline figures, each segment's, and what to be wary of."""
    solution = result.solution
    title = (
        f"{printable(inputs.campaign)}, {inputs.as_of}: {result.status}, verified "
        f"({inputs.rules.style} offers by {solution.method} in {solution.seconds:.1f} s)"
    )
    parts = [
        title,
        table(_headlines(result)),
        segment_table(result.verdict),
        _offer_table(result) if list_offers else "",
        "\n".join(map(printable, _notes(inputs, result))),
        textwrap.fill(MODEL_CAVEAT, 80),
    ]
    return "\n\n".join(filter(None, parts))


def whereabouts(history: "History", day: date, warehouse: Path, *, new: bool) -> str:
    """Which run is live on a day that has been published, and where."""
    live, place = history.live, printable(str(warehouse))
    run, latest = live[day], max(live)
    if new:
        text = f"Published as run {run.run_id} in {place}"
    else:
        why = "is pinned by a rollback" if history.pinned(day) else "has the same inputs and settings"
        text = (
            f"{printable(run.campaign)}, {day}: nothing new is published; --force solves again.\n"
            f"The live run {why}: {run.status}, worst-case cost {figure(run.worst_case_cost)}.\n"
            f"It is run {run.run_id} in {place}"
        )
    return text if day == latest else f"{text}\ncurrent_offers stays with the later day {latest}."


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
    rows.append(("Reach probability", figure(result.verdict.reach_probability)))
    if forecast:
        spend = f"{figure(forecast.mean)} for {figure(forecast.customers)} customers"
        rows.append(("Forecast spend", f"{spend} (99th percentile {figure(forecast.p99)})"))
    return rows


def _saving(cost: float, conservative: float | None) -> str:
    if conservative is None:
        return "there is no conservative schedule"
    saving = round(conservative - cost, 9) + 0.0  # adding 0.0 turns -0.0 into 0.0
    share = f" ({saving / conservative:.1%} of {figure(conservative)})" if conservative > 0 else ""
    return figure(saving) + share


def segment_table(verdict: Verdict) -> str:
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
    offers = offer_records(result)
    if not offers:
        return "No offers are needed."
    rows = [[_cell(value) for value in offer.values()] for offer in offers[:SHOWN_OFFERS]]
    hidden = len(offers) - len(rows)
    more = f"\n  and {hidden:,} more, which --json lists" if hidden else ""
    return table([[name.capitalize() for name in offers[0]], *rows]) + more


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(value) or "(none)"
    return figure(value) if isinstance(value, float) else str(value)


def _notes(inputs: Inputs, result: Result) -> list[str]:
    notes = [] if result.status is Status.OPTIMAL else result.solution.message.splitlines()
    if left_out := [outcome.segment for outcome in result.verdict.outcomes if outcome.left_out]:
        notes.append(f"Left out, though what they are paid is counted: {', '.join(left_out)}")
    return notes + [f"Warning: {warning}" for warning in inputs.warnings]


def result_record(inputs: Inputs, result: Result) -> dict[str, Any]:
    return solution_record(inputs, result.solution) | {
        "status": result.status,
        "worst_case_cost": result.worst_case_cost,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "reach_probability": result.verdict.reach_probability,
        "offers": offer_records(result),
        "segments": [outcome_record(outcome) for outcome in result.verdict.outcomes],
    }


def solution_record(inputs: Inputs, solution: Solution) -> dict[str, Any]:
    """What is known before verifying, which is all there is of a solve that found no offers."""
    return {
        "campaign": inputs.campaign,
        "as_of": inputs.as_of.isoformat(),
        "status": solution.status,
        "method": solution.method,
        "style": inputs.rules.style,
        "worst_case_cost": None,
        "lower_bound": solution.lower_bound,
        "gap": None,
        "reach_probability": None,
        "known_segment_bound": solution.known_segment_bound,
        "conservative_cost": solution.conservative_cost,
        "margin_cost": solution.margin_cost,
        "solve_seconds": solution.seconds,
        "message": solution.message,
        "warnings": inputs.warnings,
        "caveat": MODEL_CAVEAT,
        "offers": [],
        "segments": [],
        "iterations": [asdict(iteration) for iteration in solution.iterations],
    }


def offer_records(result: Result) -> list[dict[str, Any]]:
    return [
        {key: value for key, value in vars(offer).items() if value is not None} for offer in result.offers
    ]


def outcome_record(outcome: Outcome) -> dict[str, Any]:
    return {
        "segment": outcome.segment,
        "expected_cost": outcome.expected_cost,
        "reach_probability": outcome.reach_probability,
        "expected_steps": outcome.expected_steps,
        "left_out": outcome.left_out,
        "simulated": asdict(outcome.simulated) if outcome.simulated else None,
    }
