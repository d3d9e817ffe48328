"""A run's own row."""

import hashlib
import json
from functools import cache
from importlib.metadata import version as installed_version

from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.result import Result
from bmp_core.model.schedule import Controller
from bmp_core.warehouse.ledger import Entry
from bmp_core.warehouse.schema import FORMAT, RUN_2_ADDS
from bmp_core.warehouse.tables import candidate_names, figure_columns


def run_entry(inputs: Inputs, result: Result, version: int) -> Entry:
    """The same history gives the same `run_id` in any warehouse."""
    solution, problem, schedule = result.solution, result.problem, result.schedule
    identity = json.dumps([inputs.campaign, str(inputs.as_of), version, inputs.fingerprint])
    entry = dict.fromkeys(RUN_2_ADDS) | {
        "campaign": inputs.campaign,
        "as_of": inputs.as_of,
        "run_id": f"{inputs.as_of}-v{version}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}",
        "status": str(result.status),
        "method": str(solution.method),
        "worst_case_cost": result.worst_case_cost,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "reach_probability": result.verdict.reach_probability,
        "margin_cost": solution.margin_cost,
        "style": str(problem.rules.style),
        "horizon": problem.horizon,
        "margin": problem.rules.margin,
        "start_state": problem.mdp.states[problem.mdp.start],
        "start_candidates": candidate_names(result, schedule)[0]
        if isinstance(schedule, Controller)
        else None,
        "left_out": [outcome.segment for outcome in result.verdict.outcomes if outcome.left_out],
        "snapshot": inputs.snapshot,
        "version": version,
        "solve_seconds": solution.seconds,
        "message": solution.message or None,
        "warnings": list(dict.fromkeys((*inputs.warnings, *solution.warnings))),
        "caveat": result.caveat,
        "settings": inputs.settings,
        "fingerprint": inputs.fingerprint,
        "bmp_version": _bmp_version(),
        "format_version": FORMAT,
        "objective": str(problem.objective.kind),
        "objective_value": result.objective_value,
        "objective_bound": result.objective_bound,
        "by_period": problem.rules.by_period,
        "by_audience": problem.rules.by_audience,
        "assumptions": list(inputs.assumptions),
    }
    return entry | _analysis(result) | (_logit(result) if problem.choice_model is ChoiceModel.LOGIT else {})


def _logit(result: Result) -> Entry:
    """The columns of the worst-case objective keep their meaning, or are null where they have none."""
    objective, verdict = result.problem.objective, result.verdict
    return figure_columns(verdict.figures, verdict.no_offers) | {
        "periods": objective.periods,
        "value": objective.value,
        "budget": objective.budget,
        "assured_conversion": objective.conversion,
        "lower_bound": None if objective.kind.maximised else result.lower_bound,
        "reach_probability": min(outcome.reach_probability for outcome in verdict.outcomes),
        "margin": None,
        "margin_cost": None,
    }


def _analysis(result: Result) -> Entry:
    entry: Entry = {}
    if noisy := result.analysis.noisy:
        entry |= {"noisy_tries": noisy.tries, "noisy_conversion": noisy.conversion}
        entry |= {"noisy_no_offers_conversion": noisy.no_offers, "noise_source": noisy.source}
    if gain := result.analysis.gain:
        entry |= {"gain": gain.mean, "gain_low": gain.low, "gain_high": gain.high}
        entry |= {"chance_of_gain": gain.chance, "gain_as_fitted": gain.as_fitted}
        entry |= {"gain_measure": gain.measure, "gain_periods": gain.periods}
    if backtest := result.analysis.backtest:
        entry |= {"backtest_holds": backtest.holds, "backtest_verdict": backtest.verdict}
    return entry


@cache
def _bmp_version() -> str:
    return installed_version("bmp")
