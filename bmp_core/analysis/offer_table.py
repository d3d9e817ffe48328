"""Anyone's offers, read from a table of state, action and amount. An action with no row gets nothing."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.base.faults import Faults, listed, quoted
from bmp_core.base.limits import MONEY
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Controller, Schedule, no_offers
from bmp_core.tables import UNKNOWN, Table, TableSettings, read_table
from bmp_core.tables.lookup import distinct_rows, find_labels, find_pairs, joint_keys, name_pair
from bmp_core.verification.replay import AMOUNT_ROUNDING
from bmp_core.warehouse.output import FORMULA

Candidates = tuple[int, ...]
RUN_COLUMNS = ("campaign", "as_of", "run_id")  # of the warehouse's views
_ALL = -2  # an empty cell of stage, period or audience


@dataclass(frozen=True, eq=False)
class OfferTable:
    context: Ints  # each offer's row of the schedule, or its position in `sets`
    pair: Ints
    amount: Floats
    sets: tuple[Candidates, ...]  # none unless the offers are adaptive
    warnings: tuple[str, ...]

    def schedule(self, problem: Problem, served: Candidates) -> Schedule | Controller:
        if self.sets:
            keys = zip((self.sets[i] for i in self.context), self.pair.tolist(), strict=True)
            return _controller(problem, dict(zip(keys, self.amount.tolist(), strict=True)), served)
        amounts = no_offers(problem).amounts
        amounts[self.context, self.pair] = self.amount
        return Schedule(amounts)


def read_offers(source: str | Path, problem: Problem, settings: TableSettings | None = None) -> OfferTable:
    mdp, optional = problem.mdp, ("stage", "candidates", "period", "audience", *RUN_COLUMNS)
    table = read_table(source, ("state", "action", "amount"), optional, empty=True, settings=settings)
    _require_one_run(table)
    pair, amount = find_pairs(table, _as_spelled(mdp, table)), _amounts(table)
    rows, context = _contexts(table, problem)
    sets, set_of = _candidates(table, problem)
    if sets:
        context = set_of[rows]
    keys = joint_keys(context, pair[rows], mdp.n_pairs)
    first = distinct_rows(
        table.take(rows, table.faults),
        keys,
        amount[rows],
        lambda i: f"the offer in {name_pair(mdp, pair[rows[i]])}",
    )
    table.faults.check()
    if unpaid := np.count_nonzero(amount[mdp.is_target[mdp.pair_state[pair]]]):
        table.faults.warn(f"{table.name}: a target ends the journey, so offers there ({unpaid:,}) go unpaid")
    kept = rows[first]
    return OfferTable(context[first], pair[kept], amount[kept], sets, tuple(table.faults.warnings))


def _as_spelled(mdp: Mdp, table: Table) -> Mdp:
    """In our own CSV, a label that a spreadsheet would run as a formula has an apostrophe before it."""

    def spell(known: tuple[str, ...], column: str) -> tuple[str, ...]:
        written = set(table.take(None, Faults()).labels(column).names)
        if written <= set(known):
            return known
        guarded = tuple(f"'{name}" if re.match(FORMULA, name) else name for name in known)
        return guarded if len(written - set(guarded)) < len(written - set(known)) else known

    return replace(mdp, states=spell(mdp.states, "state"), actions=spell(mdp.actions, "action"))


def _amounts(table: Table) -> Floats:
    amount = table.numbers("amount")
    table.reject(amount < 0, lambda row: f"amount {table.cell('amount', row)} is negative")
    table.reject(amount > MONEY, lambda row: f"amount {table.cell('amount', row)} is over {MONEY:g}")
    return amount


def _require_one_run(table: Table) -> None:
    for column in RUN_COLUMNS:
        if column in table and len(names := table.labels(column, blank=True).names) > 1:
            table.faults.add(
                table.name, f"{column} is {listed(names)}; check one day of one campaign at a time"
            )
            table.faults.check()


def _contexts(table: Table, problem: Problem) -> tuple[Ints, Ints]:
    """Each row with each of the schedule's rows in which it holds. An empty cell stands for all."""
    audiences, periods, _ = problem.offer_shape
    for column, varies in (("period", problem.rules.by_period), ("audience", problem.rules.by_audience)):
        if not varies and column in table and table.labels(column, blank=True).names:
            table.faults.add(table.name, f'offers by {column} need offers.vary = ["{column}"]')
            table.faults.check()
    rows, context = np.arange(len(table)), np.zeros(len(table), np.int64)
    for named, count in (
        (_audience(table, problem.cohorts.audiences), audiences),
        (_ordinal(table, "period", periods), periods),
        (_ordinal(table, "stage", problem.horizon), problem.horizon),
    ):
        own = named[rows]
        first, last = np.where(own == _ALL, 0, own), np.where(own == _ALL, count, own + (own != UNKNOWN))
        rows = np.repeat(rows, last - first)
        context = np.repeat(context * count, last - first) + ranges(first, last)
    return rows, context


def _audience(table: Table, audiences: tuple[str, ...]) -> Ints:
    named = np.full(len(table), _ALL)
    if "audience" in table:
        given = np.flatnonzero(table.labels("audience", blank=True).codes != UNKNOWN)
        named[given] = find_labels(table.take(given, table.faults), "audience", audiences, "an audience")
    return named


def _ordinal(table: Table, column: str, count: int) -> Ints:
    """From 0, for a column that counts from 1."""
    number = table.numbers(column, blank=np.inf) if column in table else np.full(len(table), np.inf)
    known = np.isin(number, np.arange(1, count + 1))
    table.reject(
        ~known & np.isfinite(number),
        lambda row: f"{column} {table.cell(column, row)} is not among the customers' {column}s, 1 to {count}",
    )
    return np.where(known, number - 1, np.where(np.isinf(number), _ALL, UNKNOWN)).astype(np.int64)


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
    acts = ~mdp.is_target & (np.diff(mdp.first_pair) > 0)
    sets, rows = {start: 0}, []
    waiting = [(start, state) for state in np.unique(problem.cohorts.start).tolist() if acts[state]]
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
                if acts[to] and (after, to) not in seen:
                    seen.add((after, to))
                    waiting.append((after, to))
    table = np.array(sorted(rows)).reshape(-1, 4)
    row_set, row_pair, next_set = table[:, [0, 1, 3]].T.astype(np.int64)
    return Controller(tuple(sets), row_set, row_pair, table[:, 2], next_set)
