"""A result as JSON."""

from dataclasses import asdict

from bmp_core.model.analysis import Analysis, Baseline, NoisyConversion
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import Figures
from bmp_core.model.result import Offer, Result, caveat
from bmp_core.model.solution import Iteration, Solution
from bmp_core.model.verdict import Outcome, Verdict
from bmp_core.report.evidence import backtest_record, gain_record
from bmp_core.report.formatting import Record


def result_record(inputs: Inputs, result: Result) -> Record:
    return solution_record(inputs, result.solution) | {
        "status": result.status,
        "worst_case_cost": result.worst_case_cost,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "reach_probability": result.verdict.reach_probability,
        "objective_value": result.objective_value,
        "objective_bound": result.objective_bound,
        **figures_record(result.verdict),
        **_analysis_record(result.analysis),
        "offers": [sparse_record(offer) for offer in result.offers],
        "segments": [outcome_record(outcome) for outcome in result.verdict.outcomes],
    }


def solution_record(inputs: Inputs, solution: Solution) -> Record:
    """What is known before verifying, which is all there is of a solve that found no offers."""
    return {
        "campaign": inputs.campaign,
        "as_of": inputs.as_of.isoformat(),
        "status": solution.status,
        "method": solution.method,
        "style": inputs.rules.style,
        "objective": inputs.objective.kind,
        "objective_value": None,
        "objective_bound": solution.objective_bound,
        **figures_record(Verdict((), 0.0, ())),
        "worst_case_cost": None,
        "lower_bound": solution.lower_bound,
        "gap": None,
        "reach_probability": None,
        "known_segment_bound": solution.known_segment_bound,
        "conservative_cost": solution.conservative_cost,
        "margin_cost": solution.margin_cost,
        "solve_seconds": solution.seconds,
        "message": solution.message,
        "assumptions": inputs.assumptions,
        "warnings": tuple(dict.fromkeys((*inputs.warnings, *solution.warnings))),
        "caveat": caveat(inputs.objective),
        "offers": [],
        "segments": [],
        "iterations": [sparse_record(iteration) for iteration in solution.iterations],
    }


def figures_record(verdict: Verdict) -> Record:
    """What logit customers do. The figures are null under the worst-case objective, which has none."""
    figures, bare = verdict.figures, verdict.no_offers
    if figures is None or bare is None:
        return dict.fromkeys(("conversion", "spend", "profit", "no_offers", "cost_per_extra_conversion"))
    return asdict(figures) | {
        "no_offers": no_offers_record(bare),
        "cost_per_extra_conversion": figures.cost_per_extra_conversion(bare),
        "audiences": [
            {"audience": each.audience, "share": each.share, **asdict(each.figures)}
            | {"no_offers": no_offers_record(each.no_offers)}
            for each in verdict.audiences
        ],
    }


def no_offers_record(figures: Figures) -> Record:
    return {"conversion": figures.conversion, "profit": figures.profit}


def sparse_record(item: Offer | Iteration) -> Record:
    """Without the fields that do not apply."""
    return {key: value for key, value in vars(item).items() if value is not None}


def outcome_record(outcome: Outcome) -> Record:
    record = {
        "segment": outcome.segment,
        "expected_cost": outcome.expected_cost,
        "reach_probability": outcome.reach_probability,
        "expected_steps": outcome.expected_steps,
        "left_out": outcome.left_out,
        "simulated": asdict(outcome.simulated) if outcome.simulated else None,
    }
    if outcome.figures and (bare := outcome.no_offers):
        record |= asdict(outcome.figures) | {"no_offers": no_offers_record(bare)}
    return record


def noisy_record(noisy: NoisyConversion) -> Record:
    shares = {"conversion": noisy.conversion, "no_offers": noisy.no_offers}
    return {"tries": noisy.tries, **shares, "logit_source": noisy.source}


def _analysis_record(analysis: Analysis) -> Record:
    record: Record = {}
    if baselines := [_baseline_record(each) for each in analysis.baselines if each.figures]:
        record["baselines"] = baselines
    if noisy := analysis.noisy:
        record["noisy_customers"] = noisy_record(noisy)
    if analysis.backtest:
        record["backtest"] = backtest_record(analysis.backtest)
    return record | gain_record(analysis.gain)


def _baseline_record(baseline: Baseline) -> Record:
    assert baseline.figures is not None
    return {
        "baseline": baseline.name,
        "amount": baseline.amount,
        "objective_value": baseline.objective_value,
        "keeps_constraints": baseline.keeps_constraints,
        **asdict(baseline.figures),
    }
