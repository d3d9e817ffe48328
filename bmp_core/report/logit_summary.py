"""What a marketer asks of offers to logit customers, as text."""

from collections.abc import Iterator

from bmp_core.base.text import figure, table
from bmp_core.model.objective import Figures, Objective, ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.result import Result
from bmp_core.model.solution import Status
from bmp_core.report.formatting import money, percent, points, signed, tries

SHOWN_GROUPS = 30
BROKEN = {"profit": "breaks a rule", "budget": "over the budget", "assured": "a segment falls short"}


def describe_objective(objective: Objective) -> str:
    within = f"within {tries(objective.periods)}"
    if objective.budget is not None:
        return f"the most conversion {within} for {figure(objective.budget)} a customer"
    if objective.conversion is not None:
        return f"the least worst-case cost for {percent(objective.conversion)} of every segment {within}"
    return f"the most profit {within}"


def comparison(objective: Objective, columns: dict[str, Figures], no_offers: Figures) -> str:
    """Each column's figures beside those of no offers, and the first one's change."""
    first, each = next(iter(columns.values())), [*columns.values(), no_offers]
    more, gained = points(first.conversion - no_offers.conversion), signed(first.profit - no_offers.profit)
    rows = [
        ["For one customer", *columns, "No offers", "Change"],
        [f"Conversion in {tries(objective.periods)}", *(percent(f.conversion) for f in each), more],
        ["Spend", *(money(f.spend) for f in each), signed(first.spend)],
    ]
    if objective.prices_conversion:
        rows.append(["Profit", *(money(f.profit) for f in each), gained])
    return table(rows)


def logit_sections(result: Result) -> list[str]:
    verdict, objective = result.verdict, result.problem.objective
    assert verdict.figures and verdict.no_offers
    return [
        comparison(objective, {"With offers": verdict.figures}, verdict.no_offers),
        table(list(_headlines(result, verdict.figures, verdict.no_offers))),
        _groups("Segment", objective, list(_segments(result))),
        _groups("Audience", objective, list(_audiences(result))),
        _baselines(result),
    ]


def why_no_offers(result: Result) -> str:
    problem = result.problem
    if not problem.caps.any():
        return "No offers: the caps allow none."
    if problem.objective.kind is ObjectiveKind.ASSURED:
        return "No offers: every segment converts enough unaided."
    found = "none would" if result.status is Status.OPTIMAL else "none was found to"
    if problem.objective.kind is ObjectiveKind.PROFIT:
        return f"No offers: {found} earn more than it costs."
    return f"No offers: {found} raise conversion within the budget."


def _headlines(result: Result, figures: Figures, bare: Figures) -> Iterator[tuple[str, str]]:
    objective, forecast = result.problem.objective, result.analysis.forecast
    if (cost := figures.cost_per_extra_conversion(bare)) is not None:
        worth = f", and is worth {money(objective.value)}" if objective.value else ""
        yield "One extra conversion", f"costs {money(cost)}{worth}"
    if objective.kind is ObjectiveKind.ASSURED:
        yield "Worst-case cost", f"{money(result.worst_case_cost)} a customer of the dearest segment"
    yield "Proven bound", _bound(result, bare)
    if forecast:
        spend = f"{money(forecast.mean)} for {figure(forecast.customers)} customers"
        yield "Forecast spend", f"{spend} (99th percentile {money(forecast.p99)})"


def _bound(result: Result, bare: Figures) -> str:
    """A bound on profit is given as one on the gain, since most of the profit may come unaided."""
    bound, kind = result.objective_bound, result.problem.objective.kind
    if result.status is Status.OPTIMAL:
        return "no offers within the rules do better"
    if kind is ObjectiveKind.PROFIT:
        return f"no offers within the rules gain more than {money(bound - bare.profit)}"
    if kind is ObjectiveKind.BUDGET:
        return f"no offers within the budget convert more than {percent(bound)}"
    return f"no such offers cost less than {money(bound)} (gap {percent(result.gap)})"


Group = tuple[str, float, Figures, Figures]


def _segments(result: Result) -> Iterator[Group]:
    for outcome, share in zip(result.verdict.outcomes, result.problem.segments.shares, strict=True):
        assert outcome.figures and outcome.no_offers
        yield outcome.segment, share, outcome.figures, outcome.no_offers


def _audiences(result: Result) -> Iterator[Group]:
    if result.problem.rules.by_audience and not _audiences_are_segments(result.problem):
        for each in result.verdict.audiences:
            yield each.audience, each.share, each.figures, each.no_offers


def _audiences_are_segments(problem: Problem) -> bool:
    cohorts, names = problem.cohorts, problem.segments.names
    return all(
        names[k] == cohorts.audiences[a] for k, a in zip(cohorts.segment, cohorts.audience, strict=True)
    )


def _groups(title: str, objective: Objective, groups: list[Group]) -> str:
    if len(groups) < 2:
        return ""
    shown = sorted(groups, key=lambda group: -group[1])[:SHOWN_GROUPS] if groups[SHOWN_GROUPS:] else groups
    rows = [[title, "Share", "Conversion", "No offers", "Spend", "Profit gained"]]
    for name, share, figures, bare in shown:
        shares = map(percent, (share, figures.conversion, bare.conversion))
        rows.append([name, *shares, money(figures.spend), signed(figures.profit - bare.profit)])
    more = f"\n  and {len(groups) - len(shown):,} smaller, which --json lists" * (len(shown) < len(groups))
    return table([row if objective.prices_conversion else row[:-1] for row in rows]) + more


def _baselines(result: Result) -> str:
    objective, bare = result.problem.objective, result.verdict.no_offers
    assert bare is not None
    rows = [["Simpler offers", "Conversion", "Spend", "Profit gained" * objective.prices_conversion, ""]]
    for baseline in result.analysis.baselines:
        if (figures := baseline.figures) and figures.spend > 0:
            gained = signed(figures.profit - bare.profit) * objective.prices_conversion
            fault = "" if baseline.keeps_constraints else BROKEN[objective.kind]
            kind = "Flat discount of" if baseline.name == "flat_discount" else "Worst case, margin"
            title = f"{kind} {money(baseline.amount or 0.0)}"
            rows.append([title, percent(figures.conversion), money(figures.spend), gained, fault])
    return table(rows) if rows[1:] else ""
