"""A verified result as a ledger entry and the warehouse's tables. Here numbers become labels again."""

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Ints
from bmp_core.model.evidence import Lift, Measurement
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import ChoiceModel, Figures
from bmp_core.model.result import Result
from bmp_core.model.schedule import Controller
from bmp_core.model.solution import Iteration
from bmp_core.model.verdict import Outcome
from bmp_core.warehouse.ledger import Entry
from bmp_core.warehouse.schema import RUN_2_ADDS, STORED, TABLES, TEXT, TEXTS

Columns = dict[str, Any]

_installed_version = cache(metadata.version)


def run_entry(inputs: Inputs, result: Result, version: int) -> Entry:
    """The same history gives the same `run_id` in any warehouse."""
    solution, problem, schedule = result.solution, result.problem, result.schedule
    identity = json.dumps([inputs.campaign, str(inputs.as_of), version, inputs.fingerprint])
    start = _candidate_names(result, schedule)[0] if isinstance(schedule, Controller) else None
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
        "start_candidates": start,
        "left_out": [outcome.segment for outcome in result.verdict.outcomes if outcome.left_out],
        "snapshot": inputs.snapshot,
        "version": version,
        "solve_seconds": solution.seconds,
        "message": solution.message or None,
        "warnings": list(dict.fromkeys((*inputs.warnings, *solution.warnings))),
        "caveat": result.caveat,
        "settings": inputs.settings,
        "fingerprint": inputs.fingerprint,
        "bmp_version": _installed_version("bmp"),
        "objective": str(problem.objective.kind),
        "objective_value": result.objective_value,
        "objective_bound": result.objective_bound,
        "by_period": problem.rules.by_period,
        "by_audience": problem.rules.by_audience,
        "assumptions": list(inputs.assumptions),
    }
    if problem.choice_model is ChoiceModel.LOGIT:
        entry |= _logit_columns(result)
    return entry | _analysis_columns(result)


def _logit_columns(result: Result) -> Entry:
    """The columns of the worst-case objective keep their meaning, or are null where they have none."""
    objective, verdict = result.problem.objective, result.verdict
    return _figure_columns(verdict.figures, verdict.no_offers) | {
        "periods": objective.periods,
        "value": objective.value,
        "budget": objective.budget,
        "assured_conversion": objective.conversion,
        "lower_bound": None if objective.kind.maximised else result.lower_bound,
        "reach_probability": min(outcome.reach_probability for outcome in verdict.outcomes),
        "margin": None,
        "margin_cost": None,
    }


def _analysis_columns(result: Result) -> Entry:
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


def run_tables(inputs: Inputs, result: Result) -> Iterator[tuple[str, pa.Table]]:
    """Every table of the schema, one at a time, since some are large."""
    tables = _Tables(inputs, result)
    for name in TABLES:
        yield name, _table(name, getattr(tables, name)())


def measurement_table(measurement: Measurement) -> pa.Table:
    def row(position: int, lift: Lift) -> tuple[object, ...]:
        *counts, conversion, spend, profit = astuple(lift)[:10]
        forecast = lift.forecast_lift, lift.forecast_spend, lift.forecast_profit
        words = measurement.verdict, measurement.warnings, measurement.assumptions
        return (position, *counts, *conversion, *spend, *(profit or [None] * 3), *forecast, *words)

    rows = [row(position, lift) for position, lift in enumerate(measurement.lifts, 1)]
    return _table("measurements", _from_rows("measurements", rows))


def _figure_columns(figures: Figures | None, no_offers: Figures | None) -> dict[str, float | None]:
    conversion, _, profit = _figures(no_offers)
    own = dict(zip(("conversion", "spend", "profit"), _figures(figures), strict=True))
    return own | {"no_offers_conversion": conversion, "no_offers_profit": profit}


def _table(name: str, columns: Columns) -> pa.Table:
    count = max(map(len, columns.values()), default=0)
    return pa.table({key: _column(columns.get(key), kind, count) for key, kind in STORED[name].items()})


def _figures(figures: Figures | None) -> tuple[float | None, ...]:
    return astuple(figures) if figures else (None,) * 3


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _column(values: Any, kind: pa.DataType, count: int) -> pa.Array:
    if values is None:
        return pa.nulls(count, kind)
    return values if isinstance(values, pa.Array) else pa.array(values, kind)


