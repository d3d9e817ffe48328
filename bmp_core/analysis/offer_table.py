"""Anyone's offers, read from a table of state, action and amount. An action with no row gets nothing."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bmp_core.inputs import limits
from bmp_core.inputs.faults import listed, quoted
from bmp_core.inputs.lookup import joint_keys, rows_by_key
from bmp_core.inputs.pairs import find_pairs, name_pair
from bmp_core.inputs.tables import UNKNOWN, Table, TableSettings, read_table
from bmp_core.model.arrays import Floats, Ints
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.verification.replay import AMOUNT_ROUNDING

Candidates = tuple[int, ...]
RUN_COLUMNS = ("campaign", "as_of", "run_id")  # of the warehouse's views


@dataclass(frozen=True, eq=False)
class OfferTable:
    context: Ints  # each offer's stage, or its position in `sets`
    pair: Ints
    amount: Floats
    sets: tuple[Candidates, ...]  # none unless the offers are adaptive
    warnings: tuple[str, ...]

    def schedule(self, problem: Problem, served: Candidates) -> Schedule | Controller:
        if self.sets:
            keys = zip((self.sets[i] for i in self.context), self.pair.tolist(), strict=True)
            return _controller(problem, dict(zip(keys, self.amount.tolist(), strict=True)), served)
        amounts = np.zeros((problem.horizon, problem.mdp.n_pairs))
        amounts[self.context, self.pair] = self.amount
        return Schedule(amounts)


def read_offers(source: str | Path, problem: Problem, settings: TableSettings | None = None) -> OfferTable:
    mdp, optional = problem.mdp, ("stage", "candidates", *RUN_COLUMNS)
    table = read_table(source, ("state", "action", "amount"), optional, empty=True, settings=settings)
    _require_one_run(table)
    pair, amount = find_pairs(table, mdp), table.numbers("amount")
    table.reject(amount < 0, lambda row: f"amount {table.cell('amount', row)} is negative")
    table.reject(
        amount > limits.MONEY, lambda row: f"amount {table.cell('amount', row)} is over {limits.MONEY:g}"
    )
    stage, (sets, set_of) = _stages(table, problem.horizon), _candidates(table, problem)
    context = set_of if sets else stage
    # A row for every stage of a plan is the same as one row for each.
    every = np.flatnonzero(context == problem.horizon) if not sets else np.arange(0)
    rows = np.concatenate((np.arange(len(table)), np.repeat(every, problem.horizon - 1)))
    context[every] = 0
    context = np.concatenate((context, np.tile(np.arange(1, problem.horizon), len(every))))

    keys, key = np.unique(joint_keys(context, pair[rows], mdp.n_pairs), return_inverse=True)
    key[keys[key] == UNKNOWN] = UNKNOWN
    first = rows_by_key(
        table.take(rows, table.faults),
        key,
        len(keys),
        amount[rows],
        lambda i: f"the offer in {name_pair(mdp, keys[i] % mdp.n_pairs)}",
    )
    table.faults.check()
    if unused := int((mdp.is_target[mdp.pair_state[pair]] & (amount > 0)).sum()):
        table.faults.warn(
            f"{table.name}: the journey ends at a target, so offers there ({unused:,}) are never paid"
        )
    return OfferTable(
        context[first], pair[rows[first]], amount[rows[first]], sets, tuple(table.faults.warnings)
    )


def _require_one_run(table: Table) -> None:
    for column in RUN_COLUMNS:
        if column in table and len(names := table.labels(column, blank=True).names) > 1:
            table.faults.add(
                table.name, f"{column} is {listed(names)}; check one day of one campaign at a time"
            )
            table.faults.check()


def _stages(table: Table, horizon: int) -> Ints:
    """Each row's stage from 0, or `horizon` where it holds at every stage."""
    if "stage" not in table:
        return np.full(len(table), horizon)
    stage = table.numbers("stage", blank=np.inf)
    known = np.isin(stage, np.arange(1, horizon + 1))
    table.reject(
        np.isfinite(stage) & ~known,
        lambda row: f"stage {table.cell('stage', row)} is not among the customers' stages, 1 to {horizon}",
    )
    return np.select([known, np.isinf(stage)], [stage - 1, horizon], UNKNOWN).astype(np.int64)


def _candidates(table: Table, problem: Problem) -> tuple[tuple[Candidates, ...], Ints]:
    """The sets of candidates that the table names, and each row's."""
    if "candidates" not in table or not table.labels("candidates", blank=True).names:
        return (), np.full(len(table), UNKNOWN)
    if problem.rules.style is not Style.ADAPTIVE:
        table.faults.add(table.name, 'offers with candidates need offers.style = "adaptive"')
        table.faults.check()
    cells, names = table.labels("candidates"), problem.segments.names
    parsed = [_parse_set(text, names) for text in cells.names]
    sets = tuple(dict.fromkeys(members for members in parsed if members is not None))
    position = np.array(
        [*(UNKNOWN if members is None else sets.index(members) for members in parsed), UNKNOWN]
    )
    table.reject(
        (position[cells.codes] == UNKNOWN) & (cells.codes != UNKNOWN),
        lambda row: (
            f"candidates {quoted(cells.name(row))} is not a list of segments such as {json.dumps(names[:2])}"
        ),
    )
    return sets, position[cells.codes]


def _parse_set(text: str, names: Sequence[str]) -> Candidates | None:
    try:
        members = json.loads(text)
        return tuple(sorted({names.index(name) for name in members})) if isinstance(members, list) else None
    except (ValueError, RecursionError):
        return None


def _controller(
    problem: Problem, offers: dict[tuple[Candidates, int], float], start: Candidates
) -> Controller:
    """The controller that these offers imply: an action keeps the candidates for whom it was a best one."""
    mdp, moves = problem.mdp, problem.mdp.transitions
    sets, rows = {start: 0}, []
    waiting = [(start, mdp.start)] if problem.reach.live[mdp.start] else []
    seen = set(waiting)
    while waiting:
        candidates, state = waiting.pop()
        pairs = mdp.pairs(state)
        amounts = [offers.get((candidates, pair), 0.0) for pair in pairs]
        values = problem.segments.rewards[list(candidates), pairs.start : pairs.stop] + amounts
        fits = values >= values.max(axis=1, keepdims=True) - AMOUNT_ROUNDING
        for pair, amount, fitting in zip(pairs, amounts, fits.T.tolist(), strict=True):
            after = tuple(segment for segment, fit in zip(candidates, fitting, strict=True) if fit)
            rows.append((sets[candidates], pair, amount, sets.setdefault(after, len(sets))))
            for to in moves.indices[moves.indptr[pair] : moves.indptr[pair + 1]].tolist():
                if problem.reach.live[to] and (after, to) not in seen:
                    seen.add((after, to))
                    waiting.append((after, to))
    table = np.array(sorted(rows)).reshape(-1, 4)
    row_set, row_pair, next_set = table[:, [0, 1, 3]].T.astype(np.int64)
    return Controller(tuple(sets), row_set, row_pair, table[:, 2], next_set)
