"""`bmp check`'s findings as people read them, and as JSON."""

import math
from collections.abc import Iterator

from bmp_core.analysis.check import Check
from bmp_core.base.text import figure, printable, table
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel, ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.result import caveat, context_labels
from bmp_core.model.schedule import Controller
from bmp_core.report.formatting import Record, notes, paragraphs, wrapped
from bmp_core.report.logit_summary import comparison
from bmp_core.report.records import figures_record, outcome_record
from bmp_core.report.summary import lowest_reach
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product
from bmp_core.verification.replay import replay
from bmp_core.verification.violations import find_losses

LISTED_LOSSES = 100  # for each segment


def check_summary(inputs: Inputs, check: Check) -> str:
    logit = check.problem.choice_model is ChoiceModel.LOGIT
    title = f"{printable(inputs.campaign)}, {inputs.as_of}: the offers are {check.status}"
    return paragraphs(
        title if logit else f"{title} (ties go against us)",
        notes(f"  - {violation}" for violation in check.verdict.violations),
        _logit_table(check) if logit else _worst_case_table(check),
        notes([*_remarks(check), *inputs.assumptions], (*inputs.warnings, *check.offers.warnings)),
        wrapped(caveat(inputs.objective)),
    )


def _logit_table(check: Check) -> str:
    theirs, ours = check.verdict, check.ours.verdict.figures if check.ours else None
    assert theirs.figures and theirs.no_offers
    columns = {"These offers": theirs.figures} | ({"Ours": ours} if ours else {})
    return comparison(check.problem.objective, columns, theirs.no_offers)


def _worst_case_table(check: Check) -> str:
    verdict, ours = check.verdict, check.ours
    rows = [["", "Cost", "Reach"]]
    for each in verdict.outcomes:
        name = each.segment + " (left out)" * each.left_out
        rows.append([name, _cost(each.expected_cost), figure(each.reach_probability)])
    rows.append(["Worst case", _cost(verdict.worst_case_cost), figure(lowest_reach(verdict))])
    if ours:
        beside = [(o.expected_cost, o.reach_probability) for o in ours.verdict.outcomes]
        beside.append((ours.worst_case_cost, lowest_reach(ours.verdict)))
        rows[0] += ["Our cost", "Our reach"]
        for row, figures in zip(rows[1:], beside, strict=True):
            row += map(figure, figures)
    return table(rows)


def _remarks(check: Check) -> Iterator[str]:
    if check.ours is None:
        yield f"We have no offers to set beside them: status {check.solution.status}."
        yield from check.solution.message.splitlines()
    elif (kind := check.problem.objective.kind).maximised:
        name = "profit" if kind is ObjectiveKind.PROFIT else "conversion"
        yield f"Our offers are {check.ours.status}; no {name} is above {figure(check.ours.objective_bound)}."
    else:
        yield f"Our offers are {check.ours.status}, with a lower bound of {figure(check.ours.lower_bound)}."
        extra = round(check.verdict.worst_case_cost - check.ours.worst_case_cost, 9)
        if check.verdict.passed:
            than = f"{figure(abs(extra))} {'more' if extra > 0 else 'less'} than" if extra else "the same as"
            yield f"In the worst case, these cost {than} ours."


def check_record(inputs: Inputs, check: Check) -> Record:
    verdict, solution, ours, offers = check.verdict, check.solution, check.ours, check.offers
    problem, logit = check.problem, check.problem.choice_model is ChoiceModel.LOGIT
    made = zip(offers.context.tolist(), offers.pair.tolist(), offers.amount.tolist(), strict=True)
    return {
        "campaign": inputs.campaign,
        "as_of": inputs.as_of.isoformat(),
        "status": check.status,
        "objective": problem.objective.kind,
        "objective_value": problem.objective.value_of(verdict.figures, verdict.worst_case_cost),
        "objective_bound": ours.objective_bound if ours else solution.objective_bound,
        **figures_record(verdict),
        "worst_case_cost": verdict.worst_case_cost,
        "lower_bound": ours.lower_bound if ours else solution.lower_bound,
        "reach_probability": lowest_reach(verdict),
        "highest_reach_probability": verdict.reach_probability,
        "solve_seconds": solution.seconds,
        "violations": verdict.violations,
        "losses": [] if verdict.passed or logit else list(_losses(check)),
        "ours": {
            "status": ours.status if ours else solution.status,
            "worst_case_cost": ours.worst_case_cost if ours else None,
            "objective_value": ours.objective_value if ours else None,
            **(figures_record(ours.verdict) if ours and logit else {}),
            "message": solution.message,
            "segments": [outcome_record(outcome) for outcome in ours.verdict.outcomes] if ours else [],
        },
        "warnings": (*inputs.warnings, *offers.warnings),
        "caveat": caveat(problem.objective),
        "offers": [
            _labels(problem, offers.sets, context, pair) | {"amount": amount}
            for context, pair, amount in made
            if amount > 0
        ],
        "segments": [outcome_record(outcome) for outcome in verdict.outcomes],
    }


def _losses(check: Check) -> Iterator[Record]:
    product_mdp = build_product(check.problem, check.schedule, find_max_reach(check.problem.mdp))
    sets = product_mdp.schedule.candidates if isinstance(product_mdp.schedule, Controller) else ()
    for segment in range(len(product_mdp.problem.segments)):
        journey = replay(product_mdp, segment)
        losses = find_losses(journey)
        for row, share in zip(losses.rows[:LISTED_LOSSES], losses.share, strict=False):
            taken = journey.rows[row]
            context, pair = product_mdp.context[product_mdp.graph.owner[taken]], product_mdp.pair[taken]
            yield {
                "segment": journey.name,
                **_labels(product_mdp.problem, sets, context, pair),
                "cause": "loop" if journey.chain.recurrent[row] else "risk",
                "share": share,
            }


def _labels(problem: Problem, sets: tuple[tuple[int, ...], ...], context: int, pair: int) -> Record:
    labels = dict(zip(("state", "action"), problem.mdp.label(pair), strict=True))
    if sets:
        return labels | {"candidates": [problem.segments.names[segment] for segment in sets[context]]}
    known = context_labels(problem, context)
    return labels | {key: value for key, value in known.items() if value is not None}


def _cost(cost: float) -> str:
    return figure(cost) if math.isfinite(cost) else "unbounded"