def _labels(names: Sequence[str] | pa.Array, numbers: Ints) -> pa.Array:
    return pa.DictionaryArray.from_arrays(numbers.astype(np.int32), pa.array(names, TEXT))


def _from_rows(table: str, rows: Sequence[Sequence[object]]) -> Columns:
    return dict(zip(STORED[table], zip(*rows, strict=True), strict=True)) if rows else {}


def _candidate_names(result: Result, controller: Controller) -> list[list[str]]:
    """Sorted by name, so that a set is the same value on every day, however the segments were listed."""
    names = result.problem.segments.names
    return [sorted(names[segment] for segment in members) for members in controller.candidates]


def _outcome_row(outcome: Outcome, size: float | None, *choice: float | None) -> tuple[object, ...]:
    exact = (outcome.segment, outcome.expected_cost, outcome.reach_probability, outcome.expected_steps)
    seen = outcome.simulated
    simulated = (
        (seen.customers, *astuple(seen.cost), *astuple(seen.reach_probability)) if seen else [None] * 7
    )
    figures = _figure_columns(outcome.figures, outcome.no_offers).values()
    return (*exact, outcome.left_out, size, *simulated, *choice, *figures)


class _Tables:
    """A method for each table, which returns its columns. One that is left out is null."""

    def __init__(self, inputs: Inputs, result: Result) -> None:
        self._inputs, self._result, self._schedule = inputs, result, result.schedule
        self._problem, self._mdp = result.problem, result.problem.mdp
        self._states, self._segments = pa.array(self._mdp.states, TEXT), result.problem.segments.names

    def _pairs(self, pairs: Ints) -> Columns:
        return {
            "state": _labels(self._states, self._mdp.pair_state[pairs]),
            "action": _labels(self._mdp.actions, self._mdp.pair_action[pairs]),
        }

    def _context(self, context: Ints) -> Columns:
        if isinstance(self._schedule, Controller):
            return {
                "candidates": pa.array(_candidate_names(self._result, self._schedule), TEXTS).take(context)
            }
        return {"stage": context + 1} if self._problem.horizon > 1 else {}

    def offers(self) -> Columns:
        schedule = self._schedule
        made = np.nonzero(schedule.amounts)
        if isinstance(schedule, Controller):
            context, pairs = schedule.row_set[made], schedule.row_pair[made]
        else:
            context, pairs = made
        columns = self._pairs(pairs) | self._context(context) | {"amount": schedule.amounts[made]}
        audience, period = np.divmod(context, self._problem.offer_shape[1])
        if self._problem.rules.by_period:
            columns["period"] = period + 1
        if self._problem.rules.by_audience:
            columns["audience"] = _labels(self._problem.cohorts.audiences, audience)
        return columns

    def controller(self) -> Columns:
        rows = self._schedule
        if not isinstance(rows, Controller):
            return {}
        after = {"amount": rows.amounts, "next_candidates": self._context(rows.next_set)["candidates"]}
        return self._context(rows.row_set) | self._pairs(rows.row_pair) | after

    def outcomes(self) -> Columns:
        outcomes, segments = self._result.verdict.outcomes, self._problem.segments
        known = (
            [None] * len(outcomes) if own is None else own.tolist()
            for own in (segments.sizes, segments.noise, segments.bonus)
        )
        return _from_rows("outcomes", list(map(_outcome_row, outcomes, *known)))

    def behaviour(self) -> Columns:
        each = [outcome.behaviour for outcome in self._result.verdict.outcomes]
        lengths, lead = [len(own.pair) for own in each], np.concatenate([own.lead for own in each])
        return {
            "segment": _labels(self._segments, np.repeat(np.arange(len(each)), lengths)),
            "position": np.concatenate([np.arange(1, length + 1) for length in lengths]),
            **self._pairs(np.concatenate([own.pair for own in each])),
            "amount": np.concatenate([own.offer for own in each]),
            "expected_visits": np.concatenate([own.visits for own in each]),
            "lead": pa.array(lead, mask=~np.isfinite(lead)),
            **self._context(np.concatenate([own.context for own in each])),
        }

    def baselines(self) -> Columns:
        rows = [
            (*astuple(each)[:4], *_figures(each.figures), each.objective_value, each.keeps_constraints)
            for each in self._result.analysis.baselines
        ]
        return _from_rows("baselines", rows)

    def forecast(self) -> Columns:
        forecast = self._result.analysis.forecast
        return _from_rows("forecast", [astuple(forecast)] if forecast else [])

    def stress(self) -> Columns:
        rows = map(astuple, self._result.analysis.stress)
        return _from_rows("stress", [(*scenario, *conversion, *cost) for *scenario, conversion, cost in rows])

    def iterations(self) -> Columns:
        def row(number: int, step: Iteration) -> tuple[object, ...]:
            cost, bound = _finite(step.cost), None if maximised else step.lower_bound
            objective = (_finite(step.value), _finite(step.upper_bound)) if maximised else (cost, bound)
            return number, step.seconds, step.step, cost, bound, step.detail, *objective

        maximised = self._problem.objective.kind.maximised
        return _from_rows(
            "iterations", [row(*each) for each in enumerate(self._result.solution.iterations, 1)]
        )

    def states(self) -> Columns:
        reach = self._problem.reach
        return {
            "state": self._states,
            "is_target": self._mdp.is_target,
            "is_live": reach.live,
            "reach_probability": reach.probability,
        }

    def transitions(self) -> Columns:
        moves = self._mdp.transitions.tocoo()
        arrivals = {"next_state": _labels(self._states, moves.col), "probability": moves.data}
        return self._pairs(moves.row) | arrivals

    def caps(self) -> Columns:
        caps, stated = self._problem.caps, self._problem.rules.stated_caps
        if self._problem.choice_model is not ChoiceModel.LOGIT:
            stated = caps
        capped = np.flatnonzero(np.isfinite(caps))  # a stated cap is never the tighter
        if not len(capped):
            return {}
        columns = self._pairs(capped) | {"cap": caps[capped]}
        if stated is not None:
            columns["stated_cap"] = pa.array(stated[capped], mask=np.isinf(stated[capped]))
        return columns

    def rewards(self) -> Columns:
        pairs = np.flatnonzero(~self._mdp.is_target[self._mdp.pair_state])  # a target ends the journey
        count = len(self._segments)
        return {
            "segment": _labels(self._segments, np.repeat(np.arange(count), len(pairs))),
            **self._pairs(np.tile(pairs, count)),
            "reward": self._problem.segments.rewards[:, pairs].ravel(),
        }

    def weights(self) -> Columns:
        if (weights := self._inputs.weights) is None:
            return {}
        segment, feature = np.indices(weights.values.shape).reshape(2, -1)
        columns = {
            "segment": _labels(self._segments, segment),
            "feature": _labels(weights.features, feature),
            "weight": weights.values.ravel(),
        }
        if (errors := weights.standard_errors) is not None:
            columns["standard_error"] = pa.array(errors.ravel(), mask=np.isnan(errors.ravel()))
        return columns

    def members(self) -> Columns:
        if (members := self._inputs.members) is None:
            return {}
        audiences = set(self._problem.cohorts.audiences)
        audience = pa.array([name if name in audiences else None for name in self._segments], TEXT)
        return {
            "customer": members.customers,
            "segment": _labels(self._segments, members.segment),
            "probability": members.probability,
            "audience": audience.take(members.segment),
        }

    def audiences(self) -> Columns:
        rows = [
            (each.audience, each.share, *_figure_columns(each.figures, each.no_offers).values())
            for each in self._result.verdict.audiences
        ]
        return _from_rows("audiences", rows)

    def cohorts(self) -> Columns:
        cohorts = self._problem.cohorts
        return {
            "segment": _labels(self._segments, cohorts.segment),
            **({"audience": _labels(cohorts.audiences, cohorts.audience)} if cohorts.audiences else {}),
            "start_state": self._states.take(cohorts.start),
            "weight": cohorts.weight,
            "share": self._problem.cohort_shares,
        }

    def floors(self) -> Columns:
        floored = np.flatnonzero(self._problem.floors)
        return self._pairs(floored) | {"floor": self._problem.floors[floored]} if len(floored) else {}

    def earnings(self) -> Columns:
        if (earnings := self._problem.objective.earnings) is None:
            return {}
        earning = np.flatnonzero(earnings)
        return self._pairs(earning) | {"amount": earnings[earning]}

    def frontier(self) -> Columns:
        points = self._result.analysis.frontier
        return _from_rows("frontier", [(p.budget, *astuple(p.figures), p.conversion_bound) for p in points])

    def backtest(self) -> Columns:
        backtest = self._result.analysis.backtest
        predictions = enumerate(backtest.predictions if backtest else (), 1)
        return _from_rows("backtest", [(position, *astuple(each)) for position, each in predictions])
