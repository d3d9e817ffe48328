"""A verified result as the warehouse's tables. Here numbers become labels again."""

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from functools import cache
from importlib.metadata import version as installed_version
from typing import Any

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Ints
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import MODEL_CAVEAT, Result
from bmp_core.model.schedule import Controller
from bmp_core.model.verdict import Outcome
from bmp_core.warehouse.ledger import Entry
from bmp_core.warehouse.schema import FORMAT, TABLES, TEXT, TEXTS

Columns = dict[str, Any]


def run_entry(inputs: Inputs, result: Result, version: int) -> Entry:
    """The run's own row. The same history gives the same `run_id` in any warehouse."""
    solution, problem, schedule = result.solution, result.problem, result.schedule
    identity = json.dumps([inputs.campaign, str(inputs.as_of), version, inputs.fingerprint])
    return {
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
        "start_candidates": _sets(result, schedule)[0] if isinstance(schedule, Controller) else None,
        "left_out": [outcome.segment for outcome in result.verdict.outcomes if outcome.left_out],
        "snapshot": inputs.snapshot,
        "version": version,
        "solve_seconds": solution.seconds,
        "message": solution.message or None,
        "warnings": list(inputs.warnings),
        "caveat": MODEL_CAVEAT,
        "settings": inputs.settings,
        "fingerprint": inputs.fingerprint,
        "bmp_version": _bmp_version(),
        "format_version": FORMAT,
    }


def run_tables(inputs: Inputs, result: Result) -> Iterator[tuple[str, pa.Table]]:
    """Every table of the schema, one at a time, since some are large."""
    tables = _Tables(inputs, result)
    for name, types in TABLES.items():
        columns: Columns = getattr(tables, name)()
        count = max(map(len, columns.values()), default=0)
        yield name, pa.table({key: _column(columns.get(key), kind, count) for key, kind in types.items()})


@cache
def _bmp_version() -> str:
    return installed_version("bmp")


def _column(values: Any, kind: pa.DataType, count: int) -> pa.Array:
    if values is None:
        return pa.nulls(count, kind)
    return values if isinstance(values, pa.Array) else pa.array(values, kind)


def _labels(names: Sequence[str] | pa.Array, numbers: Ints) -> pa.Array:
    return pa.DictionaryArray.from_arrays(numbers.astype(np.int32), pa.array(names, TEXT))


def _from_rows(table: str, rows: Sequence[Sequence[object]]) -> Columns:
    return dict(zip(TABLES[table], zip(*rows, strict=True), strict=True)) if rows else {}


def _sets(result: Result, controller: Controller) -> list[list[str]]:
    """Sorted by name, so that a set is the same value on every day, however the segments were listed."""
    names = result.problem.segments.names
    return [sorted(names[segment] for segment in members) for members in controller.candidates]


def _outcome_row(outcome: Outcome, size: float | None) -> tuple[object, ...]:
    exact = (outcome.segment, outcome.expected_cost, outcome.reach_probability, outcome.expected_steps)
    seen = outcome.simulated
    simulated = (
        (seen.customers, *astuple(seen.cost), *astuple(seen.reach_probability)) if seen else [None] * 7
    )
    return (*exact, outcome.left_out, size, *simulated)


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
            return {"candidates": pa.array(_sets(self._result, self._schedule), TEXTS).take(context)}
        return {"stage": context + 1} if self._problem.horizon > 1 else {}

    def offers(self) -> Columns:
        schedule = self._schedule
        made = np.nonzero(schedule.amounts)
        if isinstance(schedule, Controller):
            context, pairs = schedule.row_set[made], schedule.row_pair[made]
        else:
            context, pairs = made
        return self._pairs(pairs) | self._context(context) | {"amount": schedule.amounts[made]}

    def controller(self) -> Columns:
        rows = self._schedule
        if not isinstance(rows, Controller):
            return {}
        after = {"amount": rows.amounts, "next_candidates": self._context(rows.next_set)["candidates"]}
        return self._context(rows.row_set) | self._pairs(rows.row_pair) | after

    def outcomes(self) -> Columns:
        outcomes, sizes = self._result.verdict.outcomes, self._problem.segments.sizes
        known = [None] * len(outcomes) if sizes is None else sizes.tolist()
        return _from_rows("outcomes", list(map(_outcome_row, outcomes, known)))

    def behaviour(self) -> Columns:
        each = [outcome.behaviour for outcome in self._result.verdict.outcomes]
        lengths, lead = [len(own.pair) for own in each], np.concatenate([own.lead for own in each])
        return {
            "segment": _labels(self._segments, np.repeat(np.arange(len(each)), lengths)),
            "position": np.concatenate([np.arange(1, length + 1) for length in lengths]),
            **self._pairs(np.concatenate([own.pair for own in each])),
            "amount": np.concatenate([own.offer for own in each]),
            "expected_visits": np.concatenate([own.visits for own in each]),
            "lead": pa.array(lead, mask=np.isinf(lead)),
            **self._context(np.concatenate([own.context for own in each])),
        }

    def baselines(self) -> Columns:
        return _from_rows("baselines", [astuple(each)[:4] for each in self._result.analysis.baselines])

    def forecast(self) -> Columns:
        forecast = self._result.analysis.forecast
        return _from_rows("forecast", [astuple(forecast)] if forecast else [])

    def stress(self) -> Columns:
        rows = map(astuple, self._result.analysis.stress)
        return _from_rows("stress", [(*scenario, *conversion, *cost) for *scenario, conversion, cost in rows])

    def iterations(self) -> Columns:
        rows = [
            (n, it.seconds, it.step, None if math.isinf(it.cost) else it.cost, it.lower_bound, it.detail)
            for n, it in enumerate(self._result.solution.iterations, 1)
        ]
        return _from_rows("iterations", rows)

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
        capped = np.flatnonzero(np.isfinite(self._problem.caps))
        return self._pairs(capped) | {"cap": self._problem.caps[capped]} if len(capped) else {}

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
        return {
            "customer": members.customers,
            "segment": _labels(self._segments, members.segment),
            "probability": members.probability,
        }
