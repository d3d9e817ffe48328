"""Verified days to publish, made with no solver, and ways to read them back."""

import hashlib
import json
from dataclasses import replace
from datetime import date
from functools import cache

import duckdb
import numpy as np
import pyarrow.parquet as pq

from bmp_core.model.evidence import Lift, Measurement
from bmp_core.model.inputs import Inputs, Members
from bmp_core.model.problem import Style
from bmp_core.model.result import Result
from bmp_core.model.schedule import Schedule
from bmp_core.model.verdict import Estimate
from bmp_core.verification.verify import score, verify
from tests.support.noisy import noisy
from tests.support.problems import make_problem
from tests.support.schedules import claim, controller, schedule


def january(day):
    return date(2026, 1, day)


def inputs_of(problem, fingerprint, day=1, campaign="shop"):
    parts = (problem.mdp, problem.segments, problem.rules, problem.horizon)
    return Inputs(campaign, january(day), *parts, settings="{}", fingerprint=fingerprint)


def verified(problem, offers):
    solution = claim(offers, score(problem, offers, simulate=False).worst_case_cost)
    return Result(problem, solution, verify(problem, solution, simulate=False))


def day_of(problem, offers, day=1, campaign="shop"):
    fingerprint = hashlib.sha256(offers.amounts.tobytes() + repr(problem.mdp.states).encode()).hexdigest()
    return inputs_of(problem, fingerprint, day, campaign), verified(problem, offers)


@cache
def _sale(price):
    moves = {
        ("s", "wait"): ("s", [0]),
        ("s", "look"): ("t", [-price + 0.5]),
        ("t", "wait"): ("t", [0]),
        ("t", "buy"): ("won", [-price + 0.5]),
    }
    problem = make_problem(moves, margin=0.5)
    return day_of(problem, schedule(problem, {("s", "look"): price, ("t", "buy"): price}))


def sale(price, day=1, campaign="shop"):
    """Two offers of `price`, so the cost is twice that. The same price is the same inputs."""
    inputs, result = _sale(price)
    return replace(inputs, campaign=campaign, as_of=january(day)), result


def with_members(day, *customers, **changes):
    """A day of `sale` whose inputs list these customers."""
    members = Members(customers, np.zeros(len(customers), int), np.ones(len(customers)))
    return replace(day[0], members=members, **changes), day[1]


def planned(day=1, campaign="shop", last=1.5):
    """Offers in two stages."""
    moves = {
        ("s", "wait"): ("s", [0]),
        ("s", "look"): ("t", [-1]),
        ("t", "wait"): ("t", [0]),
        ("t", "buy"): ("won", [-1]),
    }
    problem = make_problem(moves, margin=0.5, horizon=2)
    return day_of(problem, schedule(problem, {("s", "look"): 2.0}, {("t", "buy"): last}), day, campaign)


def probing(day=1, campaign="shop", dear=3.5):
    """Adaptive offers: 1.5 moves segment a, and whoever declines it is segment b."""
    moves = {
        ("s", "wait"): ("s", [0, 0]),
        ("s", "buy"): ("won", [-1, -3]),
        ("s", "roam"): ("t", [-9, -9]),
        ("t", "wait"): ("t", [0, 0]),
        ("t", "buy"): ("won", [-4, -4]),
    }
    problem = make_problem(moves, margin=0.5, style=Style.ADAPTIVE)
    rows = {
        ("ab", "s", "wait"): (0, "b"),
        ("ab", "s", "buy"): (1.5, "a"),
        ("ab", "s", "roam"): (0, ""),
        ("b", "s", "wait"): (0, ""),
        ("b", "s", "buy"): (dear, "b"),
        ("b", "s", "roam"): (0, ""),
        ("", "s", "wait"): (0, ""),
        ("", "s", "buy"): (4.0, ""),
        ("", "s", "roam"): (0, ""),
        ("", "t", "wait"): (0, ""),
        ("", "t", "buy"): (4.5, ""),
    }
    return day_of(problem, controller(problem, rows), day, campaign)


def by_period_and_audience(day=1, campaign="shop", last=4.0):
    """Offers for profit: audience 0 gets 1 and then 2, and audience 1 nothing and then `last`."""
    moves = {("s", "buy"): ("won", [-1, -3]), ("s", "wait"): ("s", [0, 0])}
    problem = make_problem(moves, by_period=True, by_audience=True, cap={("s", "buy"): 5, ("s", "wait"): 0})
    buy = np.array([problem.mdp.label(pair) == ("s", "buy") for pair in range(problem.mdp.n_pairs)])
    problem = noisy(problem, "profit", 2, customers=[[30, 10], [10, 50]], value=10, earnings=0.5 * buy)
    offers = Schedule(np.outer([1, 2, 0, last], buy))
    scored = score(problem, offers, simulate=False)
    solution = claim(offers, scored.worst_case_cost, value=scored.figures.profit, upper_bound=10.5)
    result = Result(problem, solution, verify(problem, solution, simulate=False))
    return inputs_of(problem, f"logit {last}", day, campaign), result


def measurement(lift):
    estimates = Estimate(lift, -np.inf, 0.5), Estimate(2, 1, 3), None
    overall = Lift("overall", "all", 90, 10, 1, 0.5 + lift, 0.5, *estimates, forecast_lift=0.2)
    return Measurement("Too early to tell.", (overall,), ("few customers",))


def rows(warehouse, query, *values):
    with warehouse.connect() as connection:
        return connection.execute(query, values).fetchall()


def shown(connection, view, columns):
    """What the JSON beside a fixture holds of a view."""
    rows = connection.execute(f"SELECT {', '.join(columns)} FROM {view}").fetchall()
    text = "\n".join(sorted(json.dumps(row, default=str) for row in rows))
    return {"columns": columns, "rows": len(rows), "sha256": hashlib.sha256(text.encode()).hexdigest()}


def client_rows(folder, query):
    """What a DuckDB client that knows nothing of bmp reads."""
    with duckdb.connect(folder / "catalog.duckdb", read_only=True) as connection:
        return connection.execute(query).fetchall()


def everything_in(folder):
    """As text, with every Parquet file decompressed."""
    return "".join(
        f"{path} {data!r} {pq.read_table(folder / path).to_pylist() if data[-4:] == b'PAR1' else ''}"
        for path, data in contents(folder).items()
    )


def contents(folder, pattern="*"):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob(pattern) if path.is_file()}
