"""Everything that the page says, read from the public views."""

from dataclasses import dataclass
from types import SimpleNamespace as Row
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints

LISTED = 200  # rows in a table of offers or changes
LISTED_STEPS = 30  # of a segment's path
DRAWN_SEGMENTS = 12
_DRAWN_GROUPS = 12  # of one grouping in the backtest or the lift; the largest
# Those that the page and its pictures read, whose files are checked first.
VIEWS = (
    *("offers", "offer_changes", "outcomes", "baselines", "forecast", "stress", "behaviour", "states"),
    *("transitions", "audiences", "frontier", "earnings", "backtest", "measurements"),
)


@dataclass(frozen=True)
class Facts:
    run: Row
    baselines: dict[str, Row]
    forecast: Row | None
    segments: list[Row]  # the dearest first
    stress: list[Row]
    days: list[Row]  # up to the run's
    offers: list[Row]  # the largest; `total` counts them all, as in the next two
    changes: list[Row]
    steps: list[Row]
    audiences: list[Row]
    frontier: list[Row]
    backtest: list[Row]
    lifts: list[Row]  # outcomes come in late, so these are of the latest run that has any
    earns: bool  # whether the seller earns anything on the way

    @property
    def drawn(self) -> list[str]:
        """The segments in the pictures, sorted by name so that each keeps its colour from day to day."""
        return sorted(row.segment for row in self.segments[:DRAWN_SEGMENTS])


def read_facts(connection: duckdb.DuckDBPyConnection, run_id: str) -> Facts:
    def select(query: str) -> list[Row]:
        found = connection.execute(query, {"run": run_id})
        names = [column[0] for column in found.description]
        return [Row(**dict(zip(names, values, strict=True))) for values in found.fetchall()]

    def own(view: str, rest: str = "") -> list[Row]:
        return select(f"SELECT *, count(*) OVER () AS total FROM {view} WHERE run_id = $run {rest}")

    def groups(view: str, run: str, size: str) -> list[Row]:
        return select(f"""
            SELECT breakdown AS "grouping", label AS "group", * FROM {view} WHERE run_id = ({run})
            QUALIFY row_number() OVER (PARTITION BY breakdown ORDER BY {size} DESC, position)
                <= {_DRAWN_GROUPS} ORDER BY position
        """)

    days = """
        SELECT day.as_of, day.worst_case_cost, day.lower_bound, day.conversion, day.no_offers_conversion,
            day.spend, baselines.worst_case_cost AS conservative
        FROM run_history AS run
        JOIN runs AS day ON day.campaign = run.campaign AND day.as_of <= run.as_of
        LEFT JOIN baselines ON baselines.run_id = day.run_id AND baseline = 'conservative'
        WHERE run.run_id = $run ORDER BY day.as_of
    """
    steps = f"""
        SELECT *, count(*) OVER (PARTITION BY segment) AS total FROM history.behaviour
        WHERE run_id = $run QUALIFY position <= {LISTED_STEPS} ORDER BY position
    """
    measured = """
        SELECT arg_max(seen.run_id, (seen.as_of, seen.measured_at)) FROM run_history AS run
        JOIN measurements AS seen ON seen.campaign = run.campaign AND seen.as_of <= run.as_of
        WHERE run.run_id = $run
    """
    ties = f"state, action, stage, candidates, audience, period LIMIT {LISTED}"
    return Facts(
        run=own("run_history")[0],
        baselines={row.baseline: row for row in own("history.baselines")},
        forecast=next(iter(own("history.forecast")), None),
        segments=own("history.outcomes", "ORDER BY round(expected_cost, 9) DESC, segment"),
        stress=own("history.stress", "ORDER BY scenario, segment"),
        days=select(days),
        offers=own("history.offers", f"ORDER BY amount DESC, {ties}"),
        changes=own("offer_changes", f"ORDER BY abs(amount - previous_amount) DESC, {ties}"),
        steps=select(steps),
        audiences=own("history.audiences", "ORDER BY audience"),
        frontier=own("history.frontier", "ORDER BY budget"),
        backtest=groups("history.backtest", "$run", "customers"),
        lifts=groups("measurements", measured, "treated"),
        earns=bool(own("history.earnings", "LIMIT 1")),
    )


@dataclass(frozen=True, eq=False)
class Paths:
    """A *move* is one way that a segment's choice can turn out. Each array from `segment` on is by move."""

    states: list[str]
    start: int
    is_target: Bools
    links: sparse.csr_array  # states x states: where any action leads
    segment: Ints  # its position in `Facts.drawn`
    state: Ints
    action: NDArray[np.object_]
    stage: Ints  # 0 where customers do not plan
    amount: Floats
    arrival: Ints
    probability: Floats
    visits: Floats  # expected, of the choice; infinite where a segment that was left out loops


def read_paths(connection: duckdb.DuckDBPyConnection, facts: Facts) -> Paths:
    def select(query: str, **values: object) -> list[NDArray[Any]]:
        numbered = """
            WITH numbered AS (
                SELECT state, is_target, row_number() OVER (ORDER BY state) - 1 AS number
                FROM history.states WHERE run_id = $run
            ), moves AS (
                SELECT state, action, origin.number AS origin, arrival.number AS arrival, probability
                FROM history.transitions
                JOIN numbered AS origin USING (state)
                JOIN (SELECT state AS next_state, number FROM numbered) AS arrival USING (next_state)
                WHERE run_id = $run AND NOT origin.is_target
            )
        """
        found = connection.execute(numbered + query, {"run": facts.run.run_id, **values})
        return list(map(np.asarray, found.fetchnumpy().values()))

    states, is_target = select("SELECT state, is_target FROM numbered ORDER BY number")
    origin, arrival = select("SELECT DISTINCT origin, arrival FROM moves")
    moves = select(
        """
        SELECT list_position($drawn, segment) - 1 AS own, origin, action, coalesce(stage, 0), amount,
            arrival, probability, expected_visits
        FROM history.behaviour JOIN moves USING (state, action)
        WHERE run_id = $run AND own IS NOT NULL ORDER BY own, position, probability DESC, arrival
        """,
        drawn=facts.drawn,
    )
    links = sparse.csr_array((np.ones(len(origin)), (origin, arrival)), shape=(len(states),) * 2)
    names = states.tolist()
    return Paths(names, names.index(facts.run.start_state), is_target, links, *moves)
